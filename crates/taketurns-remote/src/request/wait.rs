//! Getting a turn: joining the line, watching what is in the way, and claiming.
//!
//! The front watches the room. Any other waiter watches the nearest one ahead that fits the width,
//! so a handover wakes the waiter that enters, and then the one that becomes the front. An exclusive
//! request stays in the line until its turn is over; the one behind then claims without reading.
//!
//! A waiter that does not fit watches the width, and touches its own key so that the one behind looks
//! past it. After any failure the waiter reads again, which also finds a claim whose answer was lost.

use std::ops::ControlFlow::{self, Break, Continue};

use taketurns::{ErrorKind, Mode, Request, Result, remote};

use super::{Grant, Kind, Link};
use crate::fault::{Attempt, Fault, Outage};
use crate::handle::Handle;
use crate::store::{Claim, Ground, Line, Record, Store, User, View, permits};
use crate::sys::{self, NEVER, Time};
use crate::tuning::RETRY_PAUSE;
use crate::wire::kv::Revision;
use crate::wire::{Lease, Watch};

/// As for a local gate.
const MOST_SLOTS: u32 = 1024;

/// Either the turn, or a reason to read again.
type Step = Attempt<ControlFlow<Grant>>;

/// What has to change before the waiter can move.
#[derive(PartialEq, Eq)]
enum Obstacle {
    Room,
    /// A waiter ahead or the width, and when it was last written.
    Key(String, Revision),
}

pub(super) struct Waiter<'a> {
    handle: &'a Handle,
    store: &'a Store,
    link: &'a Link,
    mode: Mode,
    wants_slots: bool,
    kind: Kind,
    /// When a try gives up on the cluster.
    by: Time,
    lease: Option<Lease>,
    /// The lease has run out or its key was deleted, so the request starts again at the back.
    lapsed: bool,
    number: Option<Revision>,
    validated: bool,
    watch: Option<(Obstacle, Watch)>,
    outage: Outage,
}

impl<'a> Waiter<'a> {
    pub fn new(handle: &'a Handle, link: &'a Link, request: Request, kind: Kind) -> Self {
        Self {
            handle,
            store: &handle.store,
            link,
            mode: remote::mode(request),
            wants_slots: remote::wants_slots(request),
            kind,
            by: match kind {
                Kind::Try => sys::after(handle.store.cluster_timeout),
                Kind::Wait => NEVER,
            },
            lease: None,
            lapsed: false,
            number: None,
            validated: false,
            watch: None,
            outage: Outage::default(),
        }
    }

    pub fn into_lease(self) -> Option<Lease> {
        self.lease
    }

    /// Returns `None` if the caller has cancelled.
    pub fn wait(&mut self) -> Result<Option<Grant>> {
        while !self.link.lock().ending {
            match self.step() {
                // A turn starts with most of its lease. The next step renews, and finds it again.
                Ok(Break(_)) if self.lease.is_some_and(|it| it.is_due()) => {}
                Ok(Break(grant)) => return Ok(Some(grant)),
                Ok(Continue(())) => {}
                Err(Fault::LeaseGone) => self.lapsed = true,
                Err(fault) => {
                    self.watch = None;
                    let pause = self.outage.note(&self.store.name, fault)?;
                    if sys::until(self.by) <= pause {
                        return Err(self.outage.error(&self.store.name));
                    }
                    self.link.lock().outage = Some(self.outage.describe());
                    drop(self.link.wait(sys::after(pause), |it| it.ending));
                }
            }
        }
        Ok(None)
    }

    fn step(&mut self) -> Step {
        if let Some(lease) = self.lease.filter(|_| self.lapsed) {
            // A claim whose answer was lost would otherwise be taken for a death.
            self.store.leave(lease.id, false, self.by)?;
            (self.lease, self.number, self.watch) = (None, None, None);
        }
        self.lapsed = false;
        let mut view = self.read()?;
        if let Some(holder) = self.find_me(&view.holders) {
            if !view.has_own_lease(holder) {
                return Err(Fault::LeaseGone);
            }
            let (fence, recovered) = (holder.created, view.recovered);
            let (claim, slots) = (Claim { fence, recovered }, holder.record.slots.clone());
            // Not renewed here: only a renewal from before the read is confirmed by it.
            let lease = self.lease.ok_or(Fault::LeaseGone)?;
            return Ok(Break(self.grant(lease, claim, slots)));
        }
        let me = self.find_me(&view.waiters);
        self.number = me.map(|it| it.created);
        if self.kind == Kind::Wait && me.is_none() {
            return Err(Fault::LeaseGone);
        }
        if !self.handle.prepare(&view, self.by)? {
            return Ok(Continue(()));
        }
        self.validate(&view)?;

        if !view.fits(self.mode) {
            if let Some(me) = me.filter(|it| it.modified < view.width_modified) {
                self.store.touch(self.lease()?.id, me, self.by)?;
            }
            let width = Obstacle::Key(self.store.keys.width(), view.width_modified);
            return self.wait_for(width, view);
        }
        if self.number.is_some() && self.ahead(&view).any(|it| !view.fits(it.record.mode)) {
            // Only the nearest was read, and somebody further ahead may fit.
            let whole = self.store.read(Line::Whole, self.by)?;
            if whole.width_modified != view.width_modified || self.find_me(&whole.waiters).is_none()
            {
                return Ok(Continue(()));
            }
            view = whole;
        }
        let ahead = self.ahead(&view).rfind(|it| view.fits(it.record.mode));
        if let Some(ahead) = ahead {
            let key = Obstacle::Key(self.store.keys.waiter(&ahead.id), ahead.modified);
            self.wait_for(key, view)
        } else if self.store.settle_orphan(&view, self.by)? {
            Ok(Continue(()))
        } else if view.admits(self.mode) {
            self.claim(Ground::Admitted(&view))
        } else {
            self.wait_for(Obstacle::Room, view)
        }
    }

    /// The lease, granted or renewed if need be.
    fn lease(&mut self) -> Attempt<Lease> {
        let lease = match self.lease {
            None => self.store.client.grant(self.handle.ttl, self.by)?,
            Some(lease) if lease.is_due() => self.store.renew(lease, self.by)?,
            Some(lease) => lease,
        };
        Ok(*self.lease.insert(lease))
    }

    /// Joins the line if that is still to do. A try needs no lease until it claims.
    fn read(&mut self) -> Attempt<View> {
        if self.kind == Kind::Wait || self.lease.is_some() {
            let lease = self.lease()?;
            if let Some(number) = self.number {
                return self.store.read(Line::Around(number), self.by);
            }
            if self.kind == Kind::Wait {
                let record = self.record(lease, Vec::new());
                if let Some(view) = self.store.join(lease.id, &record, self.by)? {
                    return Ok(view);
                }
            }
        }
        self.store.read(Line::Whole, self.by)
    }

    fn find_me<'v>(&self, users: &'v [User]) -> Option<&'v User> {
        let id = self.lease?.id.to_string();
        users.iter().find(|it| it.id == id)
    }

    /// For a try, that is everybody.
    fn ahead<'v>(&self, view: &'v View) -> impl DoubleEndedIterator<Item = &'v User> + use<'v> {
        let number = self.number.unwrap_or(Revision::MAX);
        view.waiters.iter().filter(move |it| it.created < number)
    }

    /// Refuses a request that the gate as it arrives could never grant.
    fn validate(&mut self, view: &View) -> Attempt<()> {
        let (count, width) = (permits(self.mode), view.current_width());
        if std::mem::replace(&mut self.validated, true) {
            Ok(())
        } else if count > width && width != 0 {
            let text = format!(
                "{count} permits were asked for, but its width is {width}; \
                 ask for fewer, or widen it"
            );
            Err(Fault::refused(ErrorKind::TooWide, text))
        } else if self.wants_slots && width.max(count) > MOST_SLOTS {
            let text =
                format!("it gives slots only up to a width of {MOST_SLOTS}; ask without slots");
            Err(Fault::refused(ErrorKind::InvalidInput, text))
        } else {
            Ok(())
        }
    }

    fn record(&self, lease: Lease, slots: Vec<u32>) -> Record {
        Record {
            mode: self.mode,
            slots,
            host: sys::host_name(),
            pid: std::process::id(),
            label: self.handle.label.clone(),
            since_ms: sys::wall_clock_ms(),
            ttl: lease.ttl,
            term: lease.term,
        }
    }

    fn claim(&mut self, ground: Ground) -> Step {
        let lease = self.lease()?;
        let count = permits(self.mode) * u32::from(self.wants_slots);
        let slots = match ground {
            Ground::Admitted(view) => view.free_slots(count),
            Ground::EmptyRoom(_) => (0..count).collect(),
        };
        let record = self.record(lease, slots);
        let claim = (self.store).claim(lease.id, &record, self.number, ground, self.by)?;
        Ok(match claim {
            Some(claim) => Break(self.grant(lease, claim, record.slots)),
            None => Continue(()),
        })
    }

    fn grant(&self, lease: Lease, claim: Claim, slots: Vec<u32>) -> Grant {
        Grant {
            id: lease.id,
            mode: self.mode,
            fence: claim.fence,
            slots,
            recovered: claim.recovered,
            ttl: lease.ttl,
        }
    }

    /// Sleeps until `obstacle` may have changed since `view`, and keeps the lease meanwhile.
    fn wait_for(&mut self, obstacle: Obstacle, mut view: View) -> Step {
        if self.kind == Kind::Try {
            let text = "it is busy; wait for a turn, or try again later";
            return Err(Fault::refused(ErrorKind::Busy, text));
        }
        let (client, keys) = (&self.store.client, &self.store.keys);
        let mut watch = match self.watch.take().filter(|it| it.0 == obstacle) {
            Some((_, watch)) => watch,
            None => match &obstacle {
                Obstacle::Room => client.watch(&keys.room(), self.by)?,
                Obstacle::Key(key, _) => client.watch(key, self.by)?,
            },
        };
        self.outage = Outage::default();
        let is_ending = self.link.update(|state| {
            (state.number, state.outage) = (self.number, None);
            state.watch = Some(watch.interrupter());
            state.ending
        });
        // The watch does not report what happened before its start.
        if is_ending || (watch.start > view.revision && !self.is_unchanged(&obstacle)?) {
            self.watch = Some((obstacle, watch));
            return Ok(Continue(()));
        }
        let mut lease = self.lease()?;
        let mut check_at = sys::after(lease.ttl);
        loop {
            let Some(events) = watch.next(client, lease.renew_at()) else {
                drop(self.link.wait(sys::after(RETRY_PAUSE), |it| it.ending));
                return Ok(Continue(()));
            };
            if events.iter().any(|it| it.revision > view.revision) {
                if self.may_leave_room_empty(&obstacle, &view) {
                    return self.claim(Ground::EmptyRoom(&view));
                }
                if obstacle != Obstacle::Room || !view.apply_releases(keys, &events) {
                    self.watch = Some((obstacle, watch));
                    return Ok(Continue(()));
                }
                if view.admits(self.mode) {
                    return self.claim(Ground::Admitted(&view));
                }
            }
            lease = self.lease()?;
            // A watch on a stopped member or a dead connection is silent, so it is not trusted
            // for longer than a lease.
            if watch.member != client.member() {
                return Ok(Continue(()));
            }
            if sys::now() >= check_at {
                if !self.is_unchanged(&obstacle)? {
                    return Ok(Continue(()));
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
        let is_it = |it: &User| self.store.keys.waiter(&it.id) == *key;
        (view.waiters.iter()).any(|it| is_it(it) && it.record.mode == Mode::Exclusive)
    }

    /// A check that does not make the server go through the line. The room has none.
    fn is_unchanged(&self, obstacle: &Obstacle) -> Attempt<bool> {
        let Obstacle::Key(key, modified) = obstacle else {
            return Ok(false);
        };
        let found = self.store.client.get(key, self.by)?.entries;
        Ok(found.first().is_some_and(|it| it.modified == *modified))
    }
}
