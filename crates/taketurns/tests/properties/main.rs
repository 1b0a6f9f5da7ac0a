//! Seeded property tests. `TAKETURNS_TEST_SEED` sets the seed, and `TAKETURNS_TEST_CASES` how many
//! cases each property gets.

mod damage;
mod model;
mod sequences;
mod wreck;

use taketurns_testing as support;
use taketurns_testing::offsets;

use proptest::strategy::Strategy;
use proptest::test_runner::{Config, RngSeed, TestCaseResult, TestRunner};

/// Checks `property` on cases from `strategy`, and fails with the smallest case that it can find.
fn check<S: Strategy>(strategy: S, property: impl Fn(S::Value) -> TestCaseResult) {
    let seed = support::setting("TAKETURNS_TEST_SEED", 1);
    let mut runner = TestRunner::new(Config {
        cases: support::setting("TAKETURNS_TEST_CASES", 500) as u32,
        rng_seed: RngSeed::Fixed(seed),
        failure_persistence: None,
        max_shrink_time: 20_000,
        ..Config::default()
    });
    if let Err(failure) = runner.run(&strategy, property) {
        panic!("seed {seed}: {failure}");
    }
}
