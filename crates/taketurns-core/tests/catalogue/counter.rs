//! `BoundedCounter`, on each of its words, against a plain number.

use std::ops::RangeInclusive;

use proptest::collection::vec;
use proptest::prelude::*;
use taketurns_core::{BoundedCounter, CounterWord, Error, Value, WaitingCell, Watched};

use crate::seeded::{check, edgy, from_bytes};

type Build<T, W> = fn(T, RangeInclusive<T>) -> Result<BoundedCounter<T, W>, Error>;

fn follows_the_model<T: Value + Into<i128>, W: CounterWord<T::Stored>>(
    values: impl Strategy<Value = T> + Clone,
    build: Build<T, W>,
) {
    let start = [values.clone(), values.clone(), values.clone()];
    check(
        64,
        (start, vec((0..5, values), 0..40)),
        |(mut start, steps)| {
            let [low, initial, high] = start;
            let verdict = |value: i128, low: T, high: T| match value {
                _ if low > high => Err(Error::ReversedBounds),
                _ if value < low.into() => Err(Error::BelowMinimum),
                _ if value > high.into() => Err(Error::AboveMaximum),
                _ => Ok(()),
            };
            assert_eq!(
                build(initial, low..=high).map(drop),
                verdict(initial.into(), low, high)
            );

            start.sort();
            let [low, initial, high] = start;
            let (counter, mut value) = (build(initial, low..=high).unwrap(), initial.into());
            assert_eq!((counter.minimum(), counter.maximum()), (low, high));
            for (action, x) in steps {
                let (result, wanted) = match action {
                    0 => (counter.increment(), value + 1),
                    1 => (counter.decrement(), value - 1),
                    2 => (counter.add(x), value + x.into()),
                    3 => (counter.subtract(x), value - x.into()),
                    _ => (counter.assign(x), x.into()),
                };
                assert_eq!(
                    result.map(T::into),
                    verdict(wanted, low, high).map(|()| value)
                );
                value = if result.is_ok() { wanted } else { value };
                assert_eq!(counter.value().into(), value);
            }
        },
    );
}

macro_rules! for_types {
    ($build:ident: $($int:ty),*) => {
        follows_the_model(any::<bool>(), BoundedCounter::$build);
        $(follows_the_model(edgy!($int), BoundedCounter::$build);)*
    };
}

#[test]
fn on_compare_and_swap() {
    for_types!(new: u8, i8, u16, i16, u32, i32, u64, i64);
}

#[test]
fn on_store_conditional() {
    for_types!(on_watched: u8, i8, u16, i16, u32, i32);
}

#[test]
fn on_a_switch() {
    for_types!(on_waiting_cell: u8, i8, u16, i16, u32, i32, u64, i64);
}

#[test]
fn zeros_and_the_default_are_zero_up_to_the_maximum() {
    fn state<T: Value, W: CounterWord<T::Stored>>(counter: BoundedCounter<T, W>) -> [T; 3] {
        [counter.minimum(), counter.value(), counter.maximum()]
    }
    assert_eq!(state::<i8, Watched<i8>>(from_bytes(&[0])), [0, 0, i8::MAX]);
    assert_eq!(
        state::<u64, WaitingCell<u64>>(from_bytes(&[0])),
        [0, 0, u64::MAX]
    );
    assert_eq!(
        state(BoundedCounter::<bool>::default()),
        [false, false, true]
    );
}
