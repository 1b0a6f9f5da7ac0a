//! What needs no open gate: looking at one, waiting for its users, and removing it.

use std::ffi::OsStr;
use std::thread;
use std::time::Duration;

use taketurns::{ErrorKind, Participant, Result, Status, remote};

use crate::Options;
use crate::fault::retry;
use crate::handle::Handle;
use crate::store::{LeaseId, Record, not_found};
use crate::sys::{self, NEVER};
use crate::tuning::{FIRST_ANSWER, FIRST_POLL, LONGEST_POLL};

/// Who holds and who waits at the gate `name`, with each one's host. It writes nothing.
///
/// The dead are listed until their leases have run out. `path` is the prefix of the gate's keys.
/// Ages come from the clocks of two hosts.
///
/// # Errors
///
/// `NotFound`, and those of [`Gate::open`](crate::Gate::open).
pub fn status(name: impl AsRef<OsStr>) -> Result<Status> {
    of(&Options::new().handle(name.as_ref())?)
}

pub(crate) fn of(handle: &Handle) -> Result<Status> {
    let survey = handle.retry(|by| handle.store.survey(by)?.ok_or_else(not_found))?;
    let mut status = remote::status(handle.name.given.clone().into(), survey.path.into());
    status.width = survey.width;
    status.deaths = survey.deaths;
    status.recovered = survey.recovered;
    status.holders = survey.holders.into_iter().map(describe).collect();
    status.waiters = survey.waiters.into_iter().map(describe).collect();
    Ok(status)
}

fn describe((_, record): (LeaseId, Record)) -> Participant {
    let age = sys::wall_clock_ms().saturating_sub(record.since_ms);
    let mut participant = remote::participant(record.mode());
    participant.host = Some(record.host);
    participant.pid = Some(record.pid);
    participant.label = record.label;
    participant.slots = record.slots;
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
    let Handle { name, store, .. } = &Options::new().handle(name.as_ref())?;
    let deadline = timeout.map_or(NEVER, sys::after);
    let by = || deadline.max(sys::after(FIRST_ANSWER));
    let Some(survey) = retry(name, by(), |by| store.survey(by))? else {
        return Ok(());
    };
    // The last in line first: the others have usually gone by the time that it has.
    for &(id, _) in survey.holders.iter().chain(&survey.waiters).rev() {
        let mut pause = FIRST_POLL;
        while retry(name, by(), |by| store.is_present(id, by))? {
            if sys::now() >= deadline {
                let text =
                    "timed out: it still has holders or waiters; wait longer, or see its status";
                return Err(name.error(ErrorKind::TimedOut, text));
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
    let handle = Options::new().handle(name.as_ref())?;
    let mut sent = false;
    handle.retry(|by| handle.store.remove(&mut sent, by))
}
