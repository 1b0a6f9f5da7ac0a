//! A turn at a local or a remote gate.

use std::sync::{Arc, OnceLock};
use std::task::Waker;
use std::time::Duration;

use taketurns::{Mode, Result};

use crate::blocking::blocking;
use crate::either::{Either, remote};

/// A turn, which keeps its gate open and ends when this is dropped.
///
/// At a remote gate, ending it and [`mark_repaired`](Self::mark_repaired) block on the network. A
/// copy that a child inherits through `fork` holds nothing.
#[derive(Debug)]
#[must_use = "the turn ends when this is dropped"]
pub struct Turn(Either<taketurns::Turn<'static>, RemoteTurn>);

/// Ends a remote turn on drop, though others may still watch it.
#[derive(Debug)]
struct RemoteTurn(TurnWatch);

/// Tells any thread of a remote turn, even after its end.
#[derive(Clone, Debug)]
pub struct TurnWatch(Arc<Watched>);

#[derive(Debug)]
struct Watched {
    turn: remote::Turn,
    /// Set as it ends: whether it was lost by then.
    was_lost: OnceLock<bool>,
    /// Set if the store has said so as it ended.
    found_lost: OnceLock<()>,
}

impl TurnWatch {
    /// As [`Turn::fence`].
    pub fn fence(&self) -> u64 {
        remote!(self.0.turn.fence())
    }

    /// As [`Turn::is_lost`]. After the end, whether the turn was lost before it.
    pub fn is_lost(&self) -> bool {
        let was_lost = self.0.was_lost.get().copied();
        self.0.found_lost.get().is_some()
            || was_lost.unwrap_or_else(|| remote!(self.0.turn.is_lost()))
    }

    /// Whether the turn is lost or has ended. If not, `waker` is woken when it may be.
    pub(crate) fn poll(&self, waker: &Waker) -> bool {
        let context = &mut std::task::Context::from_waker(waker);
        remote!(
            std::pin::pin!(self.0.turn.wait_lost_async())
                .poll(context)
                .is_ready()
        ) || self.0.was_lost.get().is_some()
    }

    pub(crate) fn mark_repaired(&self) -> Result<()> {
        remote!(blocking(|| self.0.turn.repair()))
    }

    fn end(&self, abandoned: bool) -> Result<()> {
        let is_inherited: bool = remote!(self.0.turn.is_inherited());
        if is_inherited || self.0.was_lost.set(self.is_lost()).is_err() {
            return Ok(());
        }
        let ended: Result<()> = remote!(blocking(|| self.0.turn.end(abandoned)));
        if (ended.as_ref()).is_err_and(|error| error.kind() == taketurns::ErrorKind::Lost) {
            self.0.found_lost.get_or_init(|| ());
        }
        ended
    }
}

impl std::ops::Deref for RemoteTurn {
    type Target = remote::Turn;

    fn deref(&self) -> &remote::Turn {
        &self.0.0.turn
    }
}

impl Drop for RemoteTurn {
    fn drop(&mut self) {
        let _ = self.0.end(false);
    }
}

/// The lease on which a remote turn rests.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Lease {
    /// Its whole length.
    pub ttl: Duration,
    /// For how long the turn is certain, even if no renewal succeeds. Zero if it is lost.
    pub time_left: Duration,
}

impl From<taketurns::Turn<'_>> for Turn {
    #[inline(always)]
    fn from(turn: taketurns::Turn<'_>) -> Self {
        Self(Either::Local(turn.into_owned()))
    }
}

#[cfg(feature = "remote")]
impl From<remote::Turn> for Turn {
    fn from(turn: remote::Turn) -> Self {
        Self(Either::Remote(RemoteTurn(TurnWatch(Arc::new(Watched {
            turn,
            was_lost: OnceLock::new(),
            found_lost: OnceLock::new(),
        })))))
    }
}

impl Turn {
    #[inline(always)]
    fn remote(&self) -> Option<&remote::Turn> {
        match &self.0 {
            Either::Local(_) => None,
            Either::Remote(turn) => Some(turn),
        }
    }

    /// Set if the turn is remote.
    pub fn watch(&self) -> Option<TurnWatch> {
        match &self.0 {
            Either::Local(_) => None,
            Either::Remote(turn) => Some(turn.0.clone()),
        }
    }

    /// What the turn holds.
    pub fn mode(&self) -> Mode {
        either!(&self.0, turn => turn.mode())
    }

    /// One number per permit, lowest first, if the request was made `with_slots`.
    pub fn slots(&self) -> Vec<u32> {
        either!(&self.0, turn => turn.slots().collect())
    }

    /// Whether an exclusive holder died or abandoned its turn, and none has repaired the gate since.
    #[inline]
    pub fn recovered(&self) -> bool {
        either!(&self.0, turn => turn.recovered())
    }

    /// Says that whatever the gate guards is in order again. The turn must be exclusive.
    pub fn mark_repaired(&mut self) -> Result<()> {
        match &mut self.0 {
            Either::Local(turn) => turn.mark_repaired(),
            Either::Remote(turn) => turn.0.mark_repaired(),
        }
    }

    /// Whether this is a copy that came through `fork`.
    #[inline]
    pub fn is_inherited(&self) -> bool {
        either!(&self.0, turn => turn.is_inherited())
    }

    /// At a remote gate, a number higher than that of any turn granted before.
    pub fn fence(&self) -> Option<u64> {
        self.remote().map(|turn| remote!(turn.fence()))
    }

    /// The state of a remote turn's lease. A local turn has none, and cannot be lost.
    pub fn lease(&self) -> Option<Lease> {
        let turn = self.remote()?;
        let (ttl, time_left) = remote!((turn.ttl(), turn.time_left()));
        Some(Lease { ttl, time_left })
    }

    /// Whether the turn may now belong to another. It sends nothing, and once true stays true.
    pub fn is_lost(&self) -> bool {
        self.remote().is_some_and(|turn| remote!(turn.is_lost()))
    }

    /// Why the lease cannot be renewed, while it cannot.
    pub fn outage(&self) -> Option<String> {
        self.remote().and_then(|turn| remote!(turn.outage()))
    }

    /// Ends the turn. A remote one fails with `Lost` if it was lost before this call, and with
    /// `Unavailable` if it was held to the end but the store could not be told.
    #[inline]
    pub fn release(self) -> Result<()> {
        match self.0 {
            Either::Local(_) => Ok(()),
            Either::Remote(turn) => turn.0.end(false),
        }
    }

    /// Ends the turn with its work unfinished. After an exclusive one, later turns are recovered.
    /// It fails as [`release`](Self::release) does.
    pub fn abandon(self) -> Result<()> {
        match self.0 {
            Either::Local(turn) => turn.abandon(),
            Either::Remote(turn) => turn.0.end(true)?,
        }
        Ok(())
    }
}
