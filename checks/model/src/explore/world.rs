//! The state of one run: who can move, what time it is, and who goes next.
//!
//! The clock moves only when a timer fires, and never past the *horizon*. That starts less than a
//! millisecond away, short of any backstop timer, so in a calm run a lost wake-up is a deadlock.
//! A death or a stall moves it to one second away, the time that recovery is promised to take.

use std::cell::RefCell;
use std::panic::Location;

use super::choices::{Choices, Kind};

pub(super) type Nanos = u64;
const MICROSECOND: Nanos = 1_000;
pub(super) const MILLISECOND: Nanos = 1_000_000;

/// The most users in a run, with the one who inspects the gate at the end.
pub(crate) const USERS: usize = 5;

const START: Nanos = 6_000 * MILLISECOND;
const CALM: Nanos = 900 * MICROSECOND;
const RECOVERY: Nanos = 1_000 * MILLISECOND;
/// A timer may fire while others could run only if it is this near, and only this often. More would
/// amount to stopping them.
const NEAR: Nanos = 10 * MILLISECOND;
const EARLY_TIMERS: u32 = 4;
const MOST_STEPS: usize = 200_000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Trouble {
    Kill,
    /// For a second, or until any earlier step.
    Stop,
}

#[derive(Clone, Copy)]
pub(crate) struct Rules {
    pub(crate) trouble: Trouble,
    /// How many kills or stops a run may have, and whom they may befall.
    pub(crate) troubles: u32,
    pub(crate) victims: &'static [usize],
    /// Whether the others must finish while a victim is stopped.
    pub(crate) unhindered: bool,
    /// For this long nothing is explored, so that waiters can reach their long intervals.
    pub(crate) warm_up: Nanos,
    /// Whether the stand-in for spinning makes the wake-ups and sleeps that are only for speed.
    pub(crate) eager: bool,
}

impl Rules {
    pub(crate) const CALM: Self = Self {
        trouble: Trouble::Kill,
        troubles: 0,
        victims: &[],
        unhindered: false,
        warm_up: 0,
        eager: false,
    };
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum State {
    Ready,
    Asleep { word: usize, until: Nanos },
    Paused { until: Nanos },
    Stopped { until: Nanos },
    Dead,
    Done,
}

#[derive(Clone, Copy)]
pub(crate) struct UserState {
    pub(super) state: State,
    pub(super) timed_out: bool,
    pub(crate) was_stopped: bool,
    /// The tick of its first sleep since this was cleared.
    pub(crate) first_sleep: Option<u64>,
    pub(crate) last_seat: usize,
}

impl UserState {
    const FRESH: Self = Self {
        state: State::Done,
        timed_out: false,
        was_stopped: false,
        first_sleep: None,
        last_seat: 0,
    };

    pub(crate) fn is_dead(&self) -> bool {
        self.state == State::Dead
    }

    fn due(&self) -> Option<Nanos> {
        match self.state {
            State::Asleep { until, .. } | State::Paused { until } | State::Stopped { until } => {
                Some(until)
            }
            State::Ready | State::Dead | State::Done => None,
        }
    }
}

pub(super) struct World {
    pub(super) weak: bool,
    /// Whether the scheduler is running the users, rather than one of them running alone.
    pub(super) together: bool,
    pub(super) users: [UserState; USERS],
    pub(super) current: usize,
    /// Who has been picked to follow `current`.
    next: Option<usize>,
    pub(super) now: Nanos,
    pub(super) horizon: Nanos,
    pub(super) choices: Choices,
    pub(super) rules: Rules,
    early_timers: u32,
    ticks: u64,
    pub(super) steps: Vec<(usize, Nanos, &'static Location<'static>)>,
}

thread_local! {
    static WORLD: RefCell<World> = const { RefCell::new(World::new()) };
}

pub(super) fn with_world<R>(work: impl FnOnce(&mut World) -> R) -> R {
    WORLD.with_borrow_mut(work)
}

/// The schedule of the current run, for the report of a failure.
pub(crate) fn story() -> String {
    WORLD.with(|world| {
        let Ok(world) = world.try_borrow() else {
            return String::new();
        };
        let stretches = world.steps.chunk_by(|a, b| a.0 == b.0).take(60).map(|steps| {
            let (user, now, at) = steps[steps.len() - 1];
            let file = at.file().rsplit('/').next().unwrap_or_default();
            let (count, line, time) = (steps.len(), at.line(), (now - START) / MICROSECOND);
            format!("  user {user} gets {count} steps on, to just before {file}:{line}, at {time} us\n")
        });
        let states = world.users.map(|user| (user.state, user.was_stopped));
        format!("{}  (state, was stopped): {states:?}", stretches.collect::<String>())
    })
}

impl World {
    const fn new() -> Self {
        Self {
            weak: false,
            together: false,
            users: [UserState::FRESH; USERS],
            current: 0,
            next: None,
            now: START,
            horizon: START + CALM,
            choices: Choices::every(0),
            rules: Rules::CALM,
            early_timers: 0,
            ticks: 0,
            steps: Vec::new(),
        }
    }

    pub(super) fn reset(&mut self, weak: bool, rules: Rules) {
        let Self {
            choices, mut steps, ..
        } = std::mem::replace(self, Self::new());
        steps.clear();
        (self.weak, self.rules, self.choices, self.steps) = (weak, rules, choices, steps);
    }

    pub(super) fn tick(&mut self) -> u64 {
        self.ticks += 1;
        self.ticks
    }

    pub(super) fn allow_recovery(&mut self) {
        self.horizon = self.horizon.max(self.now + RECOVERY);
    }

    pub(super) fn kill(&mut self, user: usize) {
        self.users[user].state = State::Dead;
        self.allow_recovery();
    }

    pub(super) fn pause(&mut self, span: Nanos) {
        let until = self.now + span;
        self.users[self.current].state = State::Paused { until };
        self.horizon = self.horizon.max(until + CALM);
    }

    fn is_warm(&self) -> bool {
        !self.weak && self.now >= START + self.rules.warm_up
    }

    /// One of the users that `fits`. Unless the kind is `Free`, it may also be none.
    fn pick(&mut self, kind: Kind, fits: impl Fn(usize, &UserState) -> bool) -> Option<usize> {
        let users = self.users;
        let mut all = (0..USERS).filter(|&user| fits(user, &users[user]));
        let (count, optional) = (all.clone().count(), usize::from(kind != Kind::Free));
        if count == 0 || !self.is_warm() {
            return all.next();
        }
        all.nth(
            self.choices
                .choose(kind, count + optional)
                .checked_sub(optional)?,
        )
    }

    pub(super) fn wake_one(&mut self, address: usize) -> Option<usize> {
        let user = self.pick(
            Kind::Free,
            |_, user| matches!(user.state, State::Asleep { word, .. } if word == address),
        )?;
        (self.users[user].state, self.users[user].timed_out) = (State::Ready, false);
        Some(user)
    }

    /// Decides what happens before the current user's next step. True if it must be suspended.
    pub(super) fn before_step(
        &mut self,
        at: &'static Location<'static>,
    ) -> Result<bool, &'static str> {
        let me = self.current;
        self.steps.push((me, self.now, at));
        if self.steps.len() > MOST_STEPS {
            return Err("livelock: the users keep running and get nowhere");
        }
        if !self.together || !self.is_warm() {
            return Ok(false);
        }
        let exposed = self.rules.troubles > 0 && self.rules.victims.contains(&me);
        if exposed
            && self.choices.offers(Kind::Trouble)
            && self.choices.choose(Kind::Trouble, 2) == 1
        {
            self.kill_or_stop(me);
            return Ok(true);
        }
        if self.choices.offers(Kind::Preemption) {
            self.next = self.pick(Kind::Preemption, |user, other| {
                user != me && other.state == State::Ready
            });
        }
        if self.next.is_none() && self.choices.offers(Kind::Timer) {
            self.next = self.fire_early();
        }
        Ok(self.next.is_some())
    }

    fn kill_or_stop(&mut self, user: usize) {
        self.rules.troubles -= 1;
        if self.rules.trouble == Trouble::Kill {
            return self.kill(user);
        }
        let until = self.now + RECOVERY;
        self.users[user].state = State::Stopped { until };
        self.users[user].was_stopped = true;
        self.horizon = self.horizon.max(until);
    }

    fn first_due(&self) -> Option<Nanos> {
        self.users.iter().filter_map(UserState::due).min()
    }

    fn fire_early(&mut self) -> Option<usize> {
        let reach = self.horizon.min(self.now + NEAR);
        let first = self
            .first_due()
            .filter(|&due| due <= reach && self.early_timers < EARLY_TIMERS);
        let user = self.pick(Kind::Timer, |_, user| match user.state {
            State::Asleep { until, .. } => Some(until) == first,
            state => matches!(state, State::Stopped { .. }),
        })?;
        if let State::Asleep { until, .. } = self.users[user].state {
            self.early_timers += 1;
            self.now = self.now.max(until);
        }
        self.fire(user);
        Some(user)
    }

    fn fire(&mut self, user: usize) {
        if matches!(self.users[user].state, State::Stopped { .. }) {
            self.allow_recovery();
        }
        (self.users[user].state, self.users[user].timed_out) = (State::Ready, true);
    }

    pub(super) fn is_anybody_stuck(&self) -> bool {
        let stuck = |user: &UserState| matches!(user.state, State::Stopped { .. } | State::Dead);
        self.users.iter().any(stuck)
    }

    /// Lets the next user in a circle run.
    pub(super) fn give_way(&mut self) {
        let mut circle = (1..=USERS).map(|step| (self.current + step) % USERS);
        self.next = circle.find(|&user| self.users[user].state == State::Ready);
    }

    /// Who runs now, or nobody if the run is over.
    pub(super) fn schedule(&mut self) -> Result<Option<usize>, &'static str> {
        loop {
            let ready = |_, user: &UserState| user.state == State::Ready;
            if let Some(user) = self.next.take().or_else(|| self.pick(Kind::Free, ready)) {
                self.current = user;
                return Ok(Some(user));
            }
            let Some(due) = self.first_due() else {
                return Ok(None);
            };
            if due > self.horizon {
                return Err("a user sleeps on: a lost wake-up, or no recovery within a second");
            }
            self.now = self.now.max(due);
            let asleep = |user: &UserState| matches!(user.state, State::Asleep { .. });
            let held_up = self.rules.unhindered && self.users.iter().any(asleep);
            let mut timer_fired = false;
            for user in 0..USERS {
                if held_up && self.users[user].state == (State::Stopped { until: due }) {
                    return Err("a stopped user has held up another for a second");
                }
                // Of sleeps that end together only the first does now, and another counts as a
                // preemption. Otherwise the schedules would double at each timer.
                let sleeping = asleep(&self.users[user]);
                if self.users[user].due() == Some(due) && !(sleeping && timer_fired) {
                    timer_fired |= sleeping;
                    self.fire(user);
                }
            }
        }
    }
}
