//! Word operations, constructions and switches against plain variables.

use std::mem::transmute;
use std::panic::{AssertUnwindSafe, catch_unwind};

use proptest::collection::vec;
use proptest::prelude::*;
use taketurns_core::construct::*;
use taketurns_core::{
    BinarySwitch, Error, Value, WaitingCell, WaitingSwitch, Watch, Watchable, Watched, Word,
};

use crate::seeded::{check, edgy, from_bytes};

/// Checks that `operation` on a word holding `before` returns that and leaves `after`.
#[track_caller]
fn leaves<T: Value>(before: T, after: T, operation: impl FnOnce(&Word<T>) -> T) {
    let word = Word::new(before);
    assert_eq!((operation(&word), word.read()), (before, after));
}

fn cas<T: Value>(word: &Word<T>) -> impl FnMut(T, T) -> T {
    |expected, new| word.compare_and_swap(expected, new)
}

/// What every value type has, natively and by each construction. `op` must not be commutative.
fn operations<T: Value>(a: T, b: T, c: T, op: fn(T, T) -> T, [and, or, xor]: [T; 3]) {
    leaves(a, a, Word::read);
    leaves(a, a, |word| read_from_cas(cas(word)));
    leaves(a, a, |word| {
        read_from_fetch_op_store(|op, x| word.fetch_op_store(op, x))
    });

    leaves(a, b, |word| (word.read(), word.write(b)).0);
    leaves(a, b, |word| word.swap(b));
    leaves(a, b, |word| swap_from_cas(cas(word), b));
    leaves(a, b, |word| {
        swap_from_fetch_op_store(|op, x| word.fetch_op_store(op, x), b)
    });

    leaves(a, op(a, b), |word| word.fetch_op_store(op, b));
    leaves(a, op(a, b), |word| {
        fetch_op_store_from_cas(cas(word), op, b)
    });
    leaves(a, and, |word| word.fetch_and(b));
    leaves(a, or, |word| word.fetch_or(b));
    leaves(a, xor, |word| word.fetch_xor(b));
    leaves(a, a.min(b), |word| word.fetch_min(b));
    leaves(a, a.max(b), |word| word.fetch_max(b));

    for expected in [a, b] {
        let after = if expected == a { c } else { a };
        leaves(a, after, |word| word.compare_and_swap(expected, c));
        let cell = WaitingCell::new(a);
        assert_eq!(
            (cell.compare_and_swap(expected, c), cell.read()),
            (a, after)
        );
    }
}

/// A store-conditional succeeds exactly if nothing was stored since its load.
fn watching<T: Watchable>(values: impl Strategy<Value = T> + Clone) {
    check(
        64,
        (values.clone(), vec((0..5, values), 0..60)),
        |(mut value, steps)| {
            let word = Watched::new(value);
            let mut watches: Vec<(Watch<'_, T>, bool)> = Vec::new();
            for (action, x) in steps {
                let stored = match action {
                    0 => {
                        watches.push((word.load_and_watch(), true));
                        assert_eq!(watches.last().unwrap().0.value(), value);
                        None
                    }
                    1 => watches.pop().and_then(|(watch, fresh)| {
                        assert_eq!(watch.store_conditional(x), fresh);
                        fresh.then_some(x)
                    }),
                    2 => {
                        word.write(value);
                        Some(value)
                    }
                    _ => {
                        let expected = if action == 3 { value } else { x };
                        assert_eq!(word.compare_and_swap(expected, x), value);
                        (expected == value).then_some(x)
                    }
                };
                if let Some(new) = stored {
                    value = new;
                    watches.iter_mut().for_each(|watch| watch.1 = false);
                }
                assert_eq!(word.read(), value);
            }
        },
    );
}

macro_rules! integers {
    ($($test:ident $int:ty),*) => {$(
        #[test]
        fn $test() {
            check(512, [edgy!($int), edgy!($int), edgy!($int)], |[a, b, c]| {
                operations(a, b, c, <$int>::wrapping_sub, [a & b, a | b, a ^ b]);
                leaves(a, a.wrapping_add(b), |word| word.fetch_add(b));
                leaves(a, a.wrapping_add(1), Word::fetch_increment);

                let word = Word::new(a);
                let refusal = if b > 0 { Error::AboveMaximum } else { Error::BelowMinimum };
                assert_eq!(word.checked_add(b), a.checked_add(b).map(|_| a).ok_or(refusal));
                assert_eq!(word.read(), a.checked_add(b).unwrap_or(a));
            });
        }
    )*};
}

integers!(u8_words u8, u16_words u16, u32_words u32, u64_words u64);
integers!(i8_words i8, i16_words i16, i32_words i32, i64_words i64);

#[test]
fn bool_words() {
    for [a, b, c] in (0..8).map(|bits| [1, 2, 4].map(|bit| bits & bit != 0)) {
        operations(a, b, c, |a, b| a & !b, [a & b, a | b, a ^ b]);
        leaves(a, true, Word::test_and_set);
        leaves(a, false, Word::test_and_unset);
        leaves(a, true, |flag| test_and_set_from_swap(|new| flag.swap(new)));
        leaves(a, false, |flag| {
            test_and_unset_from_swap(|new| flag.swap(new))
        });
        leaves(a, b, |flag| flag_swap_from_cas(cas(flag), b));
        leaves(a, b, |flag| {
            swap_from_test_and_set(|| flag.test_and_set(), || flag.test_and_unset(), b)
        });
    }
}

#[test]
fn a_flag_is_the_lowest_bit_of_any_byte() {
    for (byte, b) in (0..=u8::MAX).flat_map(|byte| [(byte, false), (byte, true)]) {
        let a = byte & 1 == 1;
        let after = |operation: fn(&Word<bool>, bool) -> bool| {
            let flag = from_bytes(&[byte]);
            assert_eq!(operation(&flag, b), a);
            flag.read()
        };
        assert_eq!(after(|flag, b| flag.compare_and_swap(!b, b)), b);
        assert_eq!(after(|flag, b| flag.fetch_op_store(|_, b| b, b)), b);
        assert_eq!(after(Word::fetch_xor), a ^ b);
        assert_eq!(after(Word::fetch_min), a & b);
        assert_eq!(after(Word::fetch_max), a | b);
    }
}

#[test]
fn watched_words() {
    watching(any::<bool>());
    watching(edgy!(u8));
    watching(edgy!(i8));
    watching(edgy!(u16));
    watching(edgy!(i16));
    watching(edgy!(u32));
    watching(edgy!(i32));
}

#[test]
fn the_version_wraps_without_touching_the_value() {
    assert_eq!(Watched::<i32>::VERSION_BITS, 32);
    let word: Watched<i32> = from_bytes(&[0xff]);
    let watch = word.load_and_watch();
    word.write(-1);
    assert!(!watch.store_conditional(0));
    // SAFETY: it is one initialised word.
    assert_eq!(unsafe { transmute::<Watched<i32>, u64>(word) }, 0xffff_ffff);
}

#[test]
fn cas_from_watch_outlasts_failures_without_cause() {
    let (word, mut failures) = (Word::new(1u8), 0..3);
    let store = |(), new| failures.next().is_none() && word.swap(new) == 1;
    assert_eq!(cas_from_watch(|| (word.read(), ()), store, 1, 2), 1);
    assert_eq!(word.read(), 2);
}

#[test]
fn switches_report_who_moved_them() {
    check(
        64,
        (any::<bool>(), vec(any::<bool>(), 0..40)),
        |(mut up, moves)| {
            let binary = if up {
                BinarySwitch::up()
            } else {
                BinarySwitch::down()
            };
            let waiting: WaitingSwitch = if up {
                WaitingSwitch::up()
            } else {
                WaitingSwitch::down()
            };
            for to in moves {
                assert_eq!([binary.is_up(), waiting.is_up()], [up; 2]);
                let moved = if to {
                    [binary.set_to_up(), waiting.set_to_up()]
                } else {
                    [binary.set_to_down(), waiting.set_to_down()]
                };
                assert_eq!(moved, [to != up; 2]);
                up = to;
            }
        },
    );
}

#[test]
fn a_comparison_that_panics_leaves_the_cell_usable() {
    #[derive(Clone, Copy)]
    struct Touchy(u8);

    impl PartialEq for Touchy {
        fn eq(&self, _: &Self) -> bool {
            panic!("incomparable")
        }
    }

    let cell = WaitingCell::new(Touchy(1));
    assert!(
        catch_unwind(AssertUnwindSafe(
            || cell.compare_and_swap(Touchy(1), Touchy(2))
        ))
        .is_err()
    );
    assert_eq!(cell.read().0, 1);
}
