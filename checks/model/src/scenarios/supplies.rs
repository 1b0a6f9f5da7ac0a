//! The protocols of the rate limiter and the counter. Their takers stand in the scenario's gate.

use std::task::Waker;

use super::signals::{is_dead, script, with_objects};
use crate::engine::{Engine, Sleep, Supply, Taker};
use crate::explore;
use crate::format::rate::Rate;
use crate::objects::Objects;
use crate::scenario::Scenario;
use crate::supplies::{Count, Tokens};
use crate::sys::{self, MICROSECOND, MILLISECOND, NEVER, Nanos};
use crate::user::User;

pub(super) fn all() -> Vec<Scenario> {
    [limiter(), limiter_changes(), counter()].concat()
}

/// Puts each take on record, with the times just before and after it.
#[derive(Clone, Copy)]
struct Recorded<'a, S>(S, &'a Objects);

impl<S: Supply> Supply for Recorded<'_, S> {
    fn gate(&self) -> &Engine {
        self.0.gate()
    }

    fn take(self, amount: i64) -> bool {
        let before = explore::now();
        let taken = self.0.take(amount);
        if taken {
            self.1.record("taken", amount as u64);
            self.1.record("before", before);
            self.1.record("after", explore::now());
        }
        taken
    }

    fn wait_for(self, amount: i64) -> Nanos {
        self.0.wait_for(amount)
    }

    fn head_start(self, amount: i64) -> Nanos {
        self.0.head_start(amount)
    }
}

#[derive(Clone, Copy)]
enum Manner {
    Block,
    Await,
    Try,
    Within(Nanos),
}

/// One take, which gives up early if it `is_hopeless` after a step.
fn take(
    user: &User,
    supply: impl Supply,
    (amount, manner): (i64, Manner),
    is_hopeless: impl Fn() -> bool,
) {
    let (supply, mut taker) = (Recorded(supply, user.objects()), Taker::new(amount));
    let sleep = match manner {
        Manner::Block => Sleep::until(NEVER),
        Manner::Await => Sleep::task(Waker::noop()),
        Manner::Try => Sleep::until(0),
        Manner::Within(span) => Sleep::until(sys::now() + span),
    };
    while taker.step(supply, sleep).unwrap().is_none() {
        if sleep.is_over() || is_hopeless() {
            taker.last_try(supply).unwrap();
            break;
        }
        if matches!(manner, Manner::Await) {
            user.engine.host.sleep_as_task();
        }
    }
}

fn taken(user: &User) -> Vec<u64> {
    user.objects().recorded("taken")
}

/// The time for a cost of 1 at the rate of most scenarios, which no other exceeds.
const INTERVAL: Nanos = 100 * MICROSECOND;
const FAST: f64 = 1e9 / INTERVAL as f64;
const SLOW: f64 = 0.01;

fn tokens(user: &User) -> Tokens<'_> {
    let (bucket, gate) = (&user.objects().bucket, &user.engine);
    Tokens { bucket, gate }
}

/// A script that acquires `cost`, after the users with a lower `turn` have asked.
fn acquire(
    turn: Nanos,
    cost: i64,
    manner: Manner,
) -> impl Fn(&mut User) -> &mut User + Copy + Send + Sync {
    script(move |user| {
        if turn > 0 {
            user.pause(turn * MICROSECOND);
        }
        take(user, tokens(user), (cost, manner), || false);
    })
}

/// A limiter from which `used` has been taken.
fn bucket(name: &str, per_second: f64, burst: u32, used: i64) -> Scenario {
    with_objects(name)
        .width(burst)
        .first(0, script(move |u| u.objects().bucket.build(per_second)))
        .first(0, acquire(0, used, Manner::Try))
        .finally(check_bound)
}

/// No span has more than the burst and what the span brings.
fn check_bound(user: &mut User) {
    let [before, after] = ["before", "after"].map(|what| user.objects().recorded(what));
    let costs = taken(user);
    for &start in &before {
        let mut total = 0;
        for grant in (0..costs.len()).filter(|&grant| before[grant] >= start) {
            total += costs[grant];
            let allowed = u64::from(user.engine.width()) + (after[grant] - start) / INTERVAL;
            assert!(
                total <= allowed,
                "the bound was exceeded: {costs:?} at {after:?}"
            );
        }
    }
}

fn in_order(costs: &'static [u64]) -> impl Fn(&mut User) + Send + Sync {
    move |user| {
        check_bound(user);
        assert_eq!(taken(user), costs, "the grants were out of order");
    }
}

/// The last grant came within `span` of the first.
fn done_within(span: Nanos) -> impl Fn(&mut User) + Send + Sync {
    move |user| {
        check_bound(user);
        let times = user.objects().recorded("after");
        let took = times[times.len() - 1] - times[0];
        assert!(took <= span, "some of the rate was wasted: {times:?}");
    }
}

fn limiter() -> Vec<Scenario> {
    use Manner::{Await, Block, Try, Within};
    let empty = |name, burst| bucket(name, FAST, burst, burst.into());
    vec![
        bucket("rate-race", FAST, 2, 1)
            .user(acquire(0, 1, Block))
            .user(acquire(0, 1, Block))
            .user(acquire(0, 1, Try)),
        empty("rate-idle", 2)
            .user(acquire(500, 2, Block))
            .user(acquire(500, 1, Block)),
        empty("rate-order", 3)
            .user(acquire(0, 3, Block))
            .user(acquire(150, 1, Block))
            .user(acquire(250, 2, Try))
            .finally(in_order(&[3, 3, 1])),
        empty("rate-task", 4)
            .user(acquire(0, 1, Await))
            .user(acquire(0, 2, Await)),
        empty("rate-front-gives-up", 4)
            .user(acquire(0, 4, Within(INTERVAL)))
            .user(acquire(1, 1, Block))
            .finally(in_order(&[4, 1])),
        empty("rate-front-killed", 1)
            .user(acquire(0, 1, Block))
            .user(acquire(1, 1, Block))
            .killing(1, &[0])
            .finally(done_within(30 * MILLISECOND)),
        empty("rate-waiters-killed", 2)
            .user(acquire(0, 2, Block))
            .user(acquire(0, 1, Block))
            .user(acquire(0, 1, Block))
            .killing(2, &[0, 1]),
        empty("rate-waiter-stopped", 1)
            .user(acquire(0, 1, Block))
            .user(acquire(0, 1, Block))
            .stopping(1, &[0])
            .unhindered(),
    ]
}

fn speed_up(user: &mut User) {
    let (per_second, burst) = (FAST, user.engine.width());
    tokens(user).set_rate(Rate { per_second, burst });
}

fn limiter_changes() -> Vec<Scenario> {
    use Manner::{Block, Try};
    let try_twice = script(|user| (0..2).for_each(|_| _ = acquire(0, 1, Try)(user)));
    let state = |per_second| {
        script(move |user| {
            tokens(user).state_rate(Rate {
                per_second,
                burst: 2,
            })
        })
    };
    let pause = |span| script(move |user| user.objects().bucket.pause(span));
    vec![
        bucket("rate-faster-wakes", SLOW, 1, 1)
            .user(acquire(0, 1, Block))
            .user(script(speed_up)),
        bucket("rate-faster-killed", SLOW, 2, 1)
            .user(try_twice)
            .user(script(speed_up))
            .killing(1, &[1]),
        bucket("rate-stated-twice", SLOW, 2, 1)
            .user(try_twice)
            .user(state(FAST))
            .user(state(FAST / 2.0))
            .finally(move |user| {
                check_bound(user);
                let found = state(FAST)(user).objects().bucket.per_second();
                assert!(found == FAST, "a stated rate is not in force");
            }),
        bucket("rate-pause", FAST, 1, 1)
            .user(acquire(0, 1, Block))
            .user(script(|user| {
                let began = explore::now();
                user.objects().bucket.pause(3 * INTERVAL);
                user.objects().record("pause", began);
                user.objects().record("pause", explore::now());
            }))
            .finally(|user| {
                let [pause, before, after] =
                    ["pause", "before", "after"].map(|what| user.objects().recorded(what));
                let is_outside = before[1] <= pause[1] || after[1] >= pause[0] + 3 * INTERVAL;
                assert!(is_outside, "a grant was made during a pause");
            }),
        bucket("rate-resume", FAST, 1, 1)
            .first(0, pause(NEVER))
            .user(acquire(0, 1, Block))
            .user(script(|user| tokens(user).resume())),
    ]
}

fn count(user: &User) -> Count<'_> {
    let (word, gate) = (&user.objects().count, &user.engine);
    Count { word, gate }
}

fn add(turn: Nanos, amount: i64) -> impl Fn(&mut User) -> &mut User + Copy + Send + Sync {
    script(move |user| {
        if turn > 0 {
            user.pause(turn * MICROSECOND);
        }
        count(user).change(|value| Some(value + amount)).unwrap();
    })
}

/// A script that takes `amount`, unless user 0 has died and left too little.
fn take_count(
    turn: Nanos,
    amount: i64,
    manner: Manner,
) -> impl Fn(&mut User) -> &mut User + Copy + Send + Sync {
    script(move |user| {
        if turn > 0 {
            user.pause(turn * MICROSECOND);
        }
        let is_hopeless = || is_dead(0) && count(user).value() < amount;
        take(user, count(user), (amount, manner), is_hopeless);
    })
}

/// A counter at 0, to which user 0 adds `amount` at its `turn`.
fn adding(name: &str, turn: Nanos, amount: i64) -> Scenario {
    let check = move |user: &mut User| {
        let (value, taken) = (count(user).value(), taken(user).iter().sum::<u64>() as i64);
        assert!(value >= 0, "the count went below zero");
        let is_whole = value + taken == amount || (is_dead(0) && value + taken == 0);
        assert!(is_whole, "some of the count was lost or invented");
    };
    let scenario = with_objects(name).width(4);
    scenario.user(add(turn, amount)).finally(check)
}

fn counter() -> Vec<Scenario> {
    use Manner::{Await, Block, Try, Within};
    vec![
        adding("counter-add", 0, 1)
            .user(take_count(0, 1, Block))
            .loom(),
        adding("counter-task", 0, 1).user(take_count(0, 1, Await)),
        adding("counter-two-takers", 0, 3)
            .user(take_count(0, 1, Block))
            .user(take_count(0, 2, Block)),
        adding("counter-tries", 0, 1)
            .user(take_count(0, 1, Try))
            .user(take_count(0, 1, Try)),
        adding("counter-order", 2, 2)
            .user(take_count(0, 3, Block))
            .user(take_count(3, 1, Block))
            .user(add(4, 2))
            .finally(|user| assert_eq!(taken(user), [3, 1], "the takes were out of order")),
        adding("counter-front-gives-up", 2, 1)
            .user(take_count(0, 2, Within(2 * MICROSECOND)))
            .user(take_count(1, 1, Block)),
        adding("counter-adder-killed", 0, 1)
            .user(take_count(0, 1, Block))
            .killing(1, &[0]),
        adding("counter-taker-killed", 2, 1)
            .user(take_count(0, 2, Within(3 * MICROSECOND)))
            .user(take_count(1, 1, Block))
            .killing(1, &[1]),
        adding("counter-taker-stopped", 2, 2)
            .user(take_count(0, 1, Block))
            .user(take_count(1, 1, Block))
            .stopping(1, &[1])
            .unhindered(),
    ]
}
