//! A place where a fixed number of threads and processes wait for each other.

use std::ffi::OsStr;
use std::sync::Arc;

use taketurns_core::seam::Ordering::SeqCst;

use super::object_methods;
use super::open::open;
use super::rounds::{Manner, RoundWait, Rounds};
use crate::debug::debug_fields;
use crate::engine::Sleep;
use crate::error::{Error, ErrorKind, Result};
use crate::format::objects::{BarrierState, MOST_PARTIES};
use crate::gate::{Gate, Options};
use crate::host::{Host, Shape};
use crate::wait::{self, Limit, Wait, wait_methods};

/// Holds threads and processes until a fixed number have arrived, round after round.
///
/// A process is a party from its first wait, until a round goes by without it or it drops its
/// handle. If a party dies, or drops the handle in a panic, the barrier *breaks* within a second:
/// every wait fails with [`Broken`](ErrorKind::Broken), until somebody calls [`reset`](Self::reset).
///
/// ```
/// use taketurns::Barrier;
///
/// # let directory = tempfile::tempdir()?;
/// # let name = directory.path().join("step");
/// let step = Barrier::open(name, 2)?;
/// std::thread::scope(|scope| {
///     let other = scope.spawn(|| step.wait());
///     assert_ne!(step.wait()?.is_leader(), other.join().unwrap()?.is_leader());
///     taketurns::Result::<()>::Ok(())
/// })?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// Clones are the same handle, and a forked child may go on using it, as a party of its own.
#[derive(Clone)]
pub struct Barrier(Arc<OpenBarrier>);

struct OpenBarrier {
    gate: Gate,
    parties: u32,
}

impl OpenBarrier {
    fn rounds(&self) -> Rounds<'_> {
        let gate = &*self.gate.engine;
        let BarrierState { head, entries } = gate.host.object();
        Rounds {
            head,
            entries,
            parties: self.parties,
            gate,
        }
    }
}

impl Drop for OpenBarrier {
    fn drop(&mut self) {
        // An emptied file must not be touched.
        if !std::thread::panicking() && self.gate.engine.host.check_contents().is_ok() {
            self.rounds().leave();
        }
    }
}

/// What a wait at a [`Barrier`] gives.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BarrierWaitResult(bool);

impl BarrierWaitResult {
    /// True for one wait of each round: the last to arrive.
    #[must_use]
    pub fn is_leader(&self) -> bool {
        self.0
    }
}

impl Barrier {
    /// Opens the barrier `name`, for 1 to 1,024 `parties`. Names are those of [`Gate::open`].
    ///
    /// # Errors
    ///
    /// [`InvalidInput`](ErrorKind::InvalidInput) if `parties` is out of range or the barrier was
    /// made for another number, and [`LayoutMismatch`](ErrorKind::LayoutMismatch) if the name is
    /// something else. Otherwise as [`Gate::open`].
    pub fn open(name: impl AsRef<OsStr>, parties: u32) -> Result<Self> {
        Self::open_with(&Options::new(), name, parties)
    }

    /// As [`open`](Self::open), with `options`.
    ///
    /// # Errors
    ///
    /// As [`open`](Self::open).
    pub fn open_with(options: &Options, name: impl AsRef<OsStr>, parties: u32) -> Result<Self> {
        check_parties(parties)?;
        Self::of_host(options, options.host(name.as_ref())?, parties)
    }

    /// Makes a barrier with no name, for this process and those that it forks.
    ///
    /// # Errors
    ///
    /// [`InvalidInput`](ErrorKind::InvalidInput) if `parties` is out of range, or as
    /// [`Region::anonymous`](crate::Region::anonymous).
    pub fn anonymous(parties: u32) -> Result<Self> {
        check_parties(parties)?;
        Self::of_host(&Options::new(), Host::anonymous()?, parties)
    }

    fn of_host(options: &Options, host: Arc<Host>, parties: u32) -> Result<Self> {
        let build = |state: &BarrierState| state.head.parties.store(parties, SeqCst);
        let check = |host: &Arc<Host>| {
            let found = host.object::<BarrierState>().head.parties.load(SeqCst);
            if found == parties {
                return Ok(());
            }
            let text = format!(
                "it is a barrier for {found} parties, but this program expects {parties}; \
                 use the same number in both, or remove it, or choose another name"
            );
            Err(Error::new(ErrorKind::InvalidInput, host.name(), text))
        };
        let shape = Shape::of_object::<BarrierState>(None);
        let gate = open(options, host, &shape, build, check)?;
        Ok(Self(Arc::new(OpenBarrier { gate, parties })))
    }

    wait_methods! {
        /// Blocks until all the parties have arrived. Signals do not end the wait.
        ///
        /// A try passes the barrier if all the other parties are waiting there. A timeout, or a future
        /// that is dropped, takes its arrival back unless the round has ended by then. That does not
        /// break the barrier; call [`abort`](Self::abort) for that.
        ///
        /// # Errors
        ///
        /// [`Broken`](ErrorKind::Broken), with the cause in its text, and
        /// [`Removed`](ErrorKind::Removed) if the file is deleted during the wait.
        fn [wait, try_wait, wait_timeout, wait_async](&self) -> BarrierWaitResult {
            |limit| {
                let is_try = matches!(limit, Limit::Try);
                let wait = self.begin(if is_try { Manner::OnlyLast } else { Manner::Plain });
                let state = "not all of its parties have arrived";
                Ok(self.result(wait::finish(wait, limit, &self.gate().engine, state)?))
            },
            async { Ok(self.result(wait::as_task(self.begin(Manner::Plain)).await?)) }
        }
    }

    /// Breaks the barrier.
    pub fn abort(&self) {
        self.0.rounds().abort();
    }

    /// Mends the barrier, and forgets who its parties were. Waits under way fail as
    /// [`Broken`](ErrorKind::Broken), and their parties may wait again at once.
    pub fn reset(&self) {
        self.0.rounds().reset();
    }

    /// Whether a wait would fail as [`Broken`](ErrorKind::Broken).
    #[must_use]
    pub fn is_broken(&self) -> bool {
        let rounds = self.0.rounds();
        rounds.check_parties();
        rounds.settled_round().broken.is_some()
    }

    /// How many make a round.
    #[must_use]
    pub fn parties(&self) -> u32 {
        self.0.parties
    }

    /// How many have arrived for this round; 0 if the barrier is broken.
    #[must_use]
    pub fn arrived(&self) -> u32 {
        let round = self.0.rounds().round();
        round.broken.map_or(round.arrived, |_| 0)
    }

    /// A wait as Python's: its timeout breaks the barrier. If it `has_action` and comes last, the
    /// others wait on until [`BarrierWait::release`].
    #[doc(hidden)]
    pub fn begin_wait(&self, has_action: bool) -> BarrierWait {
        let mut wait = self.begin(if has_action {
            Manner::Holding
        } else {
            Manner::Plain
        });
        wait.timeout_breaks = true;
        wait
    }

    /// For a process that is about to end, and may or may not drop its handle first: it leaves if
    /// it has `succeeded`, and otherwise its end is a death.
    #[doc(hidden)]
    pub fn end_process(&self, succeeded: bool) {
        if succeeded {
            self.0.rounds().leave()
        } else {
            std::mem::forget(self.clone())
        }
    }

    object_methods!();

    fn gate(&self) -> &Gate {
        &self.0.gate
    }

    fn begin(&self, manner: Manner) -> BarrierWait {
        BarrierWait {
            barrier: self.clone(),
            wait: RoundWait::new(manner),
            timeout_breaks: false,
        }
    }

    fn result(&self, index: u32) -> BarrierWaitResult {
        BarrierWaitResult(index + 1 == self.parties())
    }
}

fn check_parties(parties: u32) -> Result<()> {
    if (1..=MOST_PARTIES).contains(&parties) {
        return Ok(());
    }
    let text = format!("a barrier cannot have {parties} parties; give 1 to {MOST_PARTIES}");
    Err(Error::unnamed(ErrorKind::InvalidInput, text))
}

debug_fields!([] Barrier, |this| { name: this.name(), parties: this.parties() });

/// A wait at a barrier, which gives how many arrived before it.
pub struct BarrierWait {
    barrier: Barrier,
    wait: RoundWait,
    timeout_breaks: bool,
}

impl BarrierWait {
    /// Ends the round, if this wait holds it. Dropping the wait instead breaks the barrier.
    ///
    /// # Errors
    ///
    /// [`Broken`](ErrorKind::Broken) if the barrier was broken meanwhile.
    pub fn release(&mut self) -> Result<()> {
        self.wait.release(self.barrier.0.rounds())
    }
}

impl Wait for BarrierWait {
    type Output = u32;

    fn step(&mut self, sleep: Sleep) -> Result<Option<u32>> {
        self.wait.step(self.barrier.0.rounds(), sleep)
    }

    fn last_try(&mut self) -> Result<Option<u32>> {
        let rounds = self.barrier.0.rounds();
        rounds.check_parties();
        match self.wait.step(rounds, Sleep::until(0))? {
            None if self.timeout_breaks => self.wait.break_round(rounds).map(Some),
            None => self.wait.withdraw(rounds),
            passed => Ok(passed),
        }
    }
}

impl Drop for BarrierWait {
    fn drop(&mut self) {
        self.wait.cancel(self.barrier.0.rounds());
    }
}
