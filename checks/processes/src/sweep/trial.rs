//! One run of one scenario, with its victim cut off at one step.

use std::cell::Cell;
use std::path::PathBuf;

use crate::roles::myself;
use crate::support::Scratch;

use super::trace::{Grain, Step, Tracee};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fate {
    Killed,
    /// Stopped while the others go on, then resumed.
    Stopped,
}

pub trait Scenario: Sync {
    fn name(&self) -> &'static str;
    /// Runs in the victim, and calls `trace::begin` and `trace::end` around the operation.
    fn act(&self, file: PathBuf);
    /// Prepares the gate, cuts the victim off, and panics if a promise is then broken.
    fn check(&self, trial: &Trial);
}

pub struct Trial {
    pub fate: Fate,
    pub scratch: Scratch,
    scenario: &'static str,
    steps: usize,
    /// Where the victim was cut off.
    pub cut: Cell<Option<Step>>,
}

impl Trial {
    pub fn new(scenario: &dyn Scenario, fate: Fate, steps: usize) -> Self {
        Self {
            fate,
            scratch: Scratch::new(),
            scenario: scenario.name(),
            steps,
            cut: Cell::new(None),
        }
    }

    pub fn file(&self) -> PathBuf {
        self.scratch.path("gate")
    }

    /// The victim, halted at the start of its operation.
    pub fn victim(&self) -> Tracee {
        self.spawn("victim", self.scenario)
    }

    pub fn spawn(&self, role: &str, argument: &str) -> Tracee {
        Tracee::spawn(myself(role).arg(argument).arg(self.file()), &self.file())
    }

    /// Starts a thread whose panic names this trial.
    pub fn thread(&self, work: impl FnOnce() + Send + 'static) {
        let name = std::thread::current().name().unwrap().into();
        std::thread::Builder::new().name(name).spawn(work).unwrap();
    }

    /// Runs the victim to this trial's step: see [`Tracee::run`].
    pub fn advance(&self, victim: &mut Tracee, sleepy: impl FnMut()) {
        let grain = match self.fate {
            // A kill before a read has the same effect as one before the next write, so reads are
            // no steps there.
            Fate::Killed => Grain::Writes,
            Fate::Stopped => Grain::ReadsAndWrites,
        };
        let step = victim.run(self.steps, grain, sleepy);
        self.cut.set(Some(step));
    }
}
