//! A condition variable over a [`Lock`], whose wait gives up the lock and takes it again.

use std::ffi::OsString;
use std::sync::Arc;
use std::time::Duration;

use taketurns::{Error, ErrorKind, Request, Result, steps};

use crate::acquire::{InLine, inherited};
use crate::blocking::blocking;
use crate::ledger::{Entry, Holder};
use crate::lock::{Lock, end_turn};
use crate::name::{self, name_for};
use crate::nameless::is_nameless;
use crate::object::{Object, refuse_remote};
use crate::options::Options;
use crate::owner::Owner;
use crate::wait::{Outcome, Progress, Step, Steps, Wait, take};

/// The condition of one gate. Notify it only while holding that.
pub type Condition = Object<steps::Condition>;

impl Lock {
    /// Opens this gate's condition, whose file is named after the gate's.
    pub fn condition(&self) -> Result<Condition> {
        let (gate, chosen) = (self.gate(), &self.handle.options);
        refuse_remote(gate.name(), "Condition")?;
        let options = Options {
            label: chosen.label.clone(),
            mode: chosen.mode,
            transient: chosen.transient,
            ..Options::default()
        };
        blocking(|| {
            let path = gate.path();
            let target = path
                .is_symlink()
                .then(|| path.canonicalize().ok())
                .flatten();
            let lock = name_for(gate.name(), target.as_deref().unwrap_or(path));
            let name = match lock.to_str().and_then(|lock| lock.rsplit_once('-')) {
                // Nameless too: the same digits, backwards.
                Some((start, digits)) if is_nameless(lock) => OsString::from(format!(
                    "{start}-{}",
                    String::from_iter(digits.chars().rev())
                )),
                _ => name::of_condition(lock),
            };
            let condition = steps::Condition::open_with(&options.local(&name)?, &name)?;
            Ok(Object::new(condition, &name))
        })
    }

    /// A wait that gives up the caller's turn, however deeply it was entered, sleeps until
    /// `condition` is notified, and takes the turn again. It does so after a timeout, an
    /// [interruption](Wait::interrupt) or a failure of the condition too.
    ///
    /// If it is dropped halfway, the end of the caller's block does nothing.
    pub fn wait_at(
        self: Arc<Self>,
        condition: &Condition,
        caller: Option<Owner>,
        timeout: Duration,
    ) -> Wait {
        let waiting = Notification {
            line: None,
            wait: None,
            holder: None,
            caller,
            is_last_sleep: false,
            is_interrupted: false,
            is_notified: false,
            failure: None,
            condition: condition.attach((**condition).clone()),
            lock: self,
        };
        Wait::new(waiting, timeout)
    }
}

struct Notification {
    /// Before `line`, so that a notification is passed on before the turn ends.
    wait: Option<steps::ConditionWait>,
    /// Set while it takes the lock again.
    line: Option<InLine>,
    /// Who had the turn, from when that is given up until they have it again.
    holder: Option<Holder>,
    caller: Option<Owner>,
    is_last_sleep: bool,
    is_interrupted: bool,
    is_notified: bool,
    /// The condition's error, to be reported once the lock is held.
    failure: Option<Error>,
    condition: Condition,
    lock: Arc<Lock>,
}

impl Notification {
    fn sleep(&mut self, step: Step) -> Progress {
        let woken = (self.wait.as_mut()).map_or(Ok(None), |wait| take(wait, step));
        self.is_last_sleep = matches!(step, Step::Last) || woken.is_err();
        if matches!(woken, Ok(None)) && !self.is_last_sleep {
            return Progress::Waiting;
        }
        (self.failure, self.line) = (woken.err(), Some(InLine::default()));
        Progress::Again
    }
}

impl Steps for Notification {
    fn start(&mut self) -> Result<bool> {
        let lock = &*self.lock;
        lock.check_open()?;
        let (condition, gate) = (&*self.condition, lock.gate().local().cloned());
        self.wait = Some(blocking(|| condition.begin_wait(gate))?);
        lock.handle.before_release();
        let mut ledger = lock.handle.ledger();
        let Some(index) = lock.own(&ledger, self.caller.as_ref()) else {
            let text = "a wait at its condition needs its lock; take that first";
            return Err(name::error(
                ErrorKind::InvalidInput,
                lock.gate().name(),
                text,
            ));
        };
        let Entry { turn, holder } = ledger.entries.remove(index);
        drop(ledger);
        let holder = self.holder.insert(holder);
        end_turn(turn, std::mem::take(&mut holder.unfinished)).map(|()| false)
    }

    fn step(&mut self, step: Step) -> Result<Progress> {
        let Some(line) = &mut self.line else {
            return Ok(self.sleep(step));
        };
        self.lock.check_open()?;
        if !line.is_joined() {
            line.turn = self.lock.handle.try_fast_path(Request::exclusive());
        }
        if line.turn.is_none() {
            line.step(self.lock.gate(), Request::exclusive(), false, step)?;
        }
        if line.turn.is_none() {
            return Ok(Progress::Waiting);
        }
        let may_accept = !self.is_interrupted && self.failure.is_none();
        self.is_notified = may_accept && self.wait.as_mut().is_some_and(|wait| wait.accept());
        if self.is_notified || self.is_last_sleep || self.is_interrupted {
            return Ok(Progress::Over);
        }
        // Another waiter has had the notification.
        self.line = None;
        Ok(Progress::Again)
    }

    fn time_limit(&self, timeout: Duration) -> Duration {
        self.line.as_ref().map_or(timeout, |_| Duration::MAX)
    }

    fn interrupt(&mut self) -> bool {
        self.is_interrupted = true;
        self.line.get_or_insert_default();
        self.holder.is_some()
    }

    fn finish(mut self: Box<Self>) -> Result<Outcome> {
        self.lock.check_open()?;
        let turn = self.line.as_mut().and_then(|line| line.turn.take());
        let turn = turn.filter(|turn| !turn.is_inherited());
        let (Some(holder), Some(turn)) = (self.holder.take_if(|_| turn.is_some()), turn) else {
            return Err(inherited(self.lock.gate()));
        };
        self.lock.record(Entry { turn, holder })?;
        if self.is_notified && self.is_interrupted {
            // The caller will not act on it.
            self.condition.notify(1);
        }
        match self.failure.take() {
            Some(failure) => Err(failure),
            None if self.is_notified && !self.is_interrupted => Ok(Outcome::Done),
            None => Ok(Outcome::TimedOut),
        }
    }
}

impl Drop for Notification {
    fn drop(&mut self) {
        if let Some(holder) = &self.holder {
            self.lock.handle.ledger().empty_blocks_of(holder);
        }
    }
}
