//! The guard of a turn.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::task::Poll;
use std::time::Duration;
use std::{fmt, future};

use taketurns::{ErrorKind, Mode, Result};

use crate::handle::Handle;
use crate::request::{Link, State};
use crate::store::Grant;
use crate::sys::{self, NEVER};
use crate::tuning::SUSPEND_CHECK;

/// A turn at a [`Gate`](crate::Gate), which ends when this is dropped or when its lease runs out.
///
/// A thread of its own renews the lease. If the process is stopped or cut off from the cluster, the
/// turn [is lost](Self::is_lost) before the cluster grants it to another. A holder can be paused
/// between that check and its next write, so only the [fence](Self::fence) fully protects a
/// resource.
///
/// Dropping it blocks until the cluster has answered, as [`release`](Self::release) does. A copy
/// that a child inherits through `fork` is not a turn: it is lost, and releases nothing.
///
/// ```no_run
/// use taketurns_remote::{Gate, Request};
///
/// # fn write(_: u32, _: u64) {}
/// let turn = Gate::open("etcd://a:2379/index")?.acquire(Request::exclusive())?;
/// for batch in 0..100 {
///     if turn.is_lost() {
///         break;
///     }
///     write(batch, turn.fence());
/// }
/// turn.release()?;
/// # Ok::<(), taketurns_remote::Error>(())
/// ```
#[must_use = "the turn ends when this is dropped"]
pub struct Turn {
    handle: Arc<Handle>,
    link: Arc<Link>,
    grant: Grant,
    /// Publishes no other data.
    recovered: AtomicBool,
}

/// Whether there is nothing more to wait for. Another thread can end a turn that is shared.
fn is_over(state: &State) -> bool {
    state.is_lost() || state.ending
}

impl Turn {
    pub(crate) fn new(handle: Arc<Handle>, link: Arc<Link>, grant: Grant) -> Self {
        Self {
            handle,
            link,
            recovered: grant.recovered.into(),
            grant,
        }
    }

    /// What the turn holds.
    pub fn mode(&self) -> Mode {
        self.grant.mode
    }

    /// A number higher than that of any turn granted before it on this cluster.
    ///
    /// Send it with each write, and have the resource refuse a number below the highest it has
    /// seen.
    pub fn fence(&self) -> u64 {
        self.grant.fence
    }

    /// One number per permit, lowest first, if the request was made
    /// [`with_slots`](taketurns::Request::with_slots). No other holder on any host has them.
    pub fn slots(&self) -> impl Iterator<Item = u32> + '_ {
        self.grant.slots.iter().copied()
    }

    /// Whether an exclusive holder has died, lost its turn or [abandoned](Self::abandon) it, and no
    /// exclusive holder has [marked the gate repaired](Self::mark_repaired) since.
    pub fn recovered(&self) -> bool {
        self.recovered.load(Relaxed)
    }

    /// Says that whatever the gate guards is in order again, so later turns are not recovered.
    ///
    /// # Errors
    ///
    /// `InvalidInput` unless the turn is exclusive, `Lost`, and [the cluster's](crate::Gate).
    pub fn mark_repaired(&mut self) -> Result<()> {
        self.repair()
    }

    /// [`mark_repaired`](Self::mark_repaired), for a turn that threads share.
    #[doc(hidden)]
    pub fn repair(&self) -> Result<()> {
        let handle = &self.handle;
        if self.grant.mode != Mode::Exclusive {
            let text = "only an exclusive turn can mark it repaired; take one";
            return Err(handle.name.error(ErrorKind::InvalidInput, text));
        }
        if self.is_lost() {
            return Err(handle.loss(self.outage()));
        }
        if !handle.retry_if_held(|by| handle.store.mark_repaired(&self.grant, by))? {
            // Otherwise it may have met another thread's release.
            if !self.link.lock().released {
                self.link.lose();
            }
            return Err(handle.loss(None));
        }
        self.recovered.store(false, Relaxed);
        Ok(())
    }

    /// The length of the lease, which the cluster may have made longer than was asked.
    pub fn ttl(&self) -> Duration {
        self.grant.lease.ttl
    }

    /// For how long the turn is certain, even if no renewal succeeds. Zero if it is lost.
    pub fn time_left(&self) -> Duration {
        if self.is_inherited() {
            return Duration::ZERO;
        }
        sys::until(self.link.lock().good_until)
    }

    /// Whether the turn may now belong to another. It sends nothing, and once true stays true.
    pub fn is_lost(&self) -> bool {
        self.time_left().is_zero()
    }

    /// Sleeps until the turn is lost, or for `timeout`, and says whether it is lost.
    pub fn wait_lost_timeout(&self, timeout: Duration) -> bool {
        let deadline = sys::after(timeout);
        while !self.is_lost() && sys::now() < deadline {
            let next = sys::after(SUSPEND_CHECK.min(self.time_left()));
            if self.link.wait(deadline.min(next), is_over).ending {
                break;
            }
        }
        self.is_lost()
    }

    /// Completes when the turn is lost. Dropping the future changes nothing.
    pub async fn wait_lost_async(&self) {
        let poll = |context: &mut std::task::Context<'_>| {
            if !self.is_inherited() {
                let mut state = self.link.lock();
                if !is_over(&state) {
                    state.wake_at_change(context.waker());
                    return Poll::Pending;
                }
            }
            Poll::Ready(())
        };
        future::poll_fn(poll).await;
    }

    /// Why the lease cannot be renewed, member by member, while it cannot.
    pub fn outage(&self) -> Option<String> {
        (!self.is_inherited()).then(|| self.link.lock().outage.clone())?
    }

    /// Whether this is a copy that came through `fork`, and so holds nothing.
    pub fn is_inherited(&self) -> bool {
        self.link.is_inherited()
    }

    /// Ends the turn, as dropping it does, and says whether all went well.
    ///
    /// # Errors
    ///
    /// `Lost` if the turn was lost before this call, even if only the cluster knew: its lease was
    /// revoked, say. `Unavailable` if the lease had time left but the cluster could not be told,
    /// which will take it for a death.
    pub fn release(self) -> Result<()> {
        self.end(false)
    }

    /// Ends the turn with its work unfinished. If it was exclusive, later turns are
    /// [`recovered`](Self::recovered), as after a death.
    pub fn abandon(self) {
        let _ = self.end(true);
    }

    /// [`release`](Self::release) or [`abandon`](Self::abandon), with the errors of the first, for
    /// a turn that threads share. Only the first call does anything.
    #[doc(hidden)]
    pub fn end(&self, abandoned: bool) -> Result<()> {
        if self.is_inherited() || std::mem::replace(&mut self.link.lock().released, true) {
            return Ok(());
        }
        let loss = self.is_lost().then(|| self.handle.loss(self.outage()));
        self.link.end(abandoned || loss.is_some());
        // The thread gives up after the cluster timeout.
        let mut state = self.link.wait(NEVER, |state| state.finished);
        // A renewal that was under way may have found the turn gone, whatever came of the release.
        let loss = loss.or_else(|| state.good_until.is_zero().then(|| self.handle.loss(None)));
        loss.or(state.error.take()).map_or(Ok(()), Err)
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        let _ = self.end(false);
    }
}

impl fmt::Debug for Turn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Turn")
            .field("gate", &self.handle.name.given)
            .field("mode", &self.mode())
            .field("fence", &self.fence())
            .field("recovered", &self.recovered())
            .finish()
    }
}
