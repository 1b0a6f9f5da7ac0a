//! The three ways to explore, and how deep each goes.

use super::choices::Choices;
use super::program::{Effort, Program};
use super::{scheduler, weak};

#[derive(Clone, Copy)]
pub(crate) enum Method {
    /// Every schedule up to a number of preemptions, with each kill or stop before every step.
    Every,
    /// Random schedules with any number of preemptions, from a fixed seed.
    Random,
    /// Loom, up to a number of preemptions.
    Loom,
}

impl Method {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Every => "every",
            Self::Random => "random",
            Self::Loom => "loom",
        }
    }

    /// Returns the number of runs and the bound on their preemptions. Panics at a broken promise.
    pub(crate) fn explore(self, program: &impl Program, deep: bool) -> (u64, Option<u32>) {
        let (scale, more) = if deep { (10, 2) } else { (1, 0) };
        let schedule = |choices| scheduler::explore(program, choices);
        match self {
            Self::Every => deepen(3 + more, 20_000_000 * scale, |bound| {
                schedule(Choices::every(bound))
            }),
            Self::Random => (schedule(Choices::random(10_000 * scale)).runs, None),
            Self::Loom => deepen(2 + more, 500_000 * scale, |bound| {
                weak::explore(program, bound)
            }),
        }
    }
}

/// Allows one more preemption at a time, up to `most`, while the next round looks like taking no
/// more than `budget` steps. Each round is complete for its bound.
fn deepen(most: u32, budget: u64, explore: impl Fn(u32) -> Effort) -> (u64, Option<u32>) {
    let (mut bound, mut last) = (0, explore(0));
    // The first preemption can come at about half of the steps of a run.
    let mut growth = last.steps / last.runs / 2;
    while bound < most && last.steps * growth <= budget {
        bound += 1;
        let before = std::mem::replace(&mut last, explore(bound));
        // Each further one multiplies the steps by less than the last did.
        growth = last.steps / before.steps * u64::from(bound) / u64::from(bound + 1);
    }
    (last.runs, Some(bound))
}
