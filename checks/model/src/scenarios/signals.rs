//! The protocols of the event, the condition and the barrier.

use std::task::Waker;

use super::EXCLUSIVE;
use crate::engine::{Sleep, Sleeper, block};
use crate::error::{ErrorKind, Result};
use crate::explore;
use crate::flag::Flag;
use crate::notices::{NoticeWait, Notices};
use crate::rounds::{Manner, RoundWait, Rounds};
use crate::scenario::Scenario;
use crate::sys::{MICROSECOND, MILLISECOND, NEVER};
use crate::user::User;

pub(super) fn all() -> Vec<Scenario> {
    [event(), condition(), barrier()].concat()
}

/// A scenario whose objects are made before the users run.
pub(super) fn with_objects(name: &str) -> Scenario {
    Scenario::new(name).first(0, |u| {
        u.objects();
        u.other_gate(0);
        u
    })
}

/// A user's script that does `work`.
pub(super) fn script(
    work: impl Fn(&mut User) + Copy + Send + Sync,
) -> impl Fn(&mut User) -> &mut User + Copy + Send + Sync {
    move |user| {
        work(user);
        user
    }
}

pub(super) fn is_dead(user: usize) -> bool {
    explore::user(user).is_dead()
}

fn flag(user: &User) -> Flag<'_> {
    let (state, gate) = (&user.objects().event, &user.engine);
    Flag { state, gate }
}

fn set(user: &mut User) -> &mut User {
    flag(user).set();
    user
}

/// Waits for the event, unless user 1 has died without setting it.
fn wait_for_event(user: &mut User, as_task: bool) -> &mut User {
    let (flag, mut wait) = (flag(user), Sleeper::default());
    let found = flag.changes();
    let look = |_| Ok(flag.was_set_since(found).then_some(()));
    let sleep = if as_task {
        Sleep::task(Waker::noop())
    } else {
        Sleep::until(NEVER)
    };
    while wait.wait(flag.gate, sleep, look).unwrap().is_none()
        && (!is_dead(1) || flag.state.is_set())
    {
        if as_task {
            user.engine.host.sleep_as_task();
        }
    }
    wait.leave(flag.gate);
    user
}

fn event() -> Vec<Scenario> {
    let waiter = |name| with_objects(name).user(|u| wait_for_event(u, false));
    vec![
        waiter("event-set").user(set).loom(),
        with_objects("event-task")
            .user(|u| wait_for_event(u, true))
            .user(set),
        waiter("event-brief-set").user(|u| {
            flag(set(u.pause(MICROSECOND))).clear();
            u
        }),
        waiter("event-setter-killed").user(set).killing(1, &[1]),
        waiter("event-waiter-killed")
            .user(set)
            .user(|u| wait_for_event(u, false))
            .killing(1, &[2]),
    ]
}

fn with_notices<R>(user: &User, work: impl FnOnce(Notices) -> R) -> R {
    let (state, gate) = (&user.objects().condition, &user.other_gate(0));
    work(Notices { state, gate })
}

fn notify(user: &mut User) -> &mut User {
    with_notices(user, |notices| notices.notify(1));
    user
}

/// One wait, as Python makes it. It ends holding the lock.
fn wait_for_notice(user: &mut User) -> &mut User {
    user.acquire(EXCLUSIVE);
    let deaths = user.engine.deaths();
    let mut wait = with_notices(user, |notices| NoticeWait::begin(notices).unwrap());
    loop {
        user.release();
        let lock = &user.engine;
        let died = || {
            let is_dead = |identity| lock.host.if_dead(identity, || {});
            let mut holders = lock.holders().into_iter();
            Ok(holders.any(|holder| is_dead(holder.identity)) || lock.deaths() != deaths)
        };
        with_notices(user, |notices| {
            block(NEVER, |sleep| wait.step(notices, sleep, died)).unwrap()
        });
        if with_notices(user.acquire(EXCLUSIVE), |notices| wait.accept(notices)) {
            user.objects().record("woken", 0);
            return user;
        }
    }
}

fn condition() -> Vec<Scenario> {
    let two = |name| {
        let waiter = |u: &mut User| _ = wait_for_notice(u).release();
        let waiter = script(waiter);
        with_objects(name).user(waiter).user(waiter)
    };
    let chain = |name| {
        with_objects(name)
            .user(|u| notify(wait_for_notice(u)).release())
            .user(|u| notify(wait_for_notice(u)).release())
    };
    vec![
        // The notifier has the lock as soon as the waiter lets go, before it is asleep.
        with_objects("condition-notify")
            .user(|u| wait_for_notice(u).release())
            .user(|u| {
                while !with_notices(u.acquire(EXCLUSIVE), |notices| notices.gate.has_waiters()) {
                    u.release().pause(MICROSECOND);
                }
                notify(u).release()
            }),
        two("condition-ends-one-wait").user(|u| {
            notify(u.pause(MICROSECOND).acquire(EXCLUSIVE)).release();
            // Past the other waiter's timer.
            u.pause(600 * MILLISECOND);
            assert_eq!(u.objects().recorded("woken").len(), 1, "not one wait ended");
            notify(u.acquire(EXCLUSIVE)).release()
        }),
        two("condition-notify-all").user(|u| {
            with_notices(u.pause(MICROSECOND).acquire(EXCLUSIVE), |notices| {
                notices.notify_all()
            });
            u.release()
        }),
        // Each waiter passes the notification on, so the other's wait must end whenever one dies.
        chain("condition-waiter-killed")
            .user(|u| notify(u.pause(2 * MICROSECOND).acquire(EXCLUSIVE)).release())
            .warm_up(MICROSECOND)
            .killing(1, &[0]),
        with_objects("condition-notifier-killed")
            .user(|u| wait_for_notice(u).release())
            .user(|u| notify(u.pause(MICROSECOND).acquire(EXCLUSIVE).pause(MICROSECOND)).release())
            .warm_up(2 * MICROSECOND)
            .killing(1, &[1]),
    ]
}

fn rounds(user: &User) -> Rounds<'_> {
    Rounds {
        head: &user.objects().barrier,
        entries: &user.objects().parties,
        parties: 2,
        gate: &user.engine,
    }
}

fn meet(user: &User, manner: Manner) -> Result<u32> {
    let (rounds, mut wait) = (rounds(user), RoundWait::new(manner));
    let outcome = loop {
        if let Some(outcome) = wait.step(rounds, Sleep::until(NEVER)).transpose() {
            break outcome;
        }
    };
    let outcome = outcome.and_then(|index| wait.release(rounds).map(|()| index));
    wait.cancel(rounds);
    outcome
}

/// Takes part in two rounds, or in as many as there are before a death breaks the barrier.
fn two_rounds(user: &mut User, manner: Manner) -> &mut User {
    for round in 1..=2 {
        user.objects().record("arrived", round);
        if let Err(error) = meet(user, manner) {
            assert!(error.to_string().contains("died") && is_dead(1), "{error}");
            break;
        }
        let arrived = user.objects().recorded("arrived");
        let together = arrived.iter().filter(|&&it| it == round).count();
        assert_eq!(together, 2, "it passed alone");
    }
    user
}

/// Arrives and takes that back. Says whether the round ended first.
fn withdraw(user: &User) -> bool {
    let (rounds, mut wait) = (rounds(user), RoundWait::new(Manner::Plain));
    let passed = wait.step(rounds, Sleep::until(0)).unwrap();
    passed.or_else(|| wait.withdraw(rounds).unwrap()).is_some()
}

fn must_be_broken(user: &mut User) -> &mut User {
    let outcome = meet(user, Manner::Plain).map_err(|error| error.kind());
    assert_eq!(outcome, Err(ErrorKind::Broken), "it passed a broken round");
    user
}

/// Waits, and if that fails for the `cause` named, waits again. The second wait must pass.
fn meet_after(user: &mut User, cause: &str) {
    if let Err(error) = meet(user, Manner::Plain) {
        assert!(error.to_string().contains(cause), "{error}");
        let again = meet(user, Manner::Plain);
        assert!(again.is_ok(), "the wait after a reset failed: {again:?}");
    }
}

fn reset_and_meet(user: &mut User) -> &mut User {
    rounds(user).reset();
    meet(user, Manner::Plain).expect("the wait after a reset failed");
    user
}

fn barrier() -> Vec<Scenario> {
    let pair = |name, manner| {
        let party = script(move |u| _ = two_rounds(u, manner));
        // So that user 1 is a party from the start.
        let enrol = script(|u| _ = withdraw(u));
        with_objects(name).first(1, enrol).user(party).user(party)
    };
    vec![
        pair("barrier-two-rounds", Manner::Plain).loom(),
        pair("barrier-action", Manner::Holding),
        pair("barrier-party-killed", Manner::Plain).killing(1, &[1]),
        pair("barrier-action-killed", Manner::Holding).killing(1, &[1]),
        pair("barrier-party-stopped", Manner::Plain).stopping(1, &[1]),
        with_objects("barrier-withdrawal")
            .user(|u| {
                meet(u, Manner::Plain).unwrap();
                u
            })
            .user(|u| {
                if !withdraw(u) {
                    meet(u, Manner::Plain).unwrap();
                }
                u
            })
            .finally(|u| {
                let round = rounds(u).round();
                assert_eq!((round.number, round.arrived), (1, 0), "a wrong count");
            }),
        with_objects("barrier-reset")
            .user(must_be_broken)
            .user(|u| {
                rounds(u.pause(MICROSECOND)).reset();
                u
            }),
        with_objects("barrier-reset-then-wait")
            .user(script(|u| meet_after(u, "was reset")))
            .user(reset_and_meet)
            .loom(),
        // The resetter takes no part, so both waits can be in the round that it breaks.
        with_objects("barrier-resetter-killed")
            .user(script(|u| meet_after(u, "was reset")))
            .user(script(|u| rounds(u).reset()))
            .user(script(|u| meet_after(u, "was reset")))
            .killing(1, &[1]),
        with_objects("barrier-abort-then-wait")
            .user(|u| must_be_broken(must_be_broken(u)))
            .user(|u| {
                rounds(u).abort();
                must_be_broken(u)
            })
            .finally(|u| {
                rounds(u).reset();
                assert!(!withdraw(u), "it passed alone");
            }),
        // The first wait may learn of the abort only after the reset.
        with_objects("barrier-abort-reset-then-wait")
            .user(|u| {
                must_be_broken(u);
                while rounds(u).settled_round().broken.is_some() {
                    u.pause(MICROSECOND);
                }
                meet(u, Manner::Plain).expect("the wait after a reset failed");
                u
            })
            .user(|u| {
                rounds(u.pause(MICROSECOND)).abort();
                reset_and_meet(u)
            }),
        // A party that aborts on hearing of a reset breaks the new round, not the old one.
        with_objects("barrier-reset-then-abort")
            .user(|u| {
                while rounds(u).round().number == 0 && rounds(u).round().broken.is_none() {
                    u.pause(MICROSECOND);
                }
                rounds(u).abort();
                u
            })
            .user(script(|u| rounds(u).reset()))
            .finally(|u| _ = must_be_broken(u)),
        with_objects("barrier-dead-arrival")
            .first(1, |u| {
                let arrival = RoundWait::new(Manner::Plain).step(rounds(u), Sleep::until(0));
                assert_eq!(arrival.unwrap(), None);
                u.die()
            })
            .user(must_be_broken),
    ]
}
