//! Getting a turn: joining the line, watching what is in the way, and claiming.
//!
//! The front watches the room. Any other waiter watches the nearest one ahead that fits the width,
//! so a handover wakes the waiter that enters, and then the one that becomes the front. An exclusive
//! request stays in the line until its turn is over; the one behind then claims without reading.
//!
//! A waiter that does not fit watches the width, and touches its own key so that the one behind looks
//! past it. After any failure the waiter reads again, which also finds a claim whose answer was lost.

use std::mem;
use std::sync::atomic::Ordering::Relaxed;

use taketurns::Mode;

use super::steps::{Etcd, Ground};
use super::view::{User, View};
use super::wire::{Revision, Watch};
use crate::fault::{Attempt, Fault};
use crate::store::{Ask, Grant, Lease, LeaseId, Store, Waiter, busy, permits};
use crate::sys::{self, Time};
use crate::tuning::RETRY_PAUSE;

/// What has to change before the waiter can move.
#[derive(PartialEq, Eq)]
enum Obstacle {
    Room,
    /// A waiter ahead or the width, and when it was last written.
    Key(String, Revision),
}

/// A request's place in the line.
pub(super) struct Place<'a> {
    etcd: &'a Etcd,
    ask: Ask<'a>,
    lease: Option<Lease>,
    /// The lease has run out or its key was deleted, so the request starts again at the back.
    lapsed: bool,
    number: Option<Revision>,
    checked: bool,
    watch: Option<(Obstacle, Watch)>,
}

impl Waiter for Place<'_> {
    fn advance(&mut self, by: Time) -> Attempt<Option<Grant>> {
        match self.step(by) {
            Err(Fault::LeaseGone) => self.lapsed = true,
            outcome => return outcome.inspect_err(|_| self.watch = None),
        }
        Ok(None)
    }

    fn id(&self) -> Option<LeaseId> {
        self.lease.map(|lease| lease.id)
    }
}

impl<'a> Place<'a> {
    pub fn new(etcd: &'a Etcd, ask: Ask<'a>) -> Self {
        Self {
            etcd,
            ask,
            lease: None,
            lapsed: false,
            number: None,
            checked: false,
            watch: None,
        }
    }

    fn step(&mut self, by: Time) -> Attempt<Option<Grant>> {
        let (etcd, mode) = (self.etcd, self.ask.mode);
        if let Some(lease) = self.lease.filter(|_| self.lapsed) {
            // A claim whose answer was lost would otherwise be taken for a death.
            etcd.withdraw(lease.id, false, by)?;
            (self.lease, self.number, self.watch) = (None, None, None);
        }
        self.lapsed = false;
        let mut view = self.read(by)?;
        if let Some(holder) = self.find_me(&view.holders) {
            // Not renewed here: only a renewal from before the read is confirmed by it.
            let lease = self.lease.filter(|_| view.has_own_lease(holder));
            return Ok(Some(Grant {
                lease: lease.ok_or(Fault::LeaseGone)?,
                mode,
                fence: holder.created,
                slots: holder.record.slots.clone(),
                recovered: view.recovered,
            }));
        }
        let me = self.find_me(&view.waiters);
        self.number = me.map(|me| me.created);
        if !self.ask.is_try && me.is_none() {
            return Err(Fault::LeaseGone);
        }
        let is_set_up = view.width.is_some() && self.ask.setup.is_done.load(Relaxed);
        if !is_set_up && etcd.set_up(&view, self.ask.setup, by)? {
            return Ok(None);
        }
        if !mem::replace(&mut self.checked, true) {
            self.ask.check(view.current_width())?;
        }

        if !view.fits(mode) {
            if let Some(me) = me.filter(|me| me.modified < view.width_modified) {
                etcd.touch(me, by)?;
            }
            let width = Obstacle::Key(etcd.keys.width(), view.width_modified);
            return self.wait_for(width, view, by);
        }
        if self.number.is_some() && self.ahead(&view).any(|user| !view.fits(user.record.mode())) {
            // Only the nearest was read, and somebody further ahead may fit.
            let whole = etcd.read(etcd.keys.all(), by)?;
            if whole.width_modified != view.width_modified || self.find_me(&whole.waiters).is_none()
            {
                return Ok(None);
            }
            view = whole;
        }
        let ahead = self
            .ahead(&view)
            .rfind(|user| view.fits(user.record.mode()));
        if let Some(ahead) = ahead {
            let key = Obstacle::Key(etcd.keys.waiter(ahead.id), ahead.modified);
            self.wait_for(key, view, by)
        } else if etcd.settle_orphan(&view, by)? {
            Ok(None)
        } else if view.admits(mode) {
            self.claim(Ground::Admitted(&view), by)
        } else {
            self.wait_for(Obstacle::Room, view, by)
        }
    }

    /// The lease, granted or renewed if need be.
    fn lease(&mut self, by: Time) -> Attempt<Lease> {
        let lease = match self.lease {
            None => self.etcd.client.grant(self.ask.ttl, by)?,
            Some(lease) if lease.is_due() => self.etcd.renew_lease(lease, by)?,
            Some(lease) => lease,
        };
        Ok(*self.lease.insert(lease))
    }

    /// Joins the line if that is still to do. A try needs no lease until it claims.
    fn read(&mut self, by: Time) -> Attempt<View> {
        if !self.ask.is_try || self.lease.is_some() {
            let lease = self.lease(by)?;
            if let Some(number) = self.number {
                return self.etcd.read_around(number, by);
            }
            if !self.ask.is_try {
                let record = self.ask.record(lease, Vec::new());
                if let Some(view) = self.etcd.join(lease.id, &record, by)? {
                    return Ok(view);
                }
            }
        }
        self.etcd.read(self.etcd.keys.all(), by)
    }

    fn find_me<'v>(&self, users: &'v [User]) -> Option<&'v User> {
        users.iter().find(|user| Some(user.id) == self.id())
    }

    /// For a try, that is everybody.
    fn ahead<'v>(&self, view: &'v View) -> impl DoubleEndedIterator<Item = &'v User> + use<'v> {
        let number = self.number.unwrap_or(Revision::MAX);
        (view.waiters.iter()).filter(move |user| user.created < number)
    }

    fn claim(&mut self, ground: Ground, by: Time) -> Attempt<Option<Grant>> {
        let lease = self.lease(by)?;
        let count = permits(self.ask.mode) * u32::from(self.ask.wants_slots);
        let slots = match ground {
            Ground::Admitted(view) => view.free_slots(count),
            Ground::EmptyRoom(_) => (0..count).collect(),
        };
        let record = self.ask.record(lease, slots);
        self.etcd.claim(lease, record, self.number, ground, by)
    }

    /// Sleeps until `obstacle` may have changed since `view`, and keeps the lease meanwhile.
    fn wait_for(&mut self, obstacle: Obstacle, mut view: View, by: Time) -> Attempt<Option<Grant>> {
        if self.ask.is_try {
            return Err(busy());
        }
        let Etcd { keys, client } = self.etcd;
        let mut watch = match (self.watch.take(), &obstacle) {
            (Some((watched, watch)), _) if watched == obstacle => watch,
            (_, Obstacle::Room) => client.watch(&keys.room(), by)?,
            (_, Obstacle::Key(key, _)) => client.watch(key, by)?,
        };
        // The watch does not report what happened before its start.
        if !self.ask.caller.will_block(watch.interrupter())
            || (watch.start > view.revision && !self.is_unchanged(&obstacle, by)?)
        {
            self.watch = Some((obstacle, watch));
            return Ok(None);
        }
        let mut lease = self.lease(by)?;
        let mut check_at = sys::after(lease.ttl);
        loop {
            let Some(events) = watch.next(client, lease.renew_at()) else {
                self.ask.caller.pause(RETRY_PAUSE);
                return Ok(None);
            };
            if events.iter().any(|event| event.kv.modified > view.revision) {
                if self.may_leave_room_empty(&obstacle, &view) {
                    return self.claim(Ground::EmptyRoom(&view), by);
                }
                if obstacle != Obstacle::Room || !view.apply_releases(keys, &events) {
                    self.watch = Some((obstacle, watch));
                    return Ok(None);
                }
                if view.admits(self.ask.mode) {
                    return self.claim(Ground::Admitted(&view), by);
                }
            }
            lease = self.lease(by)?;
            // A watch on a stopped member or a dead connection is silent, so it is not trusted
            // for longer than a lease.
            if watch.member != client.member() {
                return Ok(None);
            }
            if sys::now() >= check_at {
                if !self.is_unchanged(&obstacle, by)? {
                    return Ok(None);
                }
                check_at = sys::after(lease.ttl);
            }
        }
    }

    /// Whether `obstacle` is a request that most likely had the room to itself when it goes.
    fn may_leave_room_empty(&self, obstacle: &Obstacle, view: &View) -> bool {
        let Obstacle::Key(key, _) = obstacle else {
            return false;
        };
        let ahead = (view.waiters.iter()).find(|user| self.etcd.keys.waiter(user.id) == *key);
        ahead.is_some_and(|user| user.record.mode() == Mode::Exclusive)
    }

    /// A check that does not make the server go through the line. The room has none.
    fn is_unchanged(&self, obstacle: &Obstacle, by: Time) -> Attempt<bool> {
        let Obstacle::Key(key, modified) = obstacle else {
            return Ok(false);
        };
        let found = self.etcd.client.get(key, by)?.entries;
        Ok((found.first()).is_some_and(|entry| entry.modified == *modified))
    }
}
