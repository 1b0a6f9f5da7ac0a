//! Descriptions and fingerprints, which are part of the file format.

use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::num::Wrapping;
use std::sync::atomic::AtomicI16;

use taketurns_core::{Field, Layout, Shareable};

#[derive(Shareable, Clone, Copy)]
#[repr(C)]
struct Totals {
    jobs: u64,
    bytes: u64,
}

#[derive(Shareable, Clone, Copy)]
#[repr(C)]
struct Padded(u8, u32);

#[derive(Shareable)]
#[repr(C)]
union Either {
    totals: Totals,
    r#raw: [u8; 16],
}

#[derive(Shareable)]
#[repr(C)]
struct Nothing;

trait Sample {
    type Level;
}

struct NotShareable(#[allow(dead_code)] String);

impl Sample for NotShareable {
    type Level = f32;
}

#[derive(Shareable)]
#[repr(C, align(64))]
struct Generic<S, T = i8, const LEN: usize = 100>
where
    S: Sample,
{
    level: S::Level,
    größe: [[T; 2]; LEN],
    tag: PhantomData<S>,
    count: AtomicI16,
}

#[repr(transparent)]
struct InCell(UnsafeCell<u8>);

// SAFETY: nothing reaches the cell.
unsafe impl Sync for InCell {}
// SAFETY: one byte.
unsafe impl Shareable for InCell {
    const LAYOUT: Layout = Layout::of_struct::<Self>(&[Field::cell::<u8>("0", 0)]);
}

pub fn fnv1a(text: &str) -> u64 {
    let step = |hash: u64, byte| (hash ^ u64::from(byte)).wrapping_mul(1_099_511_628_211);
    text.bytes().fold(14_695_981_039_346_656_037, step)
}

#[test]
fn the_fingerprint_is_fnv1a_of_the_documented_description() {
    assert_eq!(
        fnv1a("foobar"),
        0x8594_4171_f739_67e8,
        "FNV's own test vector"
    );
    for (layout, description) in [
        (u128::LAYOUT, "u128"),
        (Wrapping::<i32>::LAYOUT, "i32"),
        (<[f64; 0]>::LAYOUT, "[f64; 0]"),
        (Nothing::LAYOUT, "struct(0) { }"),
        (Padded::LAYOUT, "struct(8) { 0 @0: u8, 1 @4: u32 }"),
        (InCell::LAYOUT, "struct(1) { 0 @0: cell u8 }"),
        (
            Either::LAYOUT,
            "union(16) { totals @0: struct(16) { jobs @0: u64, bytes @8: u64 }, raw @0: [u8; 16] }",
        ),
        (
            Generic::<NotShareable>::LAYOUT,
            "struct(256) { level @0: f32, größe @4: [[i8; 2]; 100], tag @204: (), count @204: atomic i16 }",
        ),
    ] {
        assert_eq!(layout.to_string(), description);
        assert_eq!(layout.fingerprint(), fnv1a(description), "{description}");
    }
}

macro_rules! fingerprint {
    ($repr:tt $($fields:tt)*) => {{
        #[derive(Shareable)]
        #[repr $repr]
        struct Other { $($fields)* }
        Other::LAYOUT.fingerprint()
    }};
}

#[test]
fn type_names_and_alignment_do_not_count_but_everything_else_does() {
    let totals = Totals::LAYOUT.fingerprint();
    assert_eq!(totals, fingerprint!((C) jobs: u64, bytes: u64));
    assert_eq!(totals, fingerprint!((C, align(16)) jobs: u64, bytes: u64));
    assert_ne!(totals, fingerprint!((C, align(32)) jobs: u64, bytes: u64));
    assert_ne!(totals, fingerprint!((C) bytes: u64, jobs: u64));
    assert_ne!(totals, fingerprint!((C) jobs: u64, bytes: i64));
    assert_ne!(totals, fingerprint!((C) jobs: u64, bytes: [u64; 1]));
    // How 32-bit x86 and other processors lay out the same declaration.
    assert_ne!(
        fingerprint!((C, packed) a: u8, b: u16),
        fingerprint!((C) a: u8, b: u16)
    );
    assert_ne!(
        fingerprint!((C, packed(4)) a: u32, b: u64),
        fingerprint!((C, align(8)) a: u32, b: u64)
    );
}

#[test]
fn plain_means_no_padding_atomics_or_cells() {
    assert!(<[Totals; 3]>::LAYOUT.is_plain());
    assert!(Either::LAYOUT.is_plain());
    assert!(!<[Padded; 3]>::LAYOUT.is_plain());
    assert!(!AtomicI16::LAYOUT.is_plain());
    assert!(!InCell::LAYOUT.is_plain());
}

#[test]
fn the_derive_follows_a_renamed_dependency() {
    use taketurns_core as renamed;

    #[derive(taketurns_derive::Shareable)]
    #[shareable(crate = renamed)]
    #[repr(transparent)]
    struct Id(u16);

    assert_eq!(Id::LAYOUT.to_string(), "struct(2) { 0 @0: u16 }");
}
