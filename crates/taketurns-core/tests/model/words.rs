//! Words, constructions, counters and the locks without a line.

use taketurns_core::construct::{fetch_op_store_from_cas, flag_swap_from_cas, swap_from_cas};
use taketurns_core::seam::AtomicU32;
use taketurns_core::seam::Ordering::Relaxed;
use taketurns_core::*;

use crate::harness::{Guarded, given};

#[test]
fn word_operations_are_sequentially_consistent() {
    given(<[Word<bool>; 2]>::default).explore(
        [
            |[a, b]| (a.write(true), b.read()).1,
            |[a, b]| (b.test_and_set(), a.read()).1,
        ],
        |_, seen| assert_ne!(seen, [false; 2]),
    );
}

#[test]
fn a_barrier_orders_relaxed_accesses() {
    fn look(own: &AtomicU32, other: &AtomicU32) -> u32 {
        own.store(1, Relaxed);
        barrier();
        other.load(Relaxed)
    }
    given(<[AtomicU32; 2]>::default)
        .explore([|[a, b]| look(a, b), |[a, b]| look(b, a)], |_, seen| {
            assert_ne!(seen, [0; 2])
        });
}

#[test]
fn loops_on_compare_and_swap_are_indivisible() {
    given(|| Word::new(1u8)).explore(
        [
            |word| (word.fetch_op_store(u8::wrapping_mul, 3), 3, 0),
            |word| {
                (
                    fetch_op_store_from_cas(
                        |a, b| word.compare_and_swap(a, b),
                        u8::wrapping_add,
                        10,
                    ),
                    1,
                    10,
                )
            },
            |word| (swap_from_cas(|a, b| word.compare_and_swap(a, b), 50), 0, 50),
        ],
        |word, steps| {
            // Each found what one other left, so the three form a chain from 1 to the last value.
            let next = |value, _| {
                let (found, factor, term) = steps.iter().find(|step| step.0 == value).unwrap();
                found * factor + term
            };
            assert_eq!((0..3).fold(1, next), word.read());
        },
    );
}

#[test]
fn one_flag_swap_finds_the_flag_unset() {
    given(Word::<bool>::default).explore(
        [
            |flag| flag_swap_from_cas(|a, b| flag.compare_and_swap(a, b), true),
            Word::test_and_set,
        ],
        |_, [first, second]| assert_ne!(first, second),
    );
}

#[test]
fn one_checked_add_gets_the_last_value() {
    given(|| Word::new(i8::MAX - 1)).explore(
        [|word| word.checked_add(1).is_ok(); 3],
        |word, added| {
            assert_eq!(
                (added.map(u8::from).iter().sum(), word.read()),
                (1u8, i8::MAX)
            )
        },
    );
}

#[test]
fn a_store_conditional_notices_a_b_a() {
    given(<(Watched<u8>, Word<u8>)>::default).explore(
        [
            |(word, stage)| {
                let watch = word.load_and_watch();
                // A whole write fell inside the watch if it began and ended between these two reads.
                let overtaken = [stage.read(), stage.read()] == [0, 2];
                !(watch.store_conditional(7) && overtaken)
            },
            |(word, stage)| {
                stage.write(1);
                word.write(0);
                stage.write(2);
                true
            },
        ],
        |_, sound| assert_eq!(sound, [true; 2]),
    );
}

/// With room for all, contention refuses nobody. With room for two, exactly one is refused.
macro_rules! counter {
    ($test:ident, $build:ident, $users:literal) => {
        #[test]
        fn $test() {
            given(|| BoundedCounter::$build(0i8, -1..=1).unwrap()).explore(
                [|counter| counter.increment(), |counter| counter.decrement()],
                |counter, results| {
                    assert!(results.iter().all(Result::is_ok) && counter.value() == 0)
                },
            );
            given(|| BoundedCounter::$build(i8::MAX - ($users - 1), 0..=i8::MAX).unwrap()).explore(
                [|counter| counter.increment().is_err(); $users],
                |counter, refused| {
                    assert_eq!(refused.iter().filter(|&&refused| refused).count(), 1);
                    assert_eq!(counter.value(), i8::MAX);
                },
            );
        }
    };
}

counter!(a_counter_on_compare_and_swap, new, 3);
counter!(a_counter_on_store_conditional, on_watched, 2);
counter!(a_counter_on_a_switch, on_waiting_cell, 2);

#[test]
fn a_binary_switch_orders_its_movers_in_both_directions() {
    given(Guarded::<BinarySwitch>::default).explore(
        [|guarded| guarded.lock.set_to_up() && (guarded.write(), guarded.lock.set_to_down()).1; 3],
        |_, entered| assert!(entered.contains(&true)),
    );
    given(|| Guarded::new(BinarySwitch::up())).explore(
        [|guarded| guarded.lock.set_to_down() && (guarded.write(), guarded.lock.set_to_up()).1; 2],
        |_, entered| assert!(entered.contains(&true)),
    );
}

#[test]
fn a_waiting_switch_lets_each_in_once() {
    given(Guarded::<WaitingSwitch>::default).explore(
        [|guarded| {
            (
                guarded.lock.wait_for_up(),
                guarded.write(),
                guarded.lock.set_to_down(),
            )
        }; 2],
        |guarded, _| assert_eq!(guarded.read(), 2),
    );
}

#[test]
fn one_compare_and_swap_on_a_waiting_cell_wins() {
    given(|| WaitingCell::new([0; 2])).explore(
        [
            |cell| cell.compare_and_swap([0; 2], [1; 2]),
            |cell| cell.compare_and_swap([0; 2], [2; 2]),
        ],
        |cell, found| {
            assert!(found.contains(&[0; 2]) && found.contains(&cell.read()) && found[0] != found[1])
        },
    );
}

#[test]
fn a_simple_se_lock_orders_readers_and_writers() {
    let write =
        |guarded: &Guarded<SimpleSeLock>| guarded.lock.try_exclusive().map(|_turn| guarded.write());
    let read =
        |guarded: &Guarded<SimpleSeLock>| guarded.lock.try_shared().map(|_turn| guarded.read());
    for users in [[read, write, read], [write, read, write as fn(&_) -> _]] {
        given(Guarded::default).explore(users, |guarded, entered| {
            assert!(entered.iter().any(Option::is_some) && guarded.lock.try_exclusive().is_some());
        });
    }
}
