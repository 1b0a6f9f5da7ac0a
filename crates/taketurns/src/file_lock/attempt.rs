//! One request for a file's lock, from its arrival until it is granted or refused.
//!
//! The request waits in the file's [`Line`], and at the front asks the kernel. Three rules keep
//! the line from refusing or deadlocking a program that the kernel alone would serve:
//!
//! - A request is refused only when the kernel says that somebody holds the lock.
//! - A sharer may join other sharers, and a description that has a lock may change it, whoever waits.
//! - Those behind look at the lock now and then. If it stays free, they pass the front.

use std::fs::File;
use std::io;
use std::task::Waker;
use std::time::Duration;

use super::line::{GRACE, Key, Line};
use super::sleeper::Sleeper;
use crate::engine::{Sleep, Timer};
use crate::sys::file_lock::{self, Family};
use crate::sys::{self, NEVER, Nanos};
use crate::tuning::{
    LOCK_LOOK_INTERVAL_NS, LOCK_RETRY_INTERVAL_NS, LOCK_SPIN_NS, LONGEST_LOCK_STALL_NS,
    OVERDUE_LOOK_INTERVAL_NS,
};
use crate::wait::Wait;
use crate::{Request, Ticket, Turn};

/// What is asked for.
#[derive(Clone, Debug, Default)]
pub struct Wanted {
    /// Which of the kernel's locks. [`Family::Fcntl`] is polled unless the wait is in the kernel.
    pub family: Family,
    /// Whether it is a shared lock.
    pub shared: bool,
    /// When to give up; zero for a try.
    pub timeout: Option<Duration>,
    /// Whether other code has the same description, and so may have locked it.
    pub borrowed: bool,
    /// What status calls the waiter; the program's name by default.
    pub label: Option<String>,
}

/// How far a request has got.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Progress {
    /// The file is locked.
    Locked,
    /// The time is up, and somebody else holds the lock.
    Refused,
    /// Ask again.
    Waiting,
}

/// How [`Attempt::wait`] sleeps. Either sleep ends early if a signal handler interrupts it.
#[derive(Clone, Copy, Debug)]
pub enum Blocking {
    /// At the front, in the kernel's own call. With a timeout, a signal must end that sleep.
    InKernel,
    /// For at most this long, and never past the timeout.
    AtMost(Duration),
}

/// A request for a lock. Every call must be given the same file. Dropping it leaves the line.
#[derive(Debug)]
pub struct Attempt {
    wanted: Wanted,
    deadline: Nanos,
    /// False for a device or a pipe.
    can_reopen: bool,
    place: Place,
    line: Option<Line>,
    sleeper: Option<Sleeper>,
    /// For the time between tries, where there can be no sleeper.
    timer: Timer,
    /// When to look at the lock next, while in line.
    next_look: Nanos,
    /// Since when every look has found the lock available.
    available_since: Option<Nanos>,
}

#[derive(Debug)]
enum Place {
    Arriving,
    InLine(Ticket<'static>),
    /// Asking the kernel, with a permit since the given time.
    Front(Turn<'static>, Nanos),
    /// Asking the kernel without a permit, or finished.
    Outside,
}

impl Attempt {
    /// Starts the timeout. The request arrives at the first of the calls below.
    pub fn new(wanted: Wanted) -> Self {
        Self {
            deadline: wanted.timeout.map_or(NEVER, sys::after),
            wanted,
            can_reopen: false,
            place: Place::Arriving,
            line: None,
            sleeper: None,
            timer: Timer::default(),
            next_look: 0,
            available_since: None,
        }
    }

    /// The file's line, if the request met one.
    pub fn line(&self) -> Option<&Line> {
        self.line.as_ref()
    }

    /// Goes as far as it can without sleeping.
    ///
    /// # Errors
    ///
    /// The kernel's, if it cannot lock this file. A gate that fails is left, which is no error.
    pub fn advance(&mut self, file: &File) -> io::Result<Progress> {
        let progress = self.step(file);
        if !matches!(progress, Ok(Progress::Waiting)) {
            self.leave();
        }
        progress
    }

    /// Sleeps once, and goes as far as it can. Call [`advance`](Self::advance) first.
    ///
    /// # Errors
    ///
    /// As [`advance`](Self::advance).
    pub fn wait(&mut self, file: &File, sleep: Blocking) -> io::Result<Progress> {
        let is_asking = !matches!(self.place, Place::InLine(_));
        let is_locked = match sleep {
            _ if self.spin(file)? => true,
            Blocking::InKernel if is_asking => {
                self.sleeper = None;
                self.discard_removed_line();
                self.wanted.family.lock(file, self.wanted.shared)?
            }
            Blocking::InKernel => return self.wait(file, Blocking::AtMost(Duration::MAX)),
            Blocking::AtMost(span) => {
                self.sleep(file, Sleep::at_most(span))?;
                false
            }
        };
        if is_locked {
            self.leave();
            return Ok(Progress::Locked);
        }
        self.advance(file)
    }

    /// As [`advance`](Self::advance), and has `waker` woken when it is worth polling again.
    ///
    /// It is not woken at the timeout. Use the executor's timer, and then [`expire`](Self::expire).
    ///
    /// # Errors
    ///
    /// As [`advance`](Self::advance), or if no helper thread can be started.
    pub fn poll(&mut self, file: &File, waker: &Waker) -> io::Result<Progress> {
        loop {
            let progress = self.advance(file)?;
            if progress != Progress::Waiting || !self.sleep(file, Sleep::task(waker))? {
                return Ok(progress);
            }
        }
    }

    /// Ends the timeout now. The request is refused as soon as the lock is seen to be held.
    pub fn expire(&mut self) {
        self.deadline = self.deadline.min(sys::now());
        self.next_look = self.next_look.min(self.deadline);
    }

    fn step(&mut self, file: &File) -> io::Result<Progress> {
        if matches!(self.place, Place::Arriving) {
            if let Some(end) = self.arrive(file)? {
                return Ok(end);
            }
        }
        if matches!(self.place, Place::InLine(_)) {
            if let Some(progress) = self.look_from_line(file)? {
                return Ok(progress);
            }
        }
        self.ask_kernel(file)
    }

    /// Joins the line, unless nobody waits and the kernel's first answer settles the matter.
    fn arrive(&mut self, file: &File) -> io::Result<Option<Progress>> {
        self.place = Place::Outside;
        let metadata = file.metadata()?;
        self.can_reopen = file_lock::identity(&metadata).is_some();
        let Some(key) = Key::of(&metadata, self.wanted.family, self.wanted.shared) else {
            return Ok(None);
        };
        self.line = Line::find(&key, file, self.wanted.label.as_deref());
        if self.line.is_none() {
            match self.ask_kernel(file)? {
                Progress::Waiting => {}
                end => return Ok(Some(end)),
            }
            self.line = Line::open(&key, file, self.wanted.label.as_deref());
        }
        if let Some(Line(gate)) = &self.line {
            let request = Request::permits(1).timed();
            let turn = match gate.take_a_number(request).map(Ticket::into_owned) {
                Ok(mut ticket) => {
                    let turn = ticket.poll();
                    self.place = Place::InLine(ticket);
                    turn
                }
                Err(error) => Err(error),
            };
            self.take_turn(turn);
        }
        Ok(None)
    }

    /// Moves to the front if the gate gave a turn, and out of the line if the gate failed.
    fn take_turn(&mut self, turn: crate::Result<Option<Turn<'static>>>) {
        match turn {
            Ok(Some(turn)) => self.place = Place::Front(turn, sys::now()),
            Ok(None) => {}
            Err(_) => {
                self.place = Place::Outside;
                self.line.take().iter().for_each(Line::discard);
            }
        }
    }

    /// Looks at the lock, if that is due. `None` if the request is now to ask the kernel itself.
    fn look_from_line(&mut self, file: &File) -> io::Result<Option<Progress>> {
        let Wanted { family, shared, .. } = self.wanted;
        let waiting = Ok(Some(Progress::Waiting));
        let (now, arriving) = (sys::now(), self.next_look == 0);
        let overdue = now >= self.deadline;
        if now < self.next_look && now < self.next_timer() {
            return waiting;
        }
        self.next_look = if overdue {
            now + OVERDUE_LOOK_INTERVAL_NS
        } else {
            self.deadline.min(now + LOCK_LOOK_INTERVAL_NS)
        };
        if self.wanted.borrowed && family.is_held_by(file).unwrap_or(true) {
            // Those ahead wait for this very description.
            self.place = Place::Outside;
            return Ok(None);
        }
        if arriving && !shared && !overdue {
            return waiting;
        }
        match family.is_available(file, shared) {
            Ok(false) if overdue => return Ok(Some(Progress::Refused)),
            Ok(false) => self.available_since = None,
            Ok(true) => {
                let shares = shared && self.may_share(file);
                let at_once = shares && (arriving || overdue);
                if (at_once || self.judge_stall(now, shares)) && family.try_lock(file, shared)? {
                    return Ok(Some(Progress::Locked));
                }
            }
            Err(_) => {
                // Without a way to look, a stopped front would hold this request up for good.
                self.place = Place::Outside;
                return Ok(None);
            }
        }
        waiting
    }

    /// For a sharer that could have the lock: whether no writer waits, or sharers keep it out anyway.
    fn may_share(&self, file: &File) -> bool {
        // In this order. The second takes the exclusive lock for a moment, which can fail another
        // sharer's try. That is fair only where a writer might have done the same.
        !self.line.as_ref().is_some_and(Line::has_writer)
            || !self
                .wanted
                .family
                .is_available(file, false)
                .unwrap_or(false)
    }

    /// For a waiter that could have had the lock just now. Passes a front that has stalled, and
    /// says whether this waiter should take the lock out of turn.
    fn judge_stall(&mut self, now: Nanos, shares: bool) -> bool {
        let stalled_for = now - *self.available_since.get_or_insert(now);
        let Some(line) = (self.line.as_ref()).filter(|_| stalled_for >= sys::nanos(GRACE)) else {
            return false;
        };
        let status = line.0.status();
        if Line::has_moved(&status) {
            self.available_since = Some(now);
            return false;
        }
        if !shares {
            line.pass_holders(&status);
        }
        // The sharers who hold may be waiting for this one.
        shares || stalled_for >= LONGEST_LOCK_STALL_NS
    }

    /// When to stop sleeping, even if nothing happens.
    fn next_timer(&self) -> Nanos {
        match (&self.place, self.available_since) {
            (Place::InLine(_), _) if self.next_look > self.deadline => self.next_look,
            (Place::InLine(_), Some(since)) => {
                let judged = self.next_look.max(since + sys::nanos(GRACE));
                self.deadline.min(judged)
            }
            _ => self.deadline,
        }
    }

    fn ask_kernel(&mut self, file: &File) -> io::Result<Progress> {
        let Wanted { family, shared, .. } = self.wanted;
        let overdue = self.deadline != NEVER && sys::now() >= self.deadline;
        let finished = (self.sleeper).take_if(|sleeper| overdue || sleeper.has_answered());
        finished.iter().for_each(Sleeper::make_way);
        Ok(match (family.try_lock(file, shared)?, overdue) {
            (true, _) => Progress::Locked,
            (false, true) => Progress::Refused,
            (false, false) => Progress::Waiting,
        })
    }

    /// For one who has just reached the front: most locks are held only briefly.
    fn spin(&self, file: &File) -> io::Result<bool> {
        let Place::Front(_, since) = self.place else {
            return Ok(false);
        };
        while sys::now() < since + LOCK_SPIN_NS {
            sys::yield_now();
            if self.wanted.family.try_lock(file, self.wanted.shared)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Sleeps in the line, or until the lock may be free. True if it has left the line.
    fn sleep(&mut self, file: &File, sleep: Sleep) -> io::Result<bool> {
        let sleep = sleep.by(self.next_timer());
        if let Place::InLine(ticket) = &mut self.place {
            let turn = ticket.step(sleep);
            self.take_turn(turn);
            return Ok(!matches!(self.place, Place::InLine(_)));
        }
        self.discard_removed_line();
        if self.sleeper.is_none() && self.can_reopen && self.wanted.family == Family::Flock {
            let in_line = matches!(self.place, Place::Front(..));
            self.sleeper = Sleeper::start(file, self.wanted.shared, in_line);
        }
        match &self.sleeper {
            Some(sleeper) => sleeper.sleep(sleep),
            None => (self.timer).sleep(sleep.by(sys::now() + LOCK_RETRY_INTERVAL_NS))?,
        }
        Ok(false)
    }

    /// For one about to sleep. The only user of a deleted gate is always its front, and would
    /// otherwise never join the line that others have made since.
    fn discard_removed_line(&self) {
        let removed = self.line.iter().filter(|line| line.0.is_removed());
        removed.for_each(Line::discard);
    }

    fn leave(&mut self) {
        (self.sleeper, self.timer) = (None, Timer::default());
        let place = std::mem::replace(&mut self.place, Place::Outside);
        if let (Place::Front(turn, since), Some(line)) = (&place, &self.line) {
            if !turn.is_inherited() {
                line.narrow(Duration::from_nanos(sys::now() - since));
            }
        }
    }
}

impl Drop for Attempt {
    fn drop(&mut self) {
        self.leave();
    }
}
