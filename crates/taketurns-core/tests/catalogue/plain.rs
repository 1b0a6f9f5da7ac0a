//! The shareable forms of `bool`, enums, `Option`, `String` and `Vec`, on any bytes at all.

use proptest::prelude::*;
use taketurns_core::{ArrayString, ArrayVec, Bool, Enum, Error, Optional, Shareable, Variants};

#[derive(Variants, Clone, Copy, Debug, PartialEq)]
enum State {
    Idle = 70,
    r#Busy = 3,
    Größer,
}

/// What a killed writer or a damaged file could leave.
fn from_bytes<T: Shareable>(bytes: &[u8]) -> T {
    assert_eq!(bytes.len(), size_of::<T>());
    // SAFETY: there are enough bytes, and any are a valid `T` since it is shareable.
    unsafe { bytes.as_ptr().cast::<T>().read_unaligned() }
}

fn with_len<T: Shareable>(len: u32, items: [u8; 8]) -> T {
    from_bytes(&[&len.to_ne_bytes()[..], &items].concat())
}

#[test]
fn every_byte_is_a_bool_an_option_and_a_variant_or_none() {
    let states = [State::Idle, State::Busy, State::Größer];
    for byte in 0..=u8::MAX {
        assert_eq!(from_bytes::<Bool>(&[byte]), Bool::new(byte != 0));
        let optional = from_bytes::<Optional<u8>>(&[9, byte]);
        assert_eq!(optional.get(), (byte != 0).then_some(9));
        let state = from_bytes::<Enum<State>>(&[byte]);
        assert_eq!(state.get(), states.get(usize::from(byte)).copied());
        assert!(
            state
                .get()
                .is_none_or(|variant| Enum::new(variant) == state)
        );
    }
    let shown = [1, 3].map(|byte| format!("{:?}", from_bytes::<Enum<State>>(&[byte])));
    assert_eq!(shown, ["Busy", "<no variant 3>"]);
}

#[test]
fn the_names_and_order_of_variants_are_in_the_layout() {
    #[derive(Variants)]
    enum Reordered {
        Busy,
        Idle,
        Größer,
    }
    let (ours, theirs) = (Enum::<State>::LAYOUT, Enum::<Reordered>::LAYOUT);
    assert_ne!(ours.fingerprint(), theirs.fingerprint());
    for (layout, description) in [
        (ours, "enum { Idle, Busy, Größer }"),
        (
            Optional::<u8>::LAYOUT,
            "struct(2) { value @0: u8, is_some @1: struct(1) { is_true @0: u8 } }",
        ),
        (
            ArrayString::<4>::LAYOUT,
            "struct(8) { utf8 @0: struct(8) { len @0: u32, items @4: [u8; 4] } }",
        ),
    ] {
        assert_eq!(layout.to_string(), description);
        assert_eq!(layout.fingerprint(), crate::shareable::fnv1a(description));
    }
}

fn any_len() -> impl Strategy<Value = u32> {
    prop_oneof![0..10u32, any::<u32>()]
}

proptest! {
    #[test]
    fn a_list_of_any_bytes_behaves_as_a_bounded_vec(
        len in any_len(),
        items: [u8; 8],
        steps in prop::collection::vec((0..6, any::<u8>()), 0..30),
    ) {
        let mut list = with_len::<ArrayVec<u8, 8>>(len, items);
        let mut model = items[..len.min(8) as usize].to_vec();
        for (step, item) in steps {
            let (index, few) = (usize::from(item % 10), [item; 3]);
            match step {
                0 => prop_assert_eq!(list.push(item).ok(), (model.len() < 8).then(|| model.push(item))),
                1 => prop_assert_eq!(list.pop(), model.pop()),
                2 => {
                    let added = (model.len() <= 5).then(|| model.extend(few));
                    prop_assert_eq!(list.extend_from_slice(&few), added.ok_or(Error::DoesNotFit));
                }
                3 if index < model.len() => prop_assert_eq!(list.remove(index), model.remove(index)),
                4 => {
                    list.retain(|&kept| kept > item / 2);
                    model.retain(|&kept| kept > item / 2);
                }
                _ => {
                    list.truncate(index);
                    model.truncate(index);
                }
            }
            prop_assert_eq!(&*list, &*model);
        }
    }

    #[test]
    fn a_string_of_any_bytes_is_utf8_and_can_be_added_to(
        len in any_len(),
        bytes in prop::array::uniform8(prop_oneof![3 => 0x20..0x7fu8, 1 => any::<u8>()]),
    ) {
        let mut text = with_len::<ArrayString<8>>(len, bytes);
        let stored = &bytes[..len.min(8) as usize];
        let valid = std::str::from_utf8(stored).map_or_else(|error| error.valid_up_to(), str::len);
        prop_assert_eq!(text.as_bytes(), &stored[..valid]);
        let longer = format!("{text}é");
        prop_assert_eq!(text.push_str("é").is_ok(), longer.len() <= 8);
        prop_assert_eq!(text.as_str(), &longer[..if longer.len() <= 8 { valid + 2 } else { valid }]);
    }

    #[test]
    fn truncating_keeps_whole_characters(text in ".{0,8}") {
        let kept = ArrayString::<8>::truncated(&text);
        let next = text.strip_prefix(kept.as_str()).unwrap().chars().next();
        prop_assert!(next.is_none_or(|next| kept.len() + next.len_utf8() > 8));
    }
}
