//! Gates on etcd.
//!
//! Exclusion rests on three rules, and not on the line:
//!
//! 1. A claim succeeds only if nothing has been put in the room since the view that admitted it,
//!    or if the room is empty.
//! 2. A holder's record is deleted only by that holder, or once its `alive` key is gone.
//! 3. An orphan is reclaimed only if no election has been held since its lease was granted. A
//!    leader that has been replaced can both revoke a lease that its successor has renewed, and
//!    acknowledge renewals that its successor never hears of. So after an election an orphan first
//!    gets a new lease, which nobody renews. Its holder counts only on renewals after which it saw
//!    its own `alive` key, so it has stopped by the time that the new lease runs out.

mod keys;
mod steps;
mod view;
mod waiter;
mod wire;

use taketurns::{ErrorKind, Mode};

use self::keys::Keys;
use self::steps::Etcd;
use self::view::User;
use self::wire::{Client, Condition, Operation};
use crate::fault::{Attempt, Fault};
use crate::name::Scheme;
use crate::store::{
    Ask, Backend, Grant, LeaseId, Resize, Setup, Store, Survey, Waiter, in_use, not_found,
};
use crate::sys::{NEVER, Time};

pub(crate) const BACKEND: Backend = Backend {
    scheme: Scheme {
        store: "etcd",
        login_variables: "ETCDCTL_USER and ETCDCTL_PASSWORD",
    },
    open: |name, ttl| {
        let (keys, client) = (Keys::new(&name.gate), Client::new(name, ttl)?);
        Ok(Box::new(Etcd { keys, client }))
    },
};

impl Store for Etcd {
    fn prepare(&self, setup: &Setup, by: Time) -> Attempt<()> {
        while self.set_up(&self.read(&self.keys.room(), by)?, setup, by)? {}
        Ok(())
    }

    fn width(&self, by: Time) -> Attempt<u32> {
        let width = self.read(&self.keys.room(), by)?.width;
        Ok(width.ok_or_else(not_found)?.current)
    }

    fn resize(&self, resize: &mut Resize, by: Time) -> Attempt<u32> {
        loop {
            let view = self.read(&self.keys.room(), by)?;
            let old = view.width.ok_or_else(not_found)?;
            if old.change == resize.id {
                return Ok(old.current);
            }
            if (resize.unanswered).is_some_and(|revision| revision != view.width_modified) {
                let text = "etcd did not answer, and another resize has come since, so this \
                            one may or may not have been made; see its status";
                return Err(Fault::refused(ErrorKind::Unavailable, text));
            }
            let new = resize.apply(old)?;
            let earlier = resize.unanswered.replace(view.width_modified);
            if self.replace_width(&view, new, by)? {
                return Ok(new.current);
            }
            resize.unanswered = earlier;
        }
    }

    fn survey(&self, by: Time) -> Attempt<Option<Survey>> {
        let view = self.read(self.keys.all(), by)?;
        let (dead, holders): (Vec<_>, Vec<_>) =
            view.holders.iter().partition(|user| view.is_orphan(user));
        let waits = |user: &&User| view.holders.iter().all(|holder| holder.id != user.id);
        let describe = |user: &User| (user.id, user.record.clone());
        let is_exclusive = |user: &&User| user.record.mode() == Mode::Exclusive;
        Ok(view.width.map(|width| Survey {
            path: self.keys.all().into(),
            width: width.current,
            deaths: view.deaths.saturating_add(dead.len() as u64),
            recovered: view.recovered || dead.iter().any(is_exclusive),
            holders: holders.into_iter().map(describe).collect(),
            waiters: view.waiters.iter().filter(waits).map(describe).collect(),
        }))
    }

    fn is_present(&self, id: LeaseId, by: Time) -> Attempt<bool> {
        Ok(!self.leased_keys(id, by)?.is_empty())
    }

    fn remove(&self, sent: &mut bool, by: Time) -> Attempt<()> {
        let all = self.keys.all();
        loop {
            let view = self.read(all, by)?;
            if view.width.is_none() {
                return sent.then_some(()).ok_or_else(not_found);
            }
            if self.settle_orphan(&view, by)? {
                continue;
            }
            if !view.holders.is_empty() || !view.waiters.is_empty() {
                return Err(in_use());
            }
            *sent = true;
            let unchanged = Condition::no_put_since(all, view.revision);
            if (self.client).apply(&[unchanged], &[Operation::delete(all)], by)? {
                return Ok(());
            }
        }
    }

    fn waiter<'a>(&'a self, ask: Ask<'a>) -> Box<dyn Waiter + 'a> {
        Box::new(waiter::Place::new(self, ask))
    }

    fn renew(&self, turn: &Grant, by: Time) -> Attempt<()> {
        self.renew_lease(turn.lease, by)?;
        // Rule 3. A read, so that the transaction is linearizable without being written to the log.
        self.if_held(turn, &[Operation::get(&self.keys.alive(turn.lease.id))], by)
    }

    fn mark_repaired(&self, turn: &Grant, by: Time) -> Attempt<()> {
        self.if_held(turn, &[Operation::delete(&self.keys.recovered())], by)
    }

    fn release(&self, turn: &Grant, owes_repair: bool, is_repeat: bool, by: Time) -> Attempt<()> {
        let id = turn.lease.id;
        match self.if_held(turn, &self.leaving(id, owes_repair), by) {
            // An earlier attempt would have deleted the keys and left the lease. An expiry or a
            // revocation takes both, and a restore from a backup takes both or neither. Deleting
            // the gate by hand leaves the lease too, but takes the width.
            Err(Fault::LeaseGone) if is_repeat && !self.is_present(id, by)? => {
                let width = self.client.get(&self.keys.width(), by)?.entries;
                if !width.iter().any(|width| width.created < turn.fence) {
                    return Err(Fault::LeaseGone);
                }
                self.client.renew(turn.lease, by).map(drop)
            }
            released => released,
        }
    }

    fn withdraw(&self, id: LeaseId, owes_repair: bool, by: Time) -> Attempt<()> {
        // If it has been reclaimed, somebody may have made the repair since, so none is owed.
        let holds = Condition::present(&self.keys.holder(id));
        let (then, otherwise) = (self.leaving(id, owes_repair), self.leaving(id, false));
        (self.client.transact(&[holds], &then, &otherwise, by)).map(drop)
    }

    fn forget(&self, id: LeaseId) {
        // It has no keys now. If this fails or the program ends first, it runs out by itself.
        let _ = self.client.revoke(id, NEVER);
    }

    // The mark is a lease. The cluster's own ID would not do: all servers that are started with
    // etcd's defaults have the same one.
    fn leave_mark(&self, mark: u64, by: Time) -> Attempt<()> {
        self.client.grant_by_id(mark >> 1, by)
    }

    fn take_mark(&self, mark: u64, by: Time) -> Attempt<bool> {
        self.client.revoke(mark >> 1, by)
    }
}
