//! How one attempt at the cluster fails, and trying again.

use std::collections::BTreeMap;
use std::thread;
use std::time::Duration;

use taketurns::{Error, ErrorKind, Result};

use crate::name::Name;
use crate::sys::{self, Time};
use crate::tuning::{LONGEST_RETRY_PAUSE, RETRY_PAUSE};

pub(crate) type Attempt<T> = Result<T, Fault>;

#[derive(Debug)]
pub(crate) enum Fault {
    /// Worth another attempt, which goes to the next member. A write may still have been applied.
    Unavailable { member: String, reason: String },
    /// The lease has run out or was revoked.
    LeaseGone,
    /// Another attempt would fail too. The text has the cause and the remedy.
    Refused(ErrorKind, String),
}

impl Fault {
    pub fn refused(kind: ErrorKind, text: impl ToString) -> Self {
        Self::Refused(kind, text.to_string())
    }
}

/// The failures since the last success.
#[derive(Default)]
pub(crate) struct Outage {
    failures: usize,
    reasons: BTreeMap<String, String>,
}

impl Outage {
    /// Notes a failure, and returns how long to pause before the next attempt: not at all until
    /// each member has been tried. A refusal becomes the error.
    pub fn note(&mut self, name: &Name, fault: Fault) -> Result<Duration> {
        match fault {
            Fault::Refused(kind, text) => return Err(name.error(kind, text)),
            Fault::Unavailable { member, reason } => drop(self.reasons.insert(member, reason)),
            Fault::LeaseGone => {}
        }
        self.failures += 1;
        let members = name.members.len();
        Ok(match self.failures % members {
            0 => LONGEST_RETRY_PAUSE.min(RETRY_PAUSE * (self.failures / members).min(1000) as u32),
            _ => Duration::ZERO,
        })
    }

    /// What each member that was tried has said or done.
    pub fn describe(&self) -> String {
        let reasons = (self.reasons.iter()).map(|(member, reason)| format!("{member}: {reason}"));
        let reasons = Vec::from_iter(reasons).join(", ");
        format!("etcd is unavailable ({reasons})")
    }

    pub fn error(&self, name: &Name) -> Error {
        let text = format!("{}; {REMEDY}", self.describe());
        name.error(ErrorKind::Unavailable, text)
    }
}

pub(crate) const REMEDY: &str = "check the addresses, and that most of its members are running";

/// Repeats `attempt`, which must be safe to repeat, until it succeeds or `deadline` passes.
pub(crate) fn retry<T>(
    name: &Name,
    deadline: Time,
    mut attempt: impl FnMut(Time) -> Attempt<T>,
) -> Result<T> {
    let mut outage = Outage::default();
    loop {
        let pause = match attempt(deadline) {
            Ok(value) => return Ok(value),
            Err(fault) => outage.note(name, fault)?,
        };
        if sys::until(deadline) <= pause {
            return Err(outage.error(name));
        }
        thread::sleep(pause);
    }
}
