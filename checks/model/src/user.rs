//! What a user in a scenario can do. Each act calls the engine and keeps the ledger.

use std::cell::RefMut;
use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::Waker;
use std::time::Duration;

use crate::engine::{Ending, Engine, Grant, Interrupt, Sleep, Upgrade, Waiter, block};
use crate::epoch::unlock_and_wait;
use crate::error::{ErrorKind, Result};
use crate::explore::{self, USERS};
use crate::fixture::Fixture;
use crate::format::request::{Mode, Request};
use crate::host::identity_of;
use crate::ledger::{Entry, Ledger};
use crate::objects::Objects;
use crate::sys::{NEVER, Nanos};

pub(crate) struct User {
    pub(crate) fixture: Rc<Fixture>,
    pub(crate) engine: Engine,
    index: usize,
    slots: bool,
    grant: Option<Grant>,
    ticket: Option<Waiter>,
}

impl User {
    pub(crate) fn new(fixture: &Rc<Fixture>, index: usize, process: usize) -> Self {
        Self {
            fixture: Rc::clone(fixture),
            engine: fixture.attach(index, process),
            index,
            slots: false,
            grant: None,
            ticket: None,
        }
    }

    pub(crate) fn objects(&self) -> &Objects {
        self.fixture.objects.get_or_init(Objects::default)
    }

    /// Its engine of one of the objects' gates.
    pub(crate) fn other_gate(&self, gate: usize) -> Engine {
        self.fixture.other_gates.get_or_init(Default::default)[gate].attach(self.index)
    }

    fn ledger(&self) -> RefMut<'_, Ledger> {
        self.fixture.ledger.borrow_mut()
    }

    fn entry(&self) -> RefMut<'_, Entry> {
        RefMut::map(self.ledger(), |ledger| &mut ledger.users[self.index])
    }

    fn ask(&mut self, mode: Mode, insists: bool) -> Request {
        let strict = self.engine.patience.load(Relaxed) == 0;
        self.ledger().ask(self.index, mode, insists && strict);
        if self.slots {
            Request::new(mode).with_slots()
        } else {
            Request::new(mode)
        }
    }

    /// Enters the grant in the ledger, and uses the data that it guards.
    fn hold(&mut self, grant: Grant) -> &mut Self {
        let (mode, data) = (grant.mode(), &self.fixture.data);
        let slots: Vec<_> = self.engine.slots_of(grant).collect();
        if let (true, Mode::Permits(count)) = (self.slots, mode) {
            assert_eq!(slots.len(), count as usize, "not one slot per permit");
        }
        self.ledger()
            .grant(self.index, grant.recovered(), slots.clone());
        // Lets others run during the turn. Relaxed, so that it orders nothing.
        data.visits.fetch_add(1, Relaxed);
        match mode {
            Mode::Exclusive => data.exclusive.set(1),
            _ => _ = data.exclusive.get(),
        }
        if self.ledger().is_majority(mode) {
            data.majority.set(1);
        }
        slots
            .iter()
            .for_each(|&slot| data.slots[slot as usize].set(1));
        self.grant = Some(grant);
        self
    }

    fn hold_unless(&mut self, refusal: ErrorKind, outcome: Result<Grant>) -> bool {
        match outcome {
            Ok(grant) => _ = self.hold(grant),
            Err(error) => {
                assert_eq!(error.kind(), refusal, "{error}");
                self.withdraw();
            }
        }
        self.grant.is_some()
    }

    fn withdraw(&mut self) {
        let mut entry = self.entry();
        (entry.request, entry.insists) = (None, false);
    }

    pub(crate) fn acquire(&mut self, mode: Mode) -> &mut Self {
        let request = self.ask(mode, true);
        self.hold(self.engine.acquire(request).unwrap())
    }

    /// Acquires at a gate whose line may be full, so that it has no claim to an order.
    pub(crate) fn acquire_in_no_order(&mut self, mode: Mode) -> &mut Self {
        let request = self.ask(mode, false);
        self.hold(self.engine.acquire(request).unwrap())
    }

    /// Acquires and releases.
    pub(crate) fn visit(&mut self, mode: Mode) -> &mut Self {
        self.acquire(mode).release()
    }

    /// Acquires, unless the request is refused as wider than the gate.
    pub(crate) fn acquire_if_it_fits(&mut self, mode: Mode) -> &mut Self {
        let request = self.ask(mode, true);
        self.hold_unless(ErrorKind::TooWide, self.engine.acquire(request));
        self
    }

    pub(crate) fn try_acquire(&mut self, mode: Mode) -> &mut Self {
        let request = self.ask(mode, false);
        self.hold_unless(ErrorKind::Busy, self.engine.try_acquire(request));
        self
    }

    pub(crate) fn acquire_timeout(&mut self, mode: Mode, timeout: Nanos) -> &mut Self {
        let (request, deadline) = (self.ask(mode, false), explore::now() + timeout);
        let outcome = self
            .engine
            .acquire_timeout(request, Duration::from_nanos(timeout));
        let granted = self.hold_unless(ErrorKind::TimedOut, outcome);
        assert!(granted || explore::now() >= deadline, "timed out early");
        self
    }

    pub(crate) fn holds(&self) -> bool {
        self.grant.is_some()
    }

    /// Ends its turn, if it has one.
    pub(crate) fn release(&mut self) -> &mut Self {
        if let Some(grant) = self.grant.take() {
            self.entry().held = None;
            self.engine.release(grant);
            self.withdraw();
        }
        self
    }

    /// Turns its turn into a number, which any user may release.
    pub(crate) fn hand_out_number(&mut self) -> &mut Self {
        self.entry().held = None;
        self.fixture
            .data
            .number
            .set(self.engine.number(self.grant.take().unwrap()));
        self
    }

    fn end_number(&self, number: u64) -> bool {
        let begun = self.engine.begin_release(number);
        begun == Ending::Done || self.engine.finish_release(number, begun)
    }

    /// As [`Self::visit`], with a number that it keeps to itself.
    pub(crate) fn visit_by_number(&mut self, mode: Mode) -> &mut Self {
        let grant = self.acquire(mode).grant.take().unwrap();
        let number = self.engine.number(grant);
        self.entry().held = None;
        assert!(self.end_number(number), "a stale number ended this turn");
        self
    }

    pub(crate) fn release_number(&mut self) -> &mut Self {
        let data = &self.fixture.data;
        if self.end_number(data.number.get()) {
            data.releases.set(data.releases.get() + 1);
        }
        self
    }

    pub(crate) fn downgrade(&mut self) -> &mut Self {
        self.entry().held = Some(Mode::Shared);
        self.engine.downgrade(self.grant.as_mut().unwrap()).unwrap();
        self.fixture.data.visits.fetch_add(1, Relaxed);
        self.fixture.data.exclusive.get();
        self
    }

    /// Turns its seat into the exclusive turn, unless `deadline` comes first.
    pub(crate) fn upgrade(&mut self, deadline: Nanos) -> &mut Self {
        let seat = self.grant.unwrap();
        // It keeps the arrival of its first request, and is ahead of every waiter.
        self.entry().request = Some((Mode::Exclusive, 0));
        match Upgrade::new(&self.engine, seat).wait(deadline).unwrap() {
            Some(grant) => self.hold(grant),
            None => self,
        }
    }

    pub(crate) fn give_up_permits(&mut self) -> &mut Self {
        self.entry().held = Some(Mode::Shared);
        self.engine.give_up_permits(self.grant.as_mut().unwrap());
        self.fixture.data.exclusive.get();
        self
    }

    /// Splits `count` permits off its turn, and releases them.
    pub(crate) fn release_part(&mut self, count: u32) -> &mut Self {
        let part = self.grant.as_mut().unwrap().split(count);
        self.entry().held = self.grant.map(|rest| rest.mode());
        self.engine.release(part);
        self
    }

    /// Waits on the condition variable, and takes an exclusive turn again.
    pub(crate) fn wait_on_condvar(&mut self, deadline: Nanos) -> &mut Self {
        self.entry().held = None;
        let (epoch, mutex) = (&self.fixture.data.condvar, &self.engine);
        let grant = self.grant.take().unwrap();
        let steps = unlock_and_wait((epoch, &mutex.host), epoch.announce(), mutex, grant);
        block(deadline, steps).unwrap();
        self.acquire(Mode::Exclusive)
    }

    /// Tells the ledger that it may die as an exclusive holder of a turn taken elsewhere.
    pub(crate) fn announce_write(&mut self) {
        let _ = self.ask(Mode::Exclusive, false);
    }

    /// Takes a ticket.
    pub(crate) fn join(&mut self, mode: Mode) -> &mut Self {
        let request = self.ask(mode, true);
        self.ticket = Some(Waiter::join(&self.engine, request).unwrap());
        self.entry().joined = Some(explore::tick());
        self
    }

    pub(crate) fn poll(&mut self) -> &mut Self {
        match self.ticket.as_mut().unwrap().poll(&self.engine).unwrap() {
            Some(grant) => self.hold(grant),
            None => self,
        }
    }

    pub(crate) fn wait(&mut self) -> &mut Self {
        let mut ticket = self.ticket.take().unwrap();
        let grant = ticket.wait(&self.engine, NEVER, Interrupt::Never);
        self.hold(grant.unwrap().unwrap())
    }

    /// Waits as an async task.
    pub(crate) fn wait_as_task(&mut self) -> &mut Self {
        let mut ticket = self.ticket.take().unwrap();
        loop {
            match ticket
                .step(&self.engine, Sleep::task(Waker::noop()))
                .unwrap()
            {
                Some(grant) => return self.hold(grant),
                None => self.engine.host.sleep_as_task(),
            }
        }
    }

    /// Drops its ticket, and ends the turn if the ticket gave one.
    pub(crate) fn cancel(&mut self) -> &mut Self {
        self.entry().insists = false;
        self.ticket.take().unwrap().cancel(&self.engine);
        self.release().withdraw();
        self
    }

    /// Leaves its ticket unpolled for `span`, and so may be passed.
    pub(crate) fn neglect(&mut self, span: Nanos) -> &mut Self {
        self.entry().insists = false;
        explore::expect_stall();
        self.pause(span)
    }

    pub(crate) fn pause(&mut self, span: Nanos) -> &mut Self {
        explore::pause(span);
        self
    }

    pub(crate) fn resize(&mut self, width: u32) -> &mut Self {
        self.ledger().resizing(width);
        self.engine.resize(|_| width.into()).unwrap();
        self.ledger().resized(width);
        self
    }

    pub(crate) fn with_patience(&mut self, patience: Nanos) -> &mut Self {
        self.engine.patience.store(patience, Relaxed);
        self
    }

    pub(crate) fn with_slots(&mut self) -> &mut Self {
        self.slots = true;
        self
    }

    /// How many turns user number `user` has had.
    pub(crate) fn turns_of(&self, user: usize) -> u32 {
        self.ledger().users[user].turns
    }

    /// In a preparation only.
    pub(crate) fn die(&mut self) -> &mut Self {
        explore::die();
        self
    }

    /// Fills the first free places, up to `end`, as a live process would that stalls while joining.
    pub(crate) fn crowd(&mut self, end: usize) -> &mut Self {
        for place in &self.fixture.words.parts().2[..end] {
            let _ =
                place
                    .waiter
                    .compare_exchange(0, identity_of(USERS - 1).word(), Relaxed, Relaxed);
        }
        self
    }

    /// Makes the next turn at the owner word, and at the first seat, one that trims the reach.
    pub(crate) fn make_trimming_due(&mut self) -> &mut Self {
        let (head, seats, _) = self.fixture.words.parts();
        head.owner.turns.store(u32::MAX.into(), Relaxed);
        seats[0].claim.turns.store(u32::MAX.into(), Relaxed);
        self
    }
}
