//! One wait, for any object, that a thread can block on and an event loop can poll.

use std::sync::{Arc, Mutex};
use std::task::Waker;
use std::time::{Duration, Instant};

use taketurns::{Claim, ErrorKind, Result, steps};

use crate::blocking::{blocking, lock};
use crate::turn::TurnWatch;

/// How a wait has ended.
pub enum Outcome {
    /// Its time ran out.
    TimedOut,
    /// What it waited for has happened.
    Done,
    /// The caller holds a turn.
    Entered {
        /// As [`Turn::slots`](crate::Turn::slots).
        slots: Vec<u32>,
        /// Set at a remote gate.
        watch: Option<TurnWatch>,
    },
    /// The caller has passed a barrier, after this many others. If it is the last and has an
    /// action, the others go on at [`release`](steps::BarrierWait::release).
    Passed(u32, Box<steps::BarrierWait>),
    /// The caller has claimed a message.
    Claimed(Claim),
    /// The caller has a lock file, or this is why it cannot.
    File(std::io::Result<crate::file_holds::Entry>),
}

impl From<()> for Outcome {
    fn from((): ()) -> Self {
        Self::Done
    }
}

impl From<Claim> for Outcome {
    fn from(claim: Claim) -> Self {
        Self::Claimed(claim)
    }
}

/// How far one step of a wait may go.
#[derive(Clone, Copy)]
pub enum Step<'a> {
    /// Sleep for at most this long, and return early at a signal.
    Block(Duration),
    /// Do not sleep. Wake this when it is worth polling again.
    Poll(&'a Waker),
    /// The time is up: make a last try.
    Last,
}

/// What a step has come to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Progress {
    /// Only [`Steps::finish`] is left.
    Over,
    /// It keeps its place. After [`Step::Last`] this means the same as `Over`.
    Waiting,
    /// It has moved to another stage, and wants its next step at once.
    Again,
}

impl Progress {
    /// `Over` or `Waiting`.
    pub fn over_if(is_over: bool) -> Self {
        if is_over { Self::Over } else { Self::Waiting }
    }
}

/// What one kind of wait must write. Dropping it cancels the wait.
///
/// What a step takes stays inside until [`finish`](Self::finish), and goes back on drop. So a
/// caller that is interrupted at any moment before that is left holding nothing.
pub trait Steps: Send + Sync {
    /// Comes before the first step, and says whether the wait is over without one. Never sleeps.
    fn start(&mut self) -> Result<bool> {
        Ok(false)
    }

    /// Goes on with the wait.
    fn step(&mut self, step: Step) -> Result<Progress>;

    /// How long it may wait in all, as things stand, for a caller with this `timeout`.
    fn time_limit(&self, timeout: Duration) -> Duration {
        timeout
    }

    /// See [`Wait::interrupt`].
    fn interrupt(&mut self) -> bool {
        false
    }

    /// Gives the caller what it waited for, if that has come. Never sleeps.
    fn finish(self: Box<Self>) -> Result<Outcome>;
}

/// Takes one step of any of the library's waits.
pub(crate) fn take<W>(wait: &mut W, step: Step) -> Result<Option<W::Output>>
where
    W: steps::Wait<Output: Send> + Send,
{
    blocking(|| match step {
        Step::Block(timeout) => wait.wait_interruptible(timeout),
        Step::Poll(waker) => wait.poll(waker),
        Step::Last => wait.last_try(),
    })
}

/// A wait at any object. It begins at the first call, and dropping it cancels it.
///
/// A thread calls [`block`](Self::block) until that is true. An event loop calls
/// [`poll`](Self::poll) until that is true: again whenever the waker is woken, and after
/// [`time_left`](Self::time_left). [`Wakeups`](crate::Wakeups) turns wakers into a descriptor.
/// Either then calls [`finish`](Self::finish).
#[must_use = "the wait is cancelled when this is dropped"]
pub struct Wait {
    steps: Box<dyn Steps>,
    timeout: Duration,
    stage: Stage,
    canceller: Option<Canceller>,
}

#[derive(Clone, Copy)]
enum Stage {
    New,
    Since(Instant),
    Over,
}

impl Wait {
    /// A timeout of zero is a try, and `Duration::MAX` is none.
    pub fn new(steps: impl Steps + 'static, timeout: Duration) -> Self {
        Self {
            steps: Box::new(steps),
            timeout,
            stage: Stage::New,
            canceller: None,
        }
    }

    /// Says whether it is over with no need to sleep. Calling this first saves a waker.
    pub fn start(&mut self) -> Result<bool> {
        if matches!(self.stage, Stage::New) {
            self.stage = if self.steps.start()? {
                Stage::Over
            } else {
                Stage::Since(Instant::now())
            };
        }
        while self.time_left().is_zero() && !matches!(self.stage, Stage::Over) {
            if self.steps.step(Step::Last)? != Progress::Again {
                self.stage = Stage::Over;
            }
        }
        Ok(matches!(self.stage, Stage::Over))
    }

    /// Sleeps, and says whether it is over. Returns at a signal, and at least once a second.
    pub fn block(&mut self) -> Result<bool> {
        self.advance(None)
    }

    /// Says whether it is over. If not, `waker` is woken when it is worth asking again.
    pub fn poll(&mut self, waker: &Waker) -> Result<bool> {
        self.advance(Some(waker))
    }

    fn advance(&mut self, waker: Option<&Waker>) -> Result<bool> {
        let is_cancelled = |canceller: &mut Canceller| canceller.check(waker);
        if self.canceller.take_if(is_cancelled).is_some() {
            self.timeout = Duration::ZERO;
            if !self.interrupt() {
                *self = Self::new(Ended(Outcome::TimedOut), Duration::ZERO);
            }
        }
        while !self.start()? {
            let step = waker.map_or_else(|| Step::Block(self.time_left()), Step::Poll);
            match self.steps.step(step)? {
                Progress::Over => self.stage = Stage::Over,
                Progress::Waiting => return Ok(false),
                Progress::Again => {}
            }
        }
        Ok(true)
    }

    /// After how long it must be polled even if its waker is not woken. `Duration::MAX` is never.
    pub fn time_left(&self) -> Duration {
        match (self.stage, self.steps.time_limit(self.timeout)) {
            (Stage::Since(began), limit) if limit != Duration::MAX => {
                limit.saturating_sub(began.elapsed())
            }
            (_, limit) => limit,
        }
    }

    /// Says that the caller wants to stop. If this is true it must still see the wait to its end,
    /// which is how a wait at a condition gets its lock back. Otherwise it drops the wait.
    pub fn interrupt(&mut self) -> bool {
        self.steps.interrupt()
    }

    /// Something with which any thread can end this wait.
    pub fn canceller(&mut self) -> Canceller {
        self.canceller.get_or_insert_default().clone()
    }

    /// Gives the caller what it waited for, in one step that never sleeps.
    pub fn finish(self) -> Result<Outcome> {
        if !matches!(self.stage, Stage::Over) {
            let text = "this wait is not over; poll it until it is";
            return Err(taketurns::remote::error(ErrorKind::InvalidInput, text));
        }
        self.steps.finish()
    }
}

/// A wait that is over from the start.
pub struct Ended(pub Outcome);

impl Steps for Ended {
    fn start(&mut self) -> Result<bool> {
        Ok(true)
    }

    fn step(&mut self, _: Step) -> Result<Progress> {
        Ok(Progress::Over)
    }

    fn finish(self: Box<Self>) -> Result<Outcome> {
        Ok(self.0)
    }
}

/// Ends a [`Wait`] from any thread: at once if it is polled, and within a second if it blocks.
///
/// The wait ends as [`Outcome::TimedOut`] with nothing taken, unless it was finished first.
#[derive(Clone, Default)]
pub struct Canceller(Arc<Mutex<(bool, Option<Waker>)>>);

impl Canceller {
    /// Ends the wait.
    pub fn cancel(&self) {
        let (_, waker) = std::mem::replace(&mut *lock(&self.0), (true, None));
        waker.into_iter().for_each(Waker::wake);
    }

    /// Whether it has been cancelled. If not, `waker` is woken when it is.
    fn check(&self, waker: Option<&Waker>) -> bool {
        let (is_cancelled, sleeper) = &mut *lock(&self.0);
        *sleeper = waker.cloned();
        *is_cancelled
    }
}
