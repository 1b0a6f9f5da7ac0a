//! The one place where a wait goes to sleep, as a thread or as a task.
//!
//! Every wait is a series of *steps*. A step looks for what it wants, and otherwise gives a
//! [`Parking`] the word that will change and the time of its next look. The caller's [`Sleep`] says
//! whether that blocks the thread, or leaves a waker with a helper thread and returns.

use std::io;
use std::task::{Poll, Waker};
use std::time::Duration;

use taketurns_core::seam::AtomicU32;
use taketurns_core::seam::Ordering::SeqCst;

use super::line::{Listener, Parker};
use crate::error::{Error, ErrorKind, Result};
use crate::host::{Host, Task};
use crate::sys::{self, NEVER, Nanos, Woken};

/// How one step of a wait passes the time.
#[derive(Clone, Copy)]
pub struct Sleep<'a> {
    pub(crate) until: Nanos,
    pub(crate) waker: Option<&'a Waker>,
}

impl<'a> Sleep<'a> {
    /// The step blocks until `deadline` at most. It also returns at a signal, and at least once a
    /// second.
    pub(crate) fn until(deadline: Nanos) -> Self {
        Self {
            until: deadline,
            waker: None,
        }
    }

    /// The step blocks for at most `timeout`. It also returns at a signal, and at least once a
    /// second.
    pub fn at_most(timeout: Duration) -> Self {
        Self::until(sys::after(timeout))
    }

    /// The step returns at once, and has `waker` woken when another is worth taking.
    pub fn task(waker: &'a Waker) -> Self {
        Self {
            until: NEVER,
            waker: Some(waker),
        }
    }

    /// The same, but a thread returns, and a task is woken, after `timeout` at the latest.
    #[must_use]
    pub fn within(self, timeout: Duration) -> Self {
        self.by(sys::after(timeout))
    }

    /// As [`Self::within`], with a deadline.
    pub(crate) fn by(self, deadline: Nanos) -> Self {
        let until = self.until.min(deadline);
        Self { until, ..self }
    }

    /// Whether it is a thread's, and its time is up. A task is parked even then, and woken at once.
    pub(crate) fn is_over(self) -> bool {
        self.waker.is_none() && self.until != NEVER && sys::now() >= self.until
    }
}

/// Takes blocking steps until one gives a result. `None` at the deadline.
pub(crate) fn block<R>(
    deadline: Nanos,
    mut step: impl FnMut(Sleep) -> Result<Option<R>>,
) -> Result<Option<R>> {
    let sleep = Sleep::until(deadline);
    loop {
        let found = step(sleep)?;
        if found.is_some() || sleep.is_over() {
            return Ok(found);
        }
    }
}

/// Takes a step at each poll, until one gives a result.
pub(crate) async fn awaited<R>(mut step: impl FnMut(Sleep) -> Result<Option<R>>) -> Result<R> {
    std::future::poll_fn(|context| {
        let found = step(Sleep::task(context.waker())).transpose();
        found.map_or(Poll::Pending, Poll::Ready)
    })
    .await
}

/// Sleeps on the clock alone, under any executor. Dropping it cancels the wake-up of a task.
#[derive(Debug, Default)]
pub struct Timer(Option<Task>);

impl Timer {
    /// Blocks until the deadline of `sleep` or a signal; or has its task woken at that deadline,
    /// in place of any earlier one.
    ///
    /// # Errors
    ///
    /// If the helper thread cannot be started.
    pub fn sleep(&mut self, sleep: Sleep) -> io::Result<()> {
        let Some(waker) = sleep.waker else {
            sys::sleep_until(sleep.until);
            return Ok(());
        };
        let task = task_in(&mut self.0, Task::on_clock)?;
        task.park(waker, sleep.until, None).map(drop)
    }
}

/// The task in `slot`, which `make` replaces if there is none or it came through `fork`.
fn task_in<E>(slot: &mut Option<Task>, make: impl FnOnce() -> Result<Task, E>) -> Result<&Task, E> {
    let task = slot.take().filter(Task::is_own).map_or_else(make, Ok)?;
    Ok(slot.insert(task))
}

/// Puts one wait to sleep between its looks. Dropping it takes back the waker of a task.
///
/// Each way to sleep takes the time at which the next look is `due`, and returns whether to look
/// again now. If not, the step ends without a result. After a signal or a timer a thread looks once
/// more, and then its step ends.
#[derive(Default)]
pub(crate) struct Parking {
    task: Option<Task>,
    timer: Timer,
    is_interrupted: bool,
}

impl Parking {
    /// What to arm the place of `parker` with, before each look.
    pub(crate) fn listener(
        &mut self,
        host: &Host,
        parker: Parker,
        sleep: Sleep,
    ) -> Result<Listener> {
        if sleep.waker.is_none() {
            return Ok(Listener::Thread);
        }
        let task = task_in(&mut self.task, || host.task_at_mailbox())?;
        parker.set_task(task.number());
        let mailbox = task.mailbox();
        Ok(Listener::Task { mailbox })
    }

    /// Sleeps at a place in a line, which was armed with [`Self::listener`] before the last look.
    pub(crate) fn at_place(
        &mut self,
        host: &Host,
        parker: Parker,
        sleep: Sleep,
        due: Nanos,
    ) -> Result<bool> {
        let (Some(waker), Some(task)) = (sleep.waker, &self.task) else {
            let again = self.block(host, sleep, due, |until| parker.park(until))?;
            if !again {
                parker.disarm();
            }
            return Ok(again);
        };
        let mailbox = task.mailbox();
        let listener = Listener::Task { mailbox };
        // I9: dropping the task, or the host, takes the word away from the helper thread.
        let word = Some(parker.armed_word(listener));
        let parked = task.park(waker, sleep.until.min(due), word);
        parked.map_err(|error| no_thread(host, error))?;
        // A wake-up that came before `park` found no task to wake.
        let missed_wake = !parker.is_armed(listener);
        Ok(missed_wake)
    }

    /// Sleeps while `word`, which lies in the file of `host`, holds `seen`.
    pub(crate) fn at_word(
        &mut self,
        host: &Host,
        (word, seen): (&AtomicU32, u32),
        sleep: Sleep,
        due: Nanos,
    ) -> Result<bool> {
        let Some(waker) = sleep.waker else {
            return self.block(host, sleep, due, |until| sys::futex_wait(word, seen, until));
        };
        let task = task_in(&mut self.task, || host.task_at_word(word))?;
        let is_timed = task.park(waker, sleep.until.min(due), Some((task.word(), seen)));
        if !is_timed.map_err(|error| no_thread(host, error))? {
            self.on_clock(host, sleep, due)?;
        }
        // After parking: either this load sees a change, or the helper thread sees this task.
        Ok(word.load(SeqCst) != seen)
    }

    /// Sleeps where nobody can wake it.
    pub(crate) fn on_clock(&mut self, host: &Host, sleep: Sleep, due: Nanos) -> Result<bool> {
        if sleep.waker.is_none() {
            return self.block(host, sleep, due, sys::sleep_until);
        }
        let parked = self.timer.sleep(sleep.by(due));
        parked.map_err(|error| no_thread(host, error))?;
        Ok(false)
    }

    /// Follows [`Self::at_place`]: lets a task leave its check for the dead to others at `gate`. If
    /// it has just `checked` itself, they may leave theirs to this one.
    pub(crate) fn share_check(&self, gate: usize, checked: bool, sleep: Sleep) {
        if let Some(task) = &self.task {
            task.share_check(gate, checked, sleep.until);
        }
    }

    fn block(
        &mut self,
        host: &Host,
        sleep: Sleep,
        due: Nanos,
        block: impl FnOnce(Nanos) -> Woken,
    ) -> Result<bool> {
        if std::mem::take(&mut self.is_interrupted) || sleep.is_over() {
            return Ok(false);
        }
        if block(sleep.until.min(due)) != Woken::Wake {
            self.is_interrupted = true;
            // The next look would raise `SIGBUS` if the file has been emptied meanwhile.
            host.check_contents()?;
        }
        Ok(true)
    }
}

fn no_thread(host: &Host, error: io::Error) -> Error {
    let text = format!("cannot start a helper thread: {error}; raise `ulimit -u` or `ulimit -v`");
    Error::new(ErrorKind::Io, host.name(), text).caused_by(&error)
}
