//! What a kind of server must do to keep gates. Threads, retries, the clock of a lease, tickets and
//! turns are built on this once.
//!
//! A method that takes `by` is one attempt, which ends by that time. It must be safe to repeat and
//! to be applied late, since an attempt that timed out may still reach the server.

mod ask;
mod lease;
mod record;
mod width;

use std::time::Duration;

use taketurns::{ErrorKind, Result};

pub(crate) use self::ask::{Ask, Caller, Interrupter};
pub(crate) use self::lease::{Grant, Lease, LeaseId};
pub(crate) use self::record::{Record, permits};
pub(crate) use self::width::{MAX_WIDTH, Resize, Setup, Width};
use crate::fault::{Attempt, Fault};
use crate::name::{Name, Scheme};
use crate::sys::Time;

/// A kind of store.
pub(crate) struct Backend {
    pub scheme: Scheme,
    /// Reads the credentials, and sends nothing. It is given the length of the leases.
    pub open: fn(&Name, Duration) -> Result<Box<dyn Store>>,
}

/// One gate on one server or cluster. Threads share it, and a forked child goes on using it.
pub(crate) trait Store: Send + Sync {
    /// Creates the gate and states its width, as far as `setup` says.
    fn prepare(&self, setup: &Setup, by: Time) -> Attempt<()>;

    fn width(&self, by: Time) -> Attempt<u32>;

    /// Makes the change at most once, and returns the new width.
    fn resize(&self, resize: &mut Resize, by: Time) -> Attempt<u32>;

    /// `None` if there is no such gate. It writes nothing.
    fn survey(&self, by: Time) -> Attempt<Option<Survey>>;

    /// Whether the request `id` still holds or waits.
    fn is_present(&self, id: LeaseId, by: Time) -> Attempt<bool>;

    /// Deletes the gate, unless it is in use. It sets `sent` before it asks for that, so that the
    /// next attempt does not take its success for a missing gate.
    fn remove(&self, sent: &mut bool, by: Time) -> Attempt<()>;

    /// Begins a request, and sends nothing.
    fn waiter<'a>(&'a self, ask: Ask<'a>) -> Box<dyn Waiter + 'a>;

    /// Makes sure that nobody else gets the turn within a lease from the time of this call. Like
    /// the next two, it fails with `LeaseGone` if the turn has been lost.
    fn renew(&self, turn: &Grant, by: Time) -> Attempt<()>;

    fn mark_repaired(&self, turn: &Grant, by: Time) -> Attempt<()>;

    /// Ends a turn. With `owes_repair`, later ones are recovered. With `is_repeat`, an earlier
    /// attempt may have ended it, which is no loss.
    fn release(&self, turn: &Grant, owes_repair: bool, is_repeat: bool, by: Time) -> Attempt<()>;

    /// Removes what is left of a request that gave up or lost its turn, if anything is.
    fn withdraw(&self, id: LeaseId, owes_repair: bool, by: Time) -> Attempt<()>;

    /// Tidies up after a request has left. Nobody waits for this, and it may never be called.
    fn forget(&self, _id: LeaseId) {}

    /// Leaves a random number on the server, where it expires.
    fn leave_mark(&self, mark: u64, by: Time) -> Attempt<()>;

    /// Takes that number away, and says whether this server had it.
    fn take_mark(&self, mark: u64, by: Time) -> Attempt<bool>;
}

/// One request on its way to a turn. It has a thread to itself.
pub(crate) trait Waiter {
    /// Joins the line if it is not in it, and takes the turn if it may. Otherwise it blocks, keeping
    /// its lease, until that may have changed, and returns `None`; a try fails with `Busy` instead.
    ///
    /// It is called again after `None` or a failure, and must then find a turn that an unanswered
    /// attempt took. If its lease has run out, it joins again at the back.
    fn advance(&mut self, by: Time) -> Attempt<Option<Grant>>;

    /// What to withdraw if the request gives up now.
    fn id(&self) -> Option<LeaseId>;
}

/// A gate at one moment. Holders and waiters are earliest first, and nobody is among both.
pub(crate) struct Survey {
    /// Where the gate is in the store.
    pub path: String,
    pub width: u32,
    pub deaths: u64,
    pub recovered: bool,
    pub holders: Vec<(LeaseId, Record)>,
    pub waiters: Vec<(LeaseId, Record)>,
}

pub(crate) fn not_found() -> Fault {
    let text = "there is no such gate; check the name, or create it";
    Fault::refused(ErrorKind::NotFound, text)
}

pub(crate) fn in_use() -> Fault {
    let text = "it has holders or waiters; see its status, and remove it once they are done";
    Fault::refused(ErrorKind::InUse, text)
}

pub(crate) fn busy() -> Fault {
    let text = "it is busy; wait for a turn, or try again later";
    Fault::refused(ErrorKind::Busy, text)
}
