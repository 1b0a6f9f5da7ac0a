//! What needs no handle: looking at a gate, waiting for its users, and removing it.

use std::ffi::OsStr;
use std::thread;
use std::time::Duration;

use taketurns::{ErrorKind, Mode, Participant, Result, Status, remote};

use crate::Options;
use crate::fault;
use crate::store::{Line, Store, User, not_found};
use crate::sys::{self, NEVER};
use crate::tuning::{FIRST_ANSWER, FIRST_POLL, LONGEST_POLL};
use crate::wire::kv::Operation;

/// Who holds and who waits at the gate `name`, with each one's host. It writes nothing.
///
/// The dead are listed until their leases have run out. `path` is the prefix of the gate's keys.
/// Ages come from the clocks of two hosts.
///
/// # Errors
///
/// `NotFound`, and those of [`Gate::open`](crate::Gate::open).
pub fn status(name: impl AsRef<OsStr>) -> Result<Status> {
    of(&Options::new().store(name.as_ref())?)
}

pub(crate) fn of(store: &Store) -> Result<Status> {
    let view = store.retry(|by| {
        let view = store.read(Line::Whole, by)?;
        view.width.is_some().then_some(view).ok_or_else(not_found)
    })?;
    let (dead, holders): (Vec<_>, Vec<_>) = view.holders.iter().partition(|it| view.is_orphan(it));
    let mut status = remote::status(store.name.given.clone().into(), store.keys.all().into());
    status.width = view.current_width();
    status.deaths = view.deaths + dead.len() as u64;
    status.recovered = view.recovered || dead.iter().any(|it| it.record.mode == Mode::Exclusive);
    status.holders = holders.into_iter().map(describe).collect();
    let waits = |user: &&User| !view.holders.iter().any(|it| it.id == user.id);
    status.waiters = view.waiters.iter().filter(waits).map(describe).collect();
    Ok(status)
}

fn describe(User { record, .. }: &User) -> Participant {
    let age = sys::wall_clock_ms().saturating_sub(record.since_ms);
    let mut participant = remote::participant(record.mode);
    participant.host = Some(record.host.clone());
    participant.pid = Some(record.pid);
    participant.label = record.label.clone();
    participant.slots = record.slots.clone();
    participant.age = Some(Duration::from_millis(age));
    participant
}

/// Waits until everything that now holds or waits at the gate `name` has finished.
///
/// It takes no turn, later arrivals are not waited for, and it waits through an outage. A gate that
/// does not exist has nothing to wait for.
///
/// # Errors
///
/// `TimedOut`, `Unavailable` if the timeout comes during an outage, and those of
/// [`Gate::open`](crate::Gate::open).
pub fn wait_for_current(name: impl AsRef<OsStr>, timeout: Option<Duration>) -> Result<()> {
    let store = Options::new().store(name.as_ref())?;
    let deadline = timeout.map_or(NEVER, sys::after);
    let by = || deadline.max(sys::after(FIRST_ANSWER));
    let view = fault::retry(&store.name, by(), |by| store.read(Line::Whole, by))?;
    // The last in line first: the others have usually gone by the time that it has.
    for user in view.holders.iter().chain(&view.waiters).rev() {
        let keys = [store.keys.waiter(&user.id), store.keys.alive(&user.id)];
        let reads = keys.map(|key| Operation::get(&key));
        let read = |by| store.client.transact([], reads.clone(), [], by);
        let mut pause = FIRST_POLL;
        while !fault::retry(&store.name, by(), read)?.entries.is_empty() {
            if sys::now() >= deadline {
                let text =
                    "timed out: it still has holders or waiters; wait longer, or see its status";
                return Err(store.name.error(ErrorKind::TimedOut, text));
            }
            thread::sleep(pause.min(sys::until(deadline)));
            pause = LONGEST_POLL.min(2 * pause);
        }
    }
    Ok(())
}

/// Removes the gate `name`. A handle that is still open makes it again with its next request.
///
/// # Errors
///
/// `InUse` while it has a holder or a waiter, and those of [`status`].
pub fn remove(name: impl AsRef<OsStr>) -> Result<()> {
    let store = Options::new().store(name.as_ref())?;
    let mut sent = false;
    store.retry(|by| {
        while !store.remove(&mut sent, by)? {}
        Ok(())
    })
}
