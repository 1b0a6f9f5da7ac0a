//! The transactions on a gate's keys. Each is one attempt, and is safe to repeat or to apply late.

use std::time::Duration;

use taketurns::Mode;

use super::keys::Keys;
use super::view::{User, View};
use super::wire::{Client, Condition, Entry, Operation, Revision};
use crate::fault::{Attempt, Fault};
use crate::store::{Grant, Lease, LeaseId, Record, Setup, Width};
use crate::sys::Time;
use crate::tuning::LONGEST_TTL;

pub(super) struct Etcd {
    pub keys: Keys,
    pub client: Client,
}

/// Why a claim should succeed. The cluster checks it.
#[derive(Clone, Copy)]
pub(super) enum Ground<'a> {
    /// This view admits it, and nothing has been put in the room since.
    Admitted(&'a View),
    /// There is no holder and no earlier waiter, and the width is still that of this view.
    EmptyRoom(&'a View),
}

impl Etcd {
    /// Reads the keys under `prefix`.
    pub fn read(&self, prefix: &str, by: Time) -> Attempt<View> {
        View::parse(&self.keys, self.client.get(prefix, by)?)
    }

    /// Reads the room, the waiter with `number`, and the one before it.
    pub fn read_around(&self, number: Revision, by: Time) -> Attempt<View> {
        let outcome = (self.client).transact(&[], &self.reads(Some(number)), &[], by)?;
        View::parse(&self.keys, outcome)
    }

    fn reads(&self, number: Option<Revision>) -> [Operation; 2] {
        let room = Operation::get(&self.keys.room());
        [room, Operation::get_latest(&self.keys.line(), 2, number)]
    }

    /// Writes the width if `setup` wants another than `view` has, and says whether it tried to.
    pub fn set_up(&self, view: &View, setup: &Setup, by: Time) -> Attempt<bool> {
        match setup.replacement(view.width)? {
            Some(new) => self.replace_width(view, new, by).map(|_| true),
            None => Ok(false),
        }
    }

    pub fn replace_width(&self, view: &View, new: Width, by: Time) -> Attempt<bool> {
        let key = self.keys.width();
        let unchanged = Condition::modified_at(&key, view.width_modified);
        let put = Operation::put(&key, &new.encode(), None);
        self.client.apply(&[unchanged], &[put], by)
    }

    /// Joins the line, and reads the room and the last two waiters. Returns `None` if an earlier
    /// attempt had joined.
    pub fn join(&self, id: LeaseId, record: &Record, by: Time) -> Attempt<Option<View>> {
        let key = self.keys.waiter(id);
        let is_new = [&key, &self.keys.holder(id)].map(|key| Condition::absent(key));
        let put = Operation::put(&key, &record.encode(), Some(id));
        let [room, line] = self.reads(None);
        let outcome = self.client.transact(&is_new, &[put, room, line], &[], by)?;
        let joined = outcome.succeeded.then(|| View::parse(&self.keys, outcome));
        joined.transpose()
    }

    /// Writes a waiter's key again, which keeps its number and wakes the waiter behind it.
    pub fn touch(&self, waiter: &User, by: Time) -> Attempt<()> {
        let key = self.keys.waiter(waiter.id);
        let unchanged = Condition::modified_at(&key, waiter.modified);
        let put = Operation::put(&key, &waiter.record.encode(), Some(waiter.id));
        self.client.apply(&[unchanged], &[put], by).map(drop)
    }

    /// Takes a turn for the waiter with `number`, or for a try. `None` if `ground` does not hold.
    pub fn claim(
        &self,
        lease: Lease,
        record: Record,
        number: Option<Revision>,
        ground: Ground,
        by: Time,
    ) -> Attempt<Option<Grant>> {
        let (keys, id, number) = (&self.keys, lease.id, number.unwrap_or(0));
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
        if record.mode() != Mode::Exclusive {
            then.push(Operation::delete(&keys.waiter(id)));
        }
        let outcome = self.client.transact(&conditions, &then, &[], by)?;
        Ok(outcome.succeeded.then_some(Grant {
            lease,
            mode: record.mode(),
            fence: outcome.revision,
            slots: record.slots,
            recovered: !outcome.entries.is_empty(),
        }))
    }

    /// The keys that show that the request `id` waits or holds.
    pub fn leased_keys(&self, id: LeaseId, by: Time) -> Attempt<Vec<Entry>> {
        let reads = [self.keys.waiter(id), self.keys.alive(id)].map(|key| Operation::get(&key));
        Ok(self.client.transact(&[], &reads, &[], by)?.entries)
    }

    /// A leader that has been replaced may call a live lease gone, so that is believed only once a
    /// read finds none of its keys.
    pub fn renew_lease(&self, lease: Lease, by: Time) -> Attempt<Lease> {
        let renewed = self.client.renew(lease, by);
        if matches!(renewed, Err(Fault::LeaseGone))
            && (self.leased_keys(lease.id, by)?.iter()).any(|key| key.lease == lease.id)
        {
            return Err(Fault::Unavailable {
                member: "its leader".into(),
                reason: "it refused to renew a lease that still exists".into(),
            });
        }
        renewed
    }

    /// Does `then` if the turn is still held, and otherwise fails with `LeaseGone`.
    pub fn if_held(&self, turn: &Grant, then: &[Operation], by: Time) -> Attempt<()> {
        let held = Condition::created_at(&self.keys.alive(turn.lease.id), turn.fence);
        let is_held = self.client.apply(&[held], then, by)?;
        is_held.then_some(()).ok_or(Fault::LeaseGone)
    }

    /// The operations that end the request `id`.
    pub fn leaving(&self, id: LeaseId, owes_repair: bool) -> Vec<Operation> {
        let keys = &self.keys;
        let own = [keys.holder(id), keys.alive(id), keys.waiter(id)];
        let mark = owes_repair.then(|| Operation::put(&keys.recovered(), "", None));
        (own.iter().map(|key| Operation::delete(key)).chain(mark)).collect()
    }

    /// Reclaims the first orphan, or gives it its last lease (rule 3). Says whether there was one.
    pub fn settle_orphan(&self, view: &View, by: Time) -> Attempt<bool> {
        let Some(orphan) = view.holders.iter().find(|user| view.is_orphan(user)) else {
            return Ok(false);
        };
        let keys = &self.keys;
        let (holder, mut record) = (keys.holder(orphan.id), orphan.record.clone());
        let mut then = Vec::new();
        if record.term == view.term {
            then.push(Operation::delete(&holder));
            then.push(Operation::put(&keys.deaths(), "", None));
            if record.mode() == Mode::Exclusive {
                then.push(Operation::put(&keys.recovered(), "", None));
            }
        } else {
            let ttl = LONGEST_TTL.min(Duration::from_secs(record.ttl));
            let lease = self.client.grant(ttl, by)?;
            record.term = lease.term;
            then.push(Operation::put(&holder, &record.encode(), None));
            then.push(Operation::put(&keys.alive(orphan.id), "", Some(lease.id)));
        }
        let unchanged = Condition::modified_at(&holder, orphan.modified);
        match self.client.apply(&[unchanged], &then, by) {
            // That would be the new lease, and not the caller's.
            Ok(_) | Err(Fault::LeaseGone) => Ok(true),
            Err(fault) => Err(fault),
        }
    }
}
