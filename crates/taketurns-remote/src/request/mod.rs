//! One request, from joining the line to its release. It has a lease and a thread of its own.
//!
//! The thread does all the talking, so the caller's deadlines do not depend on the network. With a
//! lease to itself, a request that cannot be withdrawn still ends: the thread stops renewing.

mod hold;
mod link;
mod wait;

use std::sync::Arc;

use taketurns::{ErrorKind, Mode, Request, Result, remote};

pub(crate) use self::link::{Grant, Link, State};
use self::wait::Waiter;
use crate::handle::Handle;
use crate::store::{MAX_WIDTH, permits};
use crate::sys;

/// Whether a request joins the line.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    Wait,
    Try,
}

/// Starts the request's thread, and returns at once.
pub(crate) fn start(handle: &Arc<Handle>, request: Request, kind: Kind) -> Result<Arc<Link>> {
    let (name, mode) = (&handle.store.name, remote::mode(request));
    if mode == Mode::Permits(0) {
        let text = "0 permits were asked for; ask for at least 1, or for a shared turn";
        return Err(name.error(ErrorKind::InvalidInput, text));
    }
    if permits(mode) > MAX_WIDTH {
        let text = format!("no gate is wider than {MAX_WIDTH}; ask for fewer permits");
        return Err(name.error(ErrorKind::TooWide, text));
    }
    let link = Arc::new(Link::new());
    let (for_thread, handle) = (link.clone(), handle.clone());
    sys::spawn(move || serve(&handle, &for_thread, request, kind)).map_err(|error| {
        let text = format!("cannot start a thread: {error}; raise `ulimit -u`");
        name.error(ErrorKind::Io, text)
    })?;
    Ok(link)
}

fn serve(handle: &Handle, link: &Link, request: Request, kind: Kind) {
    let store = &handle.store;
    let mut waiter = Waiter::new(handle, link, request, kind);
    let outcome = waiter.wait();
    let mut lease = waiter.into_lease();
    let (mut owes_repair, mut error) = (false, None);
    match (outcome, &mut lease) {
        (Ok(Some(grant)), Some(lease)) => {
            let exclusive = grant.mode == Mode::Exclusive;
            owes_repair = hold::hold(store, link, lease, grant) && exclusive;
        }
        // The caller need not wait while more attempts fail.
        (Err(failure), _) if failure.kind() == ErrorKind::Unavailable => {
            link.update(|state| state.error = Some(failure));
        }
        (outcome, _) => error = outcome.err(),
    }
    let left = lease.map(|lease| store.retry(|by| store.leave(lease.id, owes_repair, by)));
    let has_left = matches!(left, Some(Ok(())));
    link.update(|state| {
        state.error = state.error.take().or(error).or(left.and_then(Result::err));
        state.finished = true;
    });
    if let Some(lease) = lease.filter(|_| has_left) {
        // It has no keys now. If this fails or the program ends first, it runs out by itself.
        let _ = store.client.revoke(lease.id, sys::NEVER);
    }
}
