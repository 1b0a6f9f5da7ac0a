//! Every transaction on a gate's keys. Each call is one attempt, and is safe to repeat or to be
//! applied late, since a request that timed out may still reach the cluster.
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
mod records;
mod view;
mod width;

use std::time::Duration;

use taketurns::{ErrorKind, Mode, Result};

pub(crate) use self::keys::Keys;
pub(crate) use self::records::{MAX_WIDTH, Record, permits};
pub(crate) use self::view::{User, View};
use crate::fault::{self, Attempt, Fault};
use crate::name::Name;
use crate::sys::{self, Time};
use crate::wire::kv::{Condition, Operation, Revision};
use crate::wire::{Client, Lease, LeaseId};

pub(crate) struct Store {
    pub name: Name,
    pub keys: Keys,
    pub client: Client,
    pub cluster_timeout: Duration,
}

/// How much of the line to read with the room.
#[derive(Clone, Copy)]
pub(crate) enum Line {
    Whole,
    /// The waiter with this number, and the one before it.
    Around(Revision),
}

/// Why a claim should succeed. The cluster checks it.
#[derive(Clone, Copy)]
pub(crate) enum Ground<'a> {
    /// This view admits it, and nothing has been put in the room since.
    Admitted(&'a View),
    /// There is no holder and no earlier waiter, and the width is still that of this view.
    EmptyRoom(&'a View),
}

#[derive(Clone, Copy)]
pub(crate) struct Claim {
    pub fence: Revision,
    pub recovered: bool,
}

impl Store {
    /// Repeats `attempt` for up to the cluster timeout.
    pub fn retry<T>(&self, attempt: impl FnMut(Time) -> Attempt<T>) -> Result<T> {
        fault::retry(&self.name, sys::after(self.cluster_timeout), attempt)
    }

    pub fn read(&self, line: Line, by: Time) -> Attempt<View> {
        let outcome = match line {
            Line::Whole => self.client.get(self.keys.all(), by)?,
            Line::Around(number) => (self.client).transact([], self.reads(Some(number)), [], by)?,
        };
        View::parse(&self.keys, outcome)
    }

    fn reads(&self, number: Option<Revision>) -> [Operation; 2] {
        let room = Operation::get(&self.keys.room());
        [room, Operation::get_latest(&self.keys.line(), 2, number)]
    }

    /// Joins the line, and reads the room and the last two waiters. Returns `None` if an earlier
    /// attempt had joined.
    pub fn join(&self, id: LeaseId, record: &Record, by: Time) -> Attempt<Option<View>> {
        let key = self.keys.waiter(id);
        let is_new = [
            Condition::absent(&key),
            Condition::absent(&self.keys.holder(id)),
        ];
        let put = Operation::put(&key, &record.encode(), Some(id));
        let then = [put].into_iter().chain(self.reads(None));
        let outcome = self.client.transact(is_new, then, [], by)?;
        let joined = outcome.succeeded.then(|| View::parse(&self.keys, outcome));
        joined.transpose()
    }

    /// Writes a waiter's key again, which keeps its number and wakes the waiter behind it.
    pub fn touch(&self, id: LeaseId, waiter: &User, by: Time) -> Attempt<()> {
        let key = self.keys.waiter(id);
        let unchanged = Condition::modified_at(&key, waiter.modified);
        let put = Operation::put(&key, &waiter.record.encode(), Some(id));
        self.client.transact([unchanged], [put], [], by).map(drop)
    }

    /// Takes a turn for the waiter with `number`, or for a try. `None` if `ground` does not hold.
    pub fn claim(
        &self,
        id: LeaseId,
        record: &Record,
        number: Option<Revision>,
        ground: Ground,
        by: Time,
    ) -> Attempt<Option<Claim>> {
        let (keys, number) = (&self.keys, number.unwrap_or(0));
        let mut conditions = match ground {
            Ground::Admitted(view) => vec![
                Condition::no_put_since(&keys.room(), view.revision),
                Condition::present(&keys.width()),
            ],
            Ground::EmptyRoom(view) => vec![
                Condition::absent(&keys.holders()),
                Condition::modified_at(&keys.width(), view.width_modified),
                Condition::created_from(&keys.line(), number),
            ],
        };
        conditions.push(Condition::created_at(&keys.waiter(id), number));
        let mut then = vec![
            Operation::put(&keys.holder(id), &record.encode(), None),
            Operation::put(&keys.alive(id), "", Some(id)),
            Operation::get(&keys.recovered()),
        ];
        // Nobody can join an exclusive holder, so the one behind is left asleep until it leaves.
        if record.mode != Mode::Exclusive {
            then.push(Operation::delete(&keys.waiter(id)));
        }
        let outcome = self.client.transact(conditions, then, [], by)?;
        Ok(outcome.succeeded.then_some(Claim {
            fence: outcome.revision,
            recovered: !outcome.entries.is_empty(),
        }))
    }

    /// Renews a request's lease. A leader that has been replaced may call a live lease gone, so
    /// that is believed only once a read finds none of its keys.
    pub fn renew(&self, lease: Lease, by: Time) -> Attempt<Lease> {
        match self.client.renew(lease, by) {
            Err(Fault::LeaseGone) => {}
            renewed => return renewed,
        }
        let keys = [self.keys.waiter(lease.id), self.keys.alive(lease.id)];
        let reads = keys.map(|key| Operation::get(&key));
        let found = self.client.transact([], reads, [], by)?.entries;
        Err(match found.iter().any(|it| it.lease == lease.id) {
            true => Fault::Unavailable {
                member: "its leader".into(),
                reason: "it refused to renew a lease that still exists".into(),
            },
            false => Fault::LeaseGone,
        })
    }

    /// Fails with `LeaseGone` unless the turn is still held.
    pub fn confirm(&self, id: LeaseId, fence: Revision, by: Time) -> Attempt<()> {
        // A read, so that the transaction is linearizable without being written to the log.
        self.if_held(id, fence, Operation::get(&self.keys.alive(id)), by)
    }

    pub fn mark_repaired(&self, id: LeaseId, fence: Revision, by: Time) -> Attempt<()> {
        self.if_held(id, fence, Operation::delete(&self.keys.recovered()), by)
    }

    fn if_held(&self, id: LeaseId, fence: Revision, then: Operation, by: Time) -> Attempt<()> {
        let held = Condition::created_at(&self.keys.alive(id), fence);
        match self.client.transact([held], [then], [], by)?.succeeded {
            true => Ok(()),
            false => Err(Fault::LeaseGone),
        }
    }

    /// Ends the request `id`, whether it waits, holds or has been reclaimed. If it holds, and
    /// `owes_repair`, later turns are recovered.
    pub fn leave(&self, id: LeaseId, owes_repair: bool, by: Time) -> Attempt<()> {
        let keys = &self.keys;
        let delete = [keys.holder(id), keys.alive(id), keys.waiter(id)];
        let delete = delete.map(|key| Operation::delete(&key));
        let left = if owes_repair {
            let holds = Condition::present(&keys.holder(id));
            let mark = Operation::put(&keys.recovered(), "", None);
            let then = delete.clone().into_iter().chain([mark]);
            self.client.transact([holds], then, delete, by)
        } else {
            self.client.transact([], delete, [], by)
        };
        left.map(drop)
    }

    /// Reclaims the first orphan, or gives it its last lease (rule 3). Says whether there was one.
    pub fn settle_orphan(&self, view: &View, by: Time) -> Attempt<bool> {
        let Some(orphan) = view.holders.iter().find(|it| view.is_orphan(it)) else {
            return Ok(false);
        };
        let keys = &self.keys;
        let (holder, alive) = (keys.holder(&orphan.id), keys.alive(&orphan.id));
        let mut then = Vec::new();
        if orphan.record.term == view.term {
            then.push(Operation::delete(&holder));
            then.push(Operation::put(&keys.deaths(), "", None));
            if orphan.record.mode == Mode::Exclusive {
                then.push(Operation::put(&keys.recovered(), "", None));
            }
        } else {
            let lease = self.client.grant(orphan.record.ttl, by)?;
            let mut record = orphan.record.clone();
            record.term = lease.term;
            then.push(Operation::put(&holder, &record.encode(), None));
            then.push(Operation::put(&alive, "", Some(lease.id)));
        }
        let unchanged = Condition::modified_at(&holder, orphan.modified);
        match self.client.transact([unchanged], then, [], by) {
            // That would be the new lease, and not the caller's.
            Ok(_) | Err(Fault::LeaseGone) => Ok(true),
            Err(fault) => Err(fault),
        }
    }

    /// Deletes the gate's keys, unless somebody holds or waits. Call it until it returns true.
    /// `sent` records that an attempt may have deleted them.
    pub fn remove(&self, sent: &mut bool, by: Time) -> Attempt<bool> {
        let view = self.read(Line::Whole, by)?;
        if view.width.is_none() {
            return if *sent { Ok(true) } else { Err(not_found()) };
        }
        if self.settle_orphan(&view, by)? {
            return Ok(false);
        }
        if !view.holders.is_empty() || !view.waiters.is_empty() {
            let text =
                "it has holders or waiters; see its status, and remove it once they are done";
            return Err(Fault::refused(ErrorKind::InUse, text));
        }
        *sent = true;
        let unchanged = Condition::no_put_since(self.keys.all(), view.revision);
        let delete = Operation::delete(self.keys.all());
        Ok((self.client.transact([unchanged], [delete], [], by)?).succeeded)
    }
}

pub(crate) fn not_found() -> Fault {
    let text = "there is no such gate; check the name, or create it";
    Fault::refused(ErrorKind::NotFound, text)
}
