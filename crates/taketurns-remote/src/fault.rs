//! How one attempt at a store fails, and trying again.

use std::collections::BTreeMap;
use std::thread;
use std::time::Duration;

use taketurns::{ErrorKind, Result};

use crate::name::Name;
use crate::sys::{self, Time};
use crate::tuning::{LONGEST_RETRY_PAUSE, RETRY_PAUSE};

pub(crate) type Attempt<T> = Result<T, Fault>;

#[derive(Debug)]
pub(crate) enum Fault {
    /// Worth another attempt, which goes to the next member. A write may still have been applied.
    /// The reason may have a remedy after a semicolon.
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
pub(crate) struct Outage<'a> {
    name: &'a Name,
    failures: usize,
    reasons: BTreeMap<String, String>,
}

impl<'a> Outage<'a> {
    pub fn new(name: &'a Name) -> Self {
        Self {
            name,
            failures: 0,
            reasons: BTreeMap::new(),
        }
    }

    /// Notes a failure, and returns how long to pause before the next attempt: not at all until
    /// each member has been tried. Fails if it is a refusal, or if no time is left before `by`.
    pub fn note(&mut self, fault: Fault, by: Time) -> Result<Duration> {
        match fault {
            Fault::Refused(kind, text) => return Err(self.name.error(kind, text)),
            Fault::Unavailable { member, reason } => drop(self.reasons.insert(member, reason)),
            Fault::LeaseGone => {}
        }
        self.failures += 1;
        let members = self.name.members.len();
        let mut pause = Duration::ZERO;
        if self.failures % members == 0 {
            let rounds = (self.failures / members).min(1000) as u32;
            // By a random half or more, so that those who failed together do not return together.
            let percent = 50 + (sys::random() % 51) as u32;
            pause = LONGEST_RETRY_PAUSE.min(RETRY_PAUSE * rounds) * percent / 100;
        }
        if sys::until(by) <= pause {
            let text = with_remedy(self.name, Some(self.describe()));
            return Err(self.name.error(ErrorKind::Unavailable, text));
        }
        Ok(pause)
    }

    /// What each member that was tried has said or done.
    pub fn describe(&self) -> String {
        let reasons = (self.reasons.iter()).map(|(member, reason)| format!("{member}: {reason}"));
        let reasons = Vec::from_iter(reasons).join(", ");
        format!("{} is unavailable ({reasons})", self.name.store)
    }
}

/// Adds the usual remedy to the description of an outage, unless that has a better one.
pub(crate) fn with_remedy(name: &Name, outage: Option<String>) -> String {
    let outage = outage.unwrap_or_else(|| format!("{} has not answered", name.store));
    if outage.contains("; ") {
        return outage;
    }
    outage + "; check the addresses, and that most of its members are running"
}

/// Repeats `attempt`, which must be safe to repeat, until it succeeds or `by` passes.
pub(crate) fn retry<T>(
    name: &Name,
    by: Time,
    mut attempt: impl FnMut(Time) -> Attempt<T>,
) -> Result<T> {
    let mut outage = Outage::new(name);
    loop {
        match attempt(by) {
            Ok(value) => return Ok(value),
            Err(fault) => thread::sleep(outage.note(fault, by)?),
        }
    }
}
