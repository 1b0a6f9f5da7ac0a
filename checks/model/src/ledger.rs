//! The promises, judged from what the users say they are doing. Nothing here reads the gate.

use crate::explore::{self, USERS};
use crate::format::request::Mode;

#[derive(Clone, Default)]
pub(crate) struct Entry {
    /// From the start of a request until its release has returned: the mode, and the tick.
    pub(crate) request: Option<(Mode, u64)>,
    /// Whether it is owed its place in the order: it has no patience, and will not give up.
    pub(crate) insists: bool,
    /// The tick by which it had joined the line, if it knows. Its first sleep shows that too.
    pub(crate) joined: Option<u64>,
    /// The most that the width can have been during its request.
    pub(crate) widest: u32,
    /// From the return of the grant until the call of the release.
    pub(crate) held: Option<Mode>,
    pub(crate) slots: Vec<u32>,
    pub(crate) turns: u32,
}

pub(crate) struct Ledger {
    pub(crate) users: [Entry; USERS],
    /// The most that the width can be now, and the least and the most it has ever been.
    width: u32,
    narrowest: u32,
    widest: u32,
}

fn weight(mode: Mode) -> u32 {
    match mode {
        Mode::Permits(count) => count,
        Mode::Exclusive | Mode::Shared => 0,
    }
}

impl Ledger {
    pub(crate) fn new(width: u32) -> Self {
        Self {
            users: Default::default(),
            width,
            narrowest: width,
            widest: width,
        }
    }

    pub(crate) fn ask(&mut self, user: usize, mode: Mode, insists: bool) {
        explore::with_me(|me| me.first_sleep = None);
        let entry = &mut self.users[user];
        entry.request = Some((mode, explore::tick()));
        (entry.insists, entry.joined, entry.widest) = (insists, None, self.width);
    }

    /// One user at a time may resize. It calls this before, and [`Self::resized`] after.
    pub(crate) fn resizing(&mut self, width: u32) {
        self.width = self.width.max(width);
        (self.narrowest, self.widest) = (self.narrowest.min(width), self.widest.max(width));
        self.users
            .iter_mut()
            .for_each(|entry| entry.widest = entry.widest.max(width));
    }

    pub(crate) fn resized(&mut self, width: u32) {
        self.width = width;
    }

    pub(crate) fn grant(&mut self, user: usize, recovered: bool, slots: Vec<u32>) {
        let (mode, asked) = self.users[user].request.unwrap();
        self.check_exclusion(user, mode, &slots);
        self.check_order(user, mode, asked);
        self.check_report(recovered);
        let entry = &mut self.users[user];
        (entry.held, entry.insists, entry.slots) = (Some(mode), false, slots);
        entry.turns += 1;
    }

    fn others(&self, user: usize) -> impl Iterator<Item = (usize, &Entry)> {
        let all = self.users.iter().enumerate();
        all.filter(move |&(other, _)| other != user && !explore::user(other).is_dead())
    }

    fn check_exclusion(&self, user: usize, mode: Mode, slots: &[u32]) {
        let (mut permits, mut width) = (weight(mode), self.users[user].widest);
        let below = |&slot: &u32| slot < width;
        assert!(slots.iter().all(below), "slots {slots:?} at width {width}");
        for (other, entry) in self.others(user) {
            let Some(held) = entry.held else { continue };
            assert!(
                mode != Mode::Exclusive && held != Mode::Exclusive,
                "user {user} got {mode:?} while user {other} holds {held:?}"
            );
            let twice = slots.iter().find(|slot| entry.slots.contains(slot));
            assert_eq!(twice, None, "users {user} and {other} have the same slot");
            permits += weight(held);
            // Its grant may have been the later one, though it returned first.
            if entry
                .request
                .is_some_and(|request| request.1 > self.users[user].request.unwrap().1)
            {
                width = width.max(entry.widest);
            }
        }
        assert!(
            weight(mode) == 0 || permits <= width,
            "{permits} permits are held at width {width}"
        );
    }

    /// Only turns that cannot overlap have an order that shows from outside.
    fn check_order(&self, user: usize, mode: Mode, asked: u64) {
        for (other, entry) in self.others(user).filter(|(_, entry)| entry.insists) {
            let (wanted, state) = (entry.request.unwrap().0, explore::user(other));
            let conflicts = [mode, wanted].contains(&Mode::Exclusive)
                || weight(mode) + weight(wanted) > self.widest;
            let excused = state.was_stopped || weight(wanted) > self.narrowest;
            let earlier = entry
                .joined
                .or(state.first_sleep)
                .is_some_and(|at| at < asked);
            assert!(
                !(earlier && conflicts) || excused,
                "user {user} got {mode:?} ahead of user {other}, who was waiting for {wanted:?}"
            );
        }
    }

    fn check_report(&self, recovered: bool) {
        let dead = || {
            (0..USERS)
                .filter(|&user| explore::user(user).is_dead())
                .map(|user| &self.users[user])
        };
        let must = dead().any(|entry| entry.held == Some(Mode::Exclusive));
        let may = dead().any(|entry| matches!(entry.request, Some((Mode::Exclusive, _))));
        assert!(
            recovered || !must,
            "the death of an exclusive holder was not reported"
        );
        assert!(
            may || !recovered,
            "a death was reported, and no exclusive holder died"
        );
    }

    /// Whether no other turn with permits can overlap one of `mode`, among those that say yes.
    pub(crate) fn is_majority(&self, mode: Mode) -> bool {
        self.narrowest == self.widest && 2 * weight(mode) > self.widest
    }
}
