//! Deaths: of holders, of waiters, and of those who reclaim from them.

use super::{EXCLUSIVE, MODES, ONE, SHARED, TWO};
use crate::scenario::Scenario;
use crate::sys::MILLISECOND;

pub(super) fn all() -> Vec<Scenario> {
    [reclaimers(), kills()].concat()
}

/// Two users find the same dead process in their way.
fn reclaimers() -> Vec<Scenario> {
    let tries = |name, mode| {
        Scenario::new(name)
            .width(2)
            .user(move |u| u.with_slots().try_acquire(mode).release())
            .user(move |u| u.with_slots().try_acquire(mode).release())
    };
    let holder = |name, mode| {
        tries(name, mode)
            .first(2, move |u| u.with_slots().acquire(mode).die())
            .finally(|u| {
                assert!(
                    u.turns_of(0) + u.turns_of(1) > 0,
                    "a try failed for the sake of the dead"
                );
                assert_eq!(u.engine.deaths(), 1, "one death is not counted as one");
            })
    };
    vec![
        holder("reclaim-owner", EXCLUSIVE).loom(),
        holder("reclaim-seat-and-slots", TWO).loom(),
        tries("reclaim-waiter", EXCLUSIVE)
            .first(2, |u| u.join(EXCLUSIVE).die())
            .loom(),
        Scenario::new("reclaim-waiter-and-reuse-place")
            .first(3, |u| u.join(EXCLUSIVE).die())
            .user(|u| u.try_acquire(SHARED).release())
            .user(|u| {
                u.try_acquire(SHARED)
                    .release()
                    .join(EXCLUSIVE)
                    .wait()
                    .release()
            })
            .user(|u| u.visit(EXCLUSIVE)),
        Scenario::new("reclaim-in-full-tables")
            .places::<2>()
            .first(2, |u| u.acquire(SHARED).die())
            .first(3, |u| u.join(EXCLUSIVE).die())
            .user(|u| u.visit(ONE))
            .user(|u| u.visit(ONE)),
        Scenario::new("reclaim-and-be-killed")
            .first(2, |u| u.acquire(EXCLUSIVE).die())
            .first(3, |u| u.join(SHARED).die())
            .user(|u| u.try_acquire(EXCLUSIVE).release())
            .user(|u| u.visit(EXCLUSIVE))
            .killing(1, &[0, 1]),
    ]
}

fn kills() -> Vec<Scenario> {
    let mut all = Vec::from(MODES.map(|(name, mode)| {
        Scenario::new(format!("kill-{name}"))
            .width(2)
            .first(0, |u| u.acquire(EXCLUSIVE))
            .user(|u| u.release())
            .user(move |u| u.visit(mode))
            .user(|u| u.visit(TWO))
            .killing(1, &[0, 1])
    }));
    all.extend([
        Scenario::new("kill-two-of-three")
            .user(|u| u.visit(EXCLUSIVE))
            .user(|u| u.join(ONE).wait().release())
            .user(|u| u.visit(EXCLUSIVE))
            .killing(2, &[0, 1, 2]),
        Scenario::new("kill-resizer")
            .first(0, |u| u.acquire(ONE))
            .user(|u| u.resize(2).release())
            .user(|u| u.visit(ONE))
            .user(|u| u.visit(ONE))
            .killing(1, &[0]),
        Scenario::new("kill-grower")
            .growing()
            .user(|u| u.visit(ONE))
            .user(|u| u.join(ONE).wait().release())
            .user(|u| u.join(ONE).wait().release())
            .killing(1, &[0, 1]),
        // User 1 is deep in its longest sleep when the one ahead cancels, and must not lose its turn.
        Scenario::new("kill-waker-of-long-sleeper")
            .first(3, |u| u.acquire(SHARED))
            .first(0, |u| u.join(EXCLUSIVE))
            .user(|u| u.neglect(700 * MILLISECOND).cancel())
            .user(|u| u.visit(ONE))
            .user(|u| {
                u.pause(710 * MILLISECOND).try_acquire(ONE).release();
                u.pause(300 * MILLISECOND).try_acquire(ONE).release()
            })
            .user(|u| u.pause(1_100 * MILLISECOND).release())
            .warm_up(700 * MILLISECOND)
            .killing(1, &[0]),
    ]);
    all
}
