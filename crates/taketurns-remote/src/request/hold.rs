//! Keeping a turn's lease, noticing its loss, and giving it back.

use std::mem;

use taketurns::{ErrorKind, Mode, Result};

use super::Link;
use crate::fault::{Fault, Outage};
use crate::handle::Handle;
use crate::store::Grant;
use crate::sys::{self, NEVER};
use crate::tuning::LONGEST_RETRY_PAUSE;

/// Hands `turn` to the caller, keeps it until the caller is done, and ends it. Fails with `Lost` if
/// the store had taken it away.
pub(super) fn hold(handle: &Handle, link: &Link, mut turn: Grant) -> Result<()> {
    link.update(|state| {
        state.good_until = turn.lease.good_until();
        state.grant = Some(turn.clone());
        state.outage = None;
    });
    keep_renewing(handle, link, &mut turn);
    // Wakes the tasks that await the loss. The turn stays on record until the caller is done, since
    // removing it could let the next in sooner than the lease would.
    link.update(|_| ());
    let abandoned = link.wait(NEVER, |state| state.ending).abandoned;

    let (store, exclusive) = (&handle.store, turn.mode == Mode::Exclusive);
    let mut sent = false;
    let release = |by| {
        store.release(
            &turn,
            abandoned && exclusive,
            mem::replace(&mut sent, true),
            by,
        )
    };
    if handle.retry_if_held(release)? {
        return Ok(());
    }
    let error = if sys::now() < turn.lease.good_until() {
        handle.loss(None)
    } else {
        // The lease may simply have run out after the caller was done.
        let text = "the turn ended, but its lease ran out before that was confirmed; \
                    the next holder may take it for a death";
        handle.name.error(ErrorKind::Unavailable, text)
    };
    // If this fails, the next waiter does it.
    let _ = handle.retry(|by| store.withdraw(turn.lease.id, exclusive, by));
    Err(error)
}

/// Returns when the turn is lost or the caller is done.
fn keep_renewing(handle: &Handle, link: &Link, turn: &mut Grant) {
    let (mut outage, mut next) = (Outage::new(&handle.name), turn.lease.renew_at());
    loop {
        let state = link.wait(next.min(turn.lease.good_until()), |state| state.ending);
        if state.ending || state.is_lost() {
            return;
        }
        drop(state);
        let sent = sys::now();
        match handle.store.renew(turn, turn.lease.good_until()) {
            Ok(()) => {
                turn.lease.sent = sent;
                (outage, next) = (Outage::new(&handle.name), turn.lease.renew_at());
                // Under the lock, so that a turn that anybody has seen lost stays lost.
                let mut state = link.lock();
                if state.is_lost() {
                    return;
                }
                (state.good_until, state.outage) = (turn.lease.good_until(), None);
            }
            Err(Fault::LeaseGone) => return link.lose(),
            Err(fault) => {
                // Even a refusal may pass before the lease does, and there is nothing else to do.
                let (pause, text) = match outage.note(fault, NEVER) {
                    Ok(pause) => (pause, outage.describe()),
                    Err(error) => (LONGEST_RETRY_PAUSE, error.to_string()),
                };
                link.lock().outage = Some(text);
                next = sys::after(pause);
            }
        }
    }
}
