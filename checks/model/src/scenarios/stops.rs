//! Stops and unpolled tickets: nobody is robbed, and the line moves on.

use super::{EXCLUSIVE, ONE, SHARED, TWO};
use crate::scenario::Scenario;
use crate::sys::MILLISECOND;

pub(super) fn all() -> Vec<Scenario> {
    // User 1 waits behind user 0, who may hold beside it but is stopped anywhere on its way.
    let beside = |name, width, ahead, behind| {
        Scenario::new(name)
            .width(width)
            .first(2, |u| u.acquire(EXCLUSIVE))
            .first(0, move |u| u.join(ahead))
            .user(|u| u.wait().release())
            .user(move |u| u.visit(behind))
            .user(|u| u.release())
            .stopping(1, &[0])
            .unhindered()
    };
    let unpolled = |name| {
        Scenario::new(name)
            .first(0, |u| u.join(EXCLUSIVE))
            .user(|u| {
                u.neglect(1_000 * MILLISECOND);
                assert_eq!(
                    u.turns_of(1),
                    1,
                    "an unpolled ticket held up the line for a second"
                );
                u.wait().release()
            })
    };
    vec![
        beside("stop-sharer-ahead", 1, SHARED, SHARED),
        beside("stop-permits-ahead", 3, TWO, ONE),
        Scenario::new("stop-anybody")
            .user(|u| u.visit(EXCLUSIVE))
            .user(|u| u.visit(ONE))
            .user(|u| u.try_acquire(EXCLUSIVE).release())
            .stopping(1, &[0, 1, 2]),
        Scenario::new("stop-under-deadline")
            .user(|u| u.visit(EXCLUSIVE))
            .user(|u| u.acquire_timeout(EXCLUSIVE, 20 * MILLISECOND).release())
            .stopping(1, &[0])
            .unhindered(),
        unpolled("pass-unpolled").user(|u| u.visit(EXCLUSIVE)),
        unpolled("pass-by-tries").user(|u| {
            assert!(!u.try_acquire(EXCLUSIVE).holds(), "passed with no grace");
            u.pause(300 * MILLISECOND).try_acquire(EXCLUSIVE).release()
        }),
        unpolled("pass-by-two")
            .user(|u| u.visit(EXCLUSIVE))
            .user(|u| u.visit(EXCLUSIVE)),
        // The ticket is polled again just as a try is about to pass it.
        Scenario::new("pass-against-return")
            .first(0, |u| u.join(EXCLUSIVE))
            .user(|u| u.neglect(300 * MILLISECOND).wait().release())
            .user(|u| {
                u.try_acquire(EXCLUSIVE).pause(300 * MILLISECOND);
                u.try_acquire(EXCLUSIVE).release().visit(EXCLUSIVE)
            })
            .warm_up(300 * MILLISECOND),
        // Two unpolled tickets, with one grace period between them.
        Scenario::new("pass-shares-grace")
            .first(0, |u| u.join(EXCLUSIVE))
            .first(2, |u| u.join(EXCLUSIVE))
            .user(|u| {
                u.neglect(450 * MILLISECOND);
                assert_eq!(
                    u.turns_of(1),
                    1,
                    "each stalled waiter got a grace period of its own"
                );
                u.cancel()
            })
            .user(|u| u.visit(EXCLUSIVE))
            .user(|u| u.neglect(450 * MILLISECOND).cancel()),
    ]
}
