//! One acquisition of a lock object: joining its hold, opening the file, and asking for the lock.

use std::io;
use std::time::{Duration, Instant};

use taketurns::raw_file_lock::{self as raw, Attempt, Blocking};

use super::{Caller, Wanted};
use crate::blocking::blocking;
use crate::file_holds::{self as holds, Entry, Key, Role};
use crate::lock_file::{self, LockFile};
use crate::wait::{Outcome, Progress, Step, Steps};
use crate::wakeups::Wakeups;

/// Nothing announces the end of a lease, so the file is opened again after this long.
const LEASE_INTERVAL: Duration = Duration::from_millis(10);
/// So that an interval of zero still lets an event loop run.
const SHORTEST_INTERVAL: Duration = Duration::from_millis(1);

pub(super) struct Request {
    thread: Option<Caller>,
    taker: Caller,
    wanted: Wanted,
    process: u32,
    began: Instant,
    /// When the next step is due even if nothing happens, counted from `began`.
    alarm: Duration,
    /// Whether the last step began after the timeout.
    is_overdue: bool,
    entry: Entry,
    /// Unset until the file is open, and again once it is `locked`.
    asking: Option<(Attempt, LockFile)>,
    locked: Option<LockFile>,
    /// For a thread that waits for something other than the lock.
    wakeups: Option<Wakeups>,
    /// `Locked` if the caller may enter.
    progress: io::Result<raw::Progress>,
}

impl Request {
    pub(super) fn new(key: Key, thread: Option<Caller>, taker: Caller, wanted: Wanted) -> Self {
        Self {
            thread,
            taker,
            wanted,
            process: raw::process_id(),
            began: Instant::now(),
            alarm: Duration::MAX,
            is_overdue: false,
            entry: Entry::new(key),
            asking: None,
            locked: None,
            wakeups: None,
            progress: Ok(raw::Progress::Waiting),
        }
    }

    /// Takes a step, and says whether the request is over.
    fn advance(&mut self, step: Step) -> bool {
        self.progress = self.try_to_enter(step).and_then(|progress| {
            if progress == raw::Progress::Waiting {
                self.prepare_to_sleep()?;
            }
            Ok(progress)
        });
        !matches!(self.progress, Ok(raw::Progress::Waiting))
    }

    fn try_to_enter(&mut self, mut step: Step) -> io::Result<raw::Progress> {
        if self.process != raw::process_id() {
            let text = "this wait was begun by the parent process; acquire the lock again";
            return Err(io::Error::new(io::ErrorKind::InvalidInput, text));
        }
        if let (Step::Block(span), None) = (step, &self.asking) {
            let wakeups = self.wakeups.take().map_or_else(Wakeups::new, Ok)?;
            // In this order: one that has only now begun the hold has not opened the file yet.
            if self.is_leased() || self.join(Step::Poll(&wakeups.waker(0)))? == Role::Outside {
                blocking(|| wakeups.sleep(span))?;
                wakeups.take();
            }
            (self.wakeups, step) = (Some(wakeups), Step::Last);
        }
        self.is_overdue = self.began.elapsed() >= self.wanted.timeout;
        let progress = match self.join(step)? {
            Role::Outside | Role::Gone => raw::Progress::Waiting,
            Role::Nested => raw::Progress::Locked,
            Role::First => blocking(|| self.ask(step))?,
        };
        // An attempt has its own way to end: it first sees that somebody holds the lock.
        if progress == raw::Progress::Waiting && self.is_overdue && self.asking.is_none() {
            return Ok(raw::Progress::Refused);
        }
        Ok(progress)
    }

    fn join(&mut self, step: Step) -> io::Result<Role> {
        if self.entry.role == Role::Outside {
            let waker = match step {
                Step::Poll(waker) => Some(waker),
                _ => None,
            };
            if !self.entry.join(&self.thread, &self.taker, waker) {
                let cause = "is acquired again during its wait";
                return Err(holds::deadlock(&self.wanted.path, cause));
            }
        }
        Ok(self.entry.role)
    }

    fn is_leased(&self) -> bool {
        self.entry.role == Role::First && self.asking.is_none()
    }

    /// Asks for the lock on the file that has the name, which may change during the wait.
    fn ask(&mut self, mut step: Step) -> io::Result<raw::Progress> {
        let wanted = &mut self.wanted;
        loop {
            if self.asking.is_none() {
                wanted.path = lock_file::pin(&wanted.path)?;
                let attempt = Attempt::new(raw::Wanted {
                    label: wanted.label.clone(),
                    ..raw::Wanted::default()
                });
                self.asking =
                    LockFile::open(&wanted.path, wanted.mode)?.map(|file| (attempt, file));
            }
            let Some((attempt, opened)) = &mut self.asking else {
                return Ok(raw::Progress::Waiting);
            };
            if self.is_overdue {
                attempt.expire();
            }
            let progress = match step {
                Step::Block(Duration::MAX) => attempt.wait(&opened.file, Blocking::InKernel),
                Step::Block(span) => attempt.wait(&opened.file, Blocking::AtMost(span)),
                Step::Poll(waker) => attempt.poll(&opened.file, waker),
                Step::Last => attempt.advance(&opened.file),
            }?;
            if progress != raw::Progress::Waiting {
                attempt.line().inspect(|line| line.keep());
            }
            if progress != raw::Progress::Locked {
                return Ok(progress);
            }
            if opened.is_at(&wanted.path, wanted.may_write)? {
                self.locked = self.asking.take().map(|(_, file)| file);
                return Ok(progress);
            }
            self.asking = None;
            if let Step::Block(_) = step {
                step = Step::Last;
            }
        }
    }

    fn prepare_to_sleep(&mut self) -> io::Result<()> {
        let is_own = |(_, file): &(_, LockFile)| holds::is_held_by(&self.taker, file.identity);
        if self.wanted.timeout == Duration::MAX && self.asking.as_ref().is_some_and(is_own) {
            let cause = "is already held by a different FileLock instance in this thread or task; \
                         share one, or pass is_singleton=True";
            return Err(holds::deadlock(&self.wanted.path, cause));
        }
        (self.wanted.check)()?;
        let mut interval = self.wanted.check_interval.max(SHORTEST_INTERVAL);
        if self.is_leased() {
            interval = interval.min(LEASE_INTERVAL);
        }
        self.alarm = self.began.elapsed().saturating_add(interval);
        if !self.is_overdue {
            self.alarm = self.alarm.min(self.wanted.timeout);
        }
        Ok(())
    }
}

impl Steps for Request {
    fn start(&mut self) -> taketurns::Result<bool> {
        self.began = Instant::now();
        Ok(self.advance(Step::Last))
    }

    /// [`Step::Last`] only means that the alarm is due.
    fn step(&mut self, step: Step) -> taketurns::Result<Progress> {
        Ok(match (self.advance(step), step) {
            (true, _) => Progress::Over,
            (false, Step::Last) => Progress::Again,
            (false, _) => Progress::Waiting,
        })
    }

    fn time_limit(&self, _: Duration) -> Duration {
        self.alarm
    }

    fn finish(mut self: Box<Self>) -> taketurns::Result<Outcome> {
        let progress = std::mem::replace(&mut self.progress, Ok(raw::Progress::Refused));
        Ok(match progress {
            Ok(raw::Progress::Locked) => Outcome::File(Ok(self.entry.take(self.locked.take()))),
            Ok(_) => Outcome::TimedOut,
            Err(error) => Outcome::File(Err(error)),
        })
    }
}

impl Drop for Request {
    fn drop(&mut self) {
        if self.asking.is_some() || self.locked.is_some() {
            blocking(|| (self.asking, self.locked) = (None, None));
        }
    }
}
