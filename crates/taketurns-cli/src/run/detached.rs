//! Who learns how a job went: its caller until that has returned, and then the gate's record.

use taketurns::jobs::{Outcome, Pending};
use taketurns_client::Gate;

use crate::background::Caller;
use crate::exit::{self, Failure};

pub struct Detached {
    /// Unset once it has returned.
    caller: Option<Caller>,
    pending: Option<Pending>,
}

impl Detached {
    /// Without a caller, the job is in the foreground.
    pub fn new(caller: Option<Caller>) -> Self {
        Self {
            caller,
            pending: None,
        }
    }

    /// Makes this a job of `gate` that outlives its caller. Fails if that has been killed.
    pub fn accept(&mut self, gate: &Gate) -> Result<(), Failure> {
        if self.caller.as_ref().is_some_and(|caller| !caller.commit()) {
            return Err(Failure::new(
                exit::OTHER,
                "the job was dropped, because its caller was killed",
            ));
        }
        // A remote gate keeps no record.
        let Some(gate) = gate.local() else {
            return Ok(());
        };
        // The record is replaced when one of the job's gates has been.
        if let Some(earlier) = self.pending.replace(Pending::start(gate)?) {
            earlier.finish("", None);
        }
        Ok(())
    }

    pub fn dismiss_caller(&mut self) {
        if let Some(caller) = self.caller.take() {
            caller.dismiss();
        }
    }

    /// Records how the job failed, unless its caller is still there to be told.
    pub fn record(&mut self, label: &str, failure: Option<Outcome>) {
        if let Some(pending) = self.pending.take() {
            pending.finish(label, failure.filter(|_| self.caller.is_none()));
        }
    }
}
