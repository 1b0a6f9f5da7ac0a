//! A turn at a local or a remote gate.

use std::time::Duration;

use taketurns::{Mode, Result};

use crate::either::{Either, remote};

/// A turn, which keeps its gate open and ends when this is dropped.
///
/// At a remote gate, ending it and [`mark_repaired`](Self::mark_repaired) block on the network. A
/// copy that a child inherits through `fork` holds nothing.
#[derive(Debug)]
#[must_use = "the turn ends when this is dropped"]
pub struct Turn(Either<taketurns::Turn<'static>, Box<remote::Turn>>);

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
        Self(Either::Remote(Box::new(turn)))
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
        either!(&mut self.0, turn => turn.mark_repaired())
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

    /// Sleeps until the turn is lost, or for `timeout`, and says whether it is lost.
    pub fn wait_lost_timeout(&self, timeout: Duration) -> bool {
        let Some(turn) = self.remote() else {
            std::thread::sleep(timeout);
            return false;
        };
        remote!(turn.wait_lost_timeout(timeout))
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
            Either::Remote(turn) => remote!(turn.release()),
        }
    }

    /// Ends the turn with its work unfinished. After an exclusive one, later turns are recovered.
    /// It fails as [`release`](Self::release) does.
    pub fn abandon(self) -> Result<()> {
        match self.0 {
            Either::Local(turn) => turn.abandon(),
            Either::Remote(turn) => remote!(turn.end(true))?,
        }
        Ok(())
    }
}
