//! A scenario: a gate, a few users with their scripts, and who may be killed or stopped.

use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use crate::explore::{self, Method, Part, Program, Rules, Trouble, USERS};
use crate::fixture::{Fixture, Words, empty_gate};
use crate::format::request::{Mode, Request};
use crate::sys::Nanos;
use crate::user::User;

type Script = Arc<dyn Fn(&mut User) -> &mut User + Send + Sync>;

#[derive(Clone)]
pub(crate) struct Scenario {
    pub(crate) name: String,
    rules: Rules,
    gate: fn() -> Arc<dyn Words>,
    grows: bool,
    width: u32,
    one_process: bool,
    preparations: Vec<(usize, Script)>,
    scripts: Vec<Script>,
    finally: Option<Script>,
    loom: bool,
}

impl Scenario {
    /// On a gate of width 1 with four seats and four places.
    pub(crate) fn new(name: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            rules: Rules::CALM,
            gate: empty_gate::<4>,
            grows: false,
            width: 1,
            one_process: false,
            preparations: Vec::new(),
            scripts: Vec::new(),
            finally: None,
            loom: false,
        }
    }

    pub(crate) fn width(self, width: u32) -> Self {
        Self { width, ..self }
    }

    pub(crate) fn places<const N: usize>(self) -> Self {
        Self {
            gate: empty_gate::<N>,
            ..self
        }
    }

    /// Starts with storage for one seat and one place.
    pub(crate) fn growing(self) -> Self {
        Self {
            grows: true,
            ..self
        }
    }

    /// Makes the users threads, with one identity.
    pub(crate) fn one_process(self) -> Self {
        Self {
            one_process: true,
            ..self
        }
    }

    /// Adds what user number `user` does, alone and in this order, before all run together.
    pub(crate) fn first(
        mut self,
        user: usize,
        script: impl Fn(&mut User) -> &mut User + Send + Sync + 'static,
    ) -> Self {
        self.preparations.push((user, Arc::new(script)));
        self
    }

    /// Adds the next user, counting from 0.
    pub(crate) fn user(
        mut self,
        script: impl Fn(&mut User) -> &mut User + Send + Sync + 'static,
    ) -> Self {
        self.scripts.push(Arc::new(script));
        self
    }

    /// What a newcomer checks after all have finished.
    pub(crate) fn finally(self, check: impl Fn(&mut User) + Send + Sync + 'static) -> Self {
        let script: Script = Arc::new(move |user| {
            check(user);
            user
        });
        Self {
            finally: Some(script),
            ..self
        }
    }

    /// Has up to `times` of `victims` killed, each before any one of its steps.
    pub(crate) fn killing(self, times: u32, victims: &'static [usize]) -> Self {
        self.troubled(Trouble::Kill, times, victims)
    }

    /// As [`Self::killing`], with stops.
    pub(crate) fn stopping(self, times: u32, victims: &'static [usize]) -> Self {
        self.troubled(Trouble::Stop, times, victims)
    }

    fn troubled(self, trouble: Trouble, troubles: u32, victims: &'static [usize]) -> Self {
        let rules = Rules {
            trouble,
            troubles,
            victims,
            ..self.rules
        };
        Self { rules, ..self }
    }

    /// Says that nothing a stopped victim holds is in the way of the others.
    pub(crate) fn unhindered(mut self) -> Self {
        self.rules.unhindered = true;
        self
    }

    /// Has each release wake the second in line too, and the front sleep in two parts.
    pub(crate) fn eager(mut self) -> Self {
        self.rules.eager = true;
        self
    }

    pub(crate) fn warm_up(mut self, span: Nanos) -> Self {
        self.rules.warm_up = span;
        self
    }

    /// Also runs it under loom. It must need no timer.
    pub(crate) fn loom(self) -> Self {
        Self { loom: true, ..self }
    }

    pub(crate) fn methods(&self) -> impl Iterator<Item = Method> {
        [Method::Every, Method::Random]
            .into_iter()
            .chain(self.loom.then_some(Method::Loom))
    }
}

impl Program for Scenario {
    type Shared = Rc<Fixture>;

    fn rules(&self) -> Rules {
        self.rules
    }

    fn users(&self) -> usize {
        self.scripts.len()
    }

    /// Makes the gate and runs the preparations.
    fn begin(&self) -> (Rc<Fixture>, Vec<Part>) {
        let fixture = Rc::new(Fixture::new((self.gate)(), self.grows, self.width));
        fixture.words.parts().0.capacity.store(1, Relaxed);
        let prepared = self
            .preparations
            .iter()
            .map(|preparation| preparation.0 + 1);
        let mut users: Vec<_> = (0..prepared.fold(self.scripts.len(), usize::max))
            .map(|index| User::new(&fixture, index, if self.one_process { 0 } else { index }))
            .collect();
        users[0].engine.state_width(self.width);
        for (index, script) in &self.preparations {
            explore::alone(*index, || _ = script(&mut users[*index]));
        }
        let part = |(index, (mut user, script)): (usize, (User, Script))| -> Part {
            (index, Box::new(move || _ = script(&mut user)))
        };
        let parts = users
            .into_iter()
            .zip(self.scripts.clone())
            .enumerate()
            .map(part);
        (fixture, parts.collect())
    }

    /// Checks that the living left nothing behind, and that all of the gate can be had at once.
    fn end(&self, fixture: &Rc<Fixture>) {
        let user = &mut User::new(fixture, USERS - 1, USERS - 1);
        explore::alone(USERS - 1, || {
            if !(0..USERS).any(|user| explore::user(user).is_dead()) {
                assert!(user.engine.holders().is_empty(), "a turn was left behind");
                assert!(user.engine.waiters().is_empty(), "a place was left behind");
                let grant = user.engine.try_fast_path(Request::shared());
                user.engine
                    .release(grant.expect("the fast path stays shut"));
            }
            if let Some(check) = &self.finally {
                check(user);
            }
            let width = user.engine.width();
            let all = user.with_slots().try_acquire(Mode::Permits(width.max(1)));
            assert_eq!(all.holds(), width > 0, "a permit was lost or invented");
            let all = user.release().try_acquire(Mode::Exclusive);
            assert!(all.holds(), "the gate stays busy with nobody there");
        });
    }
}
