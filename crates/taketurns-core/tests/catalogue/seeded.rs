//! Seeded property tests, and the plain sequential model of a line.

use std::collections::VecDeque;
use std::fmt::Debug;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};
use taketurns_core::{Error, Shareable};

/// Runs `test` on `cases` inputs. They are the same on each run unless `PROPTEST_RNG_SEED` is set.
#[track_caller]
pub fn check<T: Debug>(cases: u32, inputs: impl Strategy<Value = T>, test: impl Fn(T)) {
    let mut config = Config {
        cases,
        failure_persistence: None,
        ..Config::default()
    };
    if config.rng_seed == RngSeed::Random {
        config.rng_seed = RngSeed::Fixed(0x7a6e);
    }
    let outcome = TestRunner::new(config).run(&inputs, |input| {
        test(input);
        Ok(())
    });
    outcome.unwrap();
}

/// Values of an integer type, half of them at the ends of its range or around zero.
macro_rules! edgy {
    ($int:ty) => {{
        let minus_one = <$int>::wrapping_sub(0, 1);
        let edges = vec![
            <$int>::MIN,
            <$int>::MIN + 1,
            minus_one,
            0,
            1,
            <$int>::MAX - 1,
            <$int>::MAX,
        ];
        proptest::prop_oneof![
            proptest::sample::select(edges),
            proptest::arbitrary::any::<$int>()
        ]
    }};
}
pub(crate) use edgy;

/// A script for a line: an action below `actions`, and a number that picks whom it concerns.
pub fn script(actions: u8, steps: usize) -> impl Strategy<Value = Vec<(u8, usize)>> {
    vec((0..actions, 0..1usize << 16), steps / 2..steps)
}

/// Removes and returns any one of `items`.
pub fn pick<T>(items: &mut Vec<T>, choice: usize) -> Option<T> {
    (!items.is_empty()).then(|| items.remove(choice % items.len()))
}

/// A `T` whose memory repeats `bytes`, as if another process had written it.
pub fn from_bytes<T: Shareable>(bytes: &[u8]) -> T {
    let memory = Vec::from_iter(bytes.iter().copied().cycle().take(size_of::<T>()));
    assert_eq!(memory.len(), size_of::<T>());
    // SAFETY: there are enough bytes, and a shareable type is valid for any of them.
    unsafe { memory.as_ptr().cast::<T>().read_unaligned() }
}

/// The numbers that are out, each with whether it is still wanted.
pub struct ModelLine {
    numbers: VecDeque<(u64, bool)>,
    next: u64,
    capacity: usize,
    period: u64,
    pub wraps: u32,
}

impl ModelLine {
    pub fn new(capacity: usize, period: u64) -> Self {
        Self {
            numbers: VecDeque::new(),
            next: 0,
            capacity,
            period,
            wraps: 0,
        }
    }

    pub fn take(&mut self) -> Result<u64, Error> {
        if self.numbers.len() == self.capacity {
            return Err(Error::TooManyNumbers);
        }
        let number = self.next;
        self.numbers.push_back((number, true));
        self.next = (number + 1) % self.period;
        Ok(number)
    }

    pub fn remove(&mut self, number: u64) {
        self.numbers
            .iter_mut()
            .find(|entry| entry.0 == number)
            .unwrap()
            .1 = false;
        while let Some(&(served, false)) = self.numbers.front() {
            self.numbers.pop_front();
            self.wraps += u32::from(served == self.period - 1);
        }
        while let Some(&(unused, false)) = self.numbers.back() {
            self.numbers.pop_back();
            self.next = unused;
        }
    }

    pub fn front(&self) -> Option<u64> {
        self.numbers.front().map(|entry| entry.0)
    }

    pub fn out(&self) -> usize {
        self.numbers.len()
    }
}
