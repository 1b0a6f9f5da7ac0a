//! Keeping a turn's lease, and noticing its loss.

use super::{Grant, Link};
use crate::fault::{Fault, Outage};
use crate::store::Store;
use crate::sys::{self, NEVER};
use crate::tuning::LONGEST_RETRY_PAUSE;
use crate::wire::Lease;

/// Hands `grant` to the caller, and returns once the caller is done with it. Says whether the work
/// may be unfinished.
pub(super) fn hold(store: &Store, link: &Link, lease: &mut Lease, grant: Grant) -> bool {
    let fence = grant.fence;
    link.update(|state| {
        state.good_until = lease.good_until();
        state.grant = Some(grant);
        state.outage = None;
    });
    let (mut outage, mut next) = (Outage::default(), lease.renew_at());
    loop {
        let state = link.wait(next.min(lease.good_until()), |it| it.ending);
        let by = state.good_until;
        if state.ending || sys::now() >= by {
            break;
        }
        drop(state);
        let renewed = (store.renew(*lease, by))
            .and_then(|renewed| store.confirm(lease.id, fence, by).map(|()| renewed));
        match renewed {
            Ok(renewed) => {
                (*lease, outage, next) = (renewed, Outage::default(), renewed.renew_at());
                link.update(|state| {
                    // Under the lock, so that a turn that anybody has seen lost stays lost.
                    if sys::now() < state.good_until {
                        (state.good_until, state.outage) = (renewed.good_until(), None);
                    }
                });
            }
            Err(Fault::LeaseGone) => {
                let mut state = link.lock();
                (state.good_until, state.outage) = (sys::now().min(by), None);
            }
            Err(fault) => {
                // Even a refusal may pass before the lease does, and there is nothing else to do.
                let (pause, text) = match outage.note(&store.name, fault) {
                    Ok(pause) => (pause, outage.describe()),
                    Err(error) => (LONGEST_RETRY_PAUSE, error.to_string()),
                };
                link.lock().outage = Some(text);
                next = sys::after(pause);
            }
        }
        if sys::now() >= link.lock().good_until {
            break;
        }
    }
    // Wakes the tasks that await the loss. The keys stay until the caller is done, since deleting
    // them could let the next in sooner than the lease would.
    link.update(|_| ());
    link.wait(NEVER, |it| it.ending).abandoned
}
