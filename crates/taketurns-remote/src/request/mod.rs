//! One request, from joining the line to its release. It has a lease and a thread of its own.
//!
//! The thread does all the talking, so the caller's deadlines do not depend on the network. With a
//! lease to itself, a request that cannot be withdrawn still ends: the thread stops renewing.

mod hold;
mod link;

use std::sync::Arc;

use taketurns::{ErrorKind, Mode, Request, Result, remote};

pub(crate) use self::link::{Link, State};
use crate::fault::Outage;
use crate::handle::Handle;
use crate::store::{Ask, Caller, Grant, MAX_WIDTH, Waiter, permits};
use crate::sys::{self, NEVER, Time};

/// Starts the request's thread, and returns at once.
pub(crate) fn start(handle: &Arc<Handle>, request: Request, is_try: bool) -> Result<Arc<Link>> {
    let (name, mode) = (&handle.name, remote::mode(request));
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
    let work = move || serve(&handle, &for_thread, request, is_try);
    remote::spawn("taketurns-lease", work).map_err(|error| {
        let text = format!("cannot start a thread: {error}; raise `ulimit -u`");
        name.error(ErrorKind::Io, text)
    })?;
    Ok(link)
}

fn serve(handle: &Handle, link: &Link, request: Request, is_try: bool) {
    let mut waiter = handle.store.waiter(Ask {
        mode: remote::mode(request),
        wants_slots: remote::wants_slots(request),
        is_try,
        ttl: handle.ttl,
        label: &handle.label,
        setup: &handle.setup,
        caller: link,
    });
    let patience = if is_try {
        handle.cluster_timeout
    } else {
        NEVER
    };
    let outcome = wait(handle, link, &mut *waiter, sys::after(patience));
    let id = waiter.id();
    drop(waiter);
    let withdraw = || {
        let withdraw = |id| handle.retry(|by| handle.store.withdraw(id, false, by));
        id.map_or(Ok(()), withdraw)
    };
    let (left, refusal) = match outcome {
        Ok(Some(turn)) => (hold::hold(handle, link, turn), None),
        // The caller need not wait while more attempts fail.
        Err(error) if error.kind() == ErrorKind::Unavailable => {
            link.update(|state| state.error = Some(error));
            (withdraw(), None)
        }
        outcome => (withdraw(), outcome.err()),
    };
    let has_left = left.is_ok();
    link.update(|state| {
        state.error = state.error.take().or(refusal).or(left.err());
        state.finished = true;
    });
    if let Some(id) = id.filter(|_| has_left) {
        handle.store.forget(id);
    }
}

/// Waits through outages until `by`. Returns `None` if the caller has cancelled.
fn wait(handle: &Handle, link: &Link, waiter: &mut dyn Waiter, by: Time) -> Result<Option<Grant>> {
    let mut outage = Outage::new(&handle.name);
    while !link.lock().ending {
        match waiter.advance(by) {
            // A turn starts with most of its lease. The next step renews, and finds the turn again.
            Ok(Some(turn)) if !turn.lease.is_due() => return Ok(Some(turn)),
            Ok(_) => {}
            Err(fault) => {
                // The last outage has ended if the waiter has blocked since.
                if link.lock().outage.is_none() {
                    outage = Outage::new(&handle.name);
                }
                let pause = outage.note(fault, by)?;
                link.lock().outage = Some(outage.describe());
                link.pause(pause);
            }
        }
    }
    Ok(None)
}
