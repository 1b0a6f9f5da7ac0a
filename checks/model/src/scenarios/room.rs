//! Exclusion: modes against each other, tries, resizing, the reach, slots and downgrading.

use super::{EXCLUSIVE, MODES, ONE, SHARED, TWO};
use crate::format::request::Mode;
use crate::scenario::Scenario;
use crate::sys::MICROSECOND;
use crate::user::User;

pub(super) fn all() -> Vec<Scenario> {
    [
        pairs(),
        triples(),
        resizes(),
        trimming(),
        slots(),
        downgrades(),
        numbers(),
    ]
    .concat()
}

fn conflict(modes: [Mode; 2]) -> bool {
    modes.contains(&EXCLUSIVE) || (modes.contains(&TWO) && !modes.contains(&SHARED))
}

fn turns(user: &User) -> u32 {
    (0..3).map(|other| user.turns_of(other)).sum()
}

fn pairs() -> Vec<Scenario> {
    let mut all = Vec::new();
    for (index, &(first, a)) in MODES.iter().enumerate() {
        for &(second, b) in &MODES[index..] {
            let named = |kind| Scenario::new(format!("{kind}-{first}-{second}")).width(2);
            let waits = named("pair")
                .user(move |u| u.visit(a))
                .user(move |u| u.visit(b));
            let tries = named("try")
                .user(move |u| u.try_acquire(a).release())
                .user(move |u| u.try_acquire(b).release())
                .finally(move |u| {
                    let least = if conflict([a, b]) { 1 } else { 2 };
                    assert!(turns(u) >= least, "a try failed with no holder in its way");
                });
            // An earlier turn leaves the first seat within reach, which opens the shortest way in.
            let warm = named("warm")
                .first(0, |u| u.visit(ONE))
                .user(move |u| u.visit(a))
                .user(move |u| u.visit(b));
            all.extend([waits.loom(), tries.loom(), warm.loom()]);
        }
    }
    all
}

fn triples() -> Vec<Scenario> {
    let three = |name, [a, b, c]: [Mode; 3]| {
        Scenario::new(name)
            .width(2)
            .user(move |u| u.visit(a))
            .user(move |u| u.visit(b))
            .user(move |u| u.visit(c))
    };
    vec![
        three("three-exclusive", [EXCLUSIVE; 3]).loom(),
        three("three-permits", [ONE; 3]).loom(),
        three("three-modes", [EXCLUSIVE, SHARED, TWO]).loom(),
        three("three-sizes", [ONE, TWO, ONE]),
        three("three-threads", [ONE, TWO, EXCLUSIVE]).one_process(),
        three("three-growing", [ONE, TWO, TWO]).growing(),
        Scenario::new("three-tries")
            .width(2)
            .user(|u| u.try_acquire(ONE).release())
            .user(|u| u.try_acquire(ONE).release())
            .user(|u| u.try_acquire(ONE).release())
            .finally(|u| assert!(turns(u) >= 2, "a try failed with a permit free"))
            .loom(),
        // The second turns take the short way in, past the reach that the first ones left.
        Scenario::new("second-turns")
            .first(0, |u| u.visit(ONE))
            .user(|u| u.visit(ONE).visit(SHARED))
            .user(|u| u.visit(ONE).visit(EXCLUSIVE))
            .loom(),
        // The claim for two permits must back out, so it is no reason for the other try to fail.
        Scenario::new("try-beside-doomed-claim")
            .width(2)
            .first(2, |u| u.acquire(ONE))
            .user(|u| u.try_acquire(TWO))
            .user(|u| {
                assert!(
                    u.try_acquire(ONE).holds(),
                    "a try failed with a permit free"
                );
                u.release()
            })
            .user(|u| u.pause(MICROSECOND).release()),
        Scenario::new("back-out-wakes")
            .user(|u| u.visit(SHARED))
            .user(|u| u.join(EXCLUSIVE).wait().release())
            .loom(),
    ]
}

fn resizes() -> Vec<Scenario> {
    vec![
        Scenario::new("resize-pause-then-drain")
            .first(0, |u| u.acquire(ONE))
            .user(|u| u.resize(0).release())
            .user(|u| u.try_acquire(ONE).release())
            .finally(|u| assert_eq!(u.turns_of(1), 0, "a permit was granted that was never free"))
            .loom(),
        Scenario::new("resize-widen")
            .first(0, |u| u.resize(0))
            .user(|u| u.resize(1))
            .user(|u| u.visit(ONE))
            .loom(),
        Scenario::new("resize-narrow")
            .width(2)
            .user(|u| u.resize(1).visit(ONE))
            .user(|u| u.visit(ONE))
            .user(|u| u.visit(ONE))
            .loom(),
        // The second waiter must get in while the first is too wide, for only then is it widened.
        Scenario::new("resize-past-wide-waiter")
            .width(2)
            .first(2, |u| u.acquire(ONE))
            .first(0, |u| u.join(TWO))
            .user(|u| u.wait().release())
            .user(|u| u.visit(SHARED))
            .user(|u| u.resize(1).release().visit(ONE).resize(2)),
        Scenario::new("resize-under-wide-request")
            .width(2)
            .user(|u| u.acquire_if_it_fits(TWO).release())
            .user(|u| u.resize(1).visit(ONE).resize(2))
            .loom(),
    ]
}

fn trimming() -> Vec<Scenario> {
    // Leaves the reach at 2, with user 0 used to the second seat.
    let overlong = |name| {
        Scenario::new(name)
            .first(1, |u| u.acquire(SHARED))
            .first(0, |u| u.visit(SHARED))
            .first(1, |u| u.release().make_trimming_due())
            .user(|u| u.visit(SHARED))
    };
    vec![
        overlong("trim-by-exclusive")
            .user(|u| u.visit(EXCLUSIVE).visit(EXCLUSIVE))
            .loom(),
        overlong("trim-by-permit")
            .user(|u| u.visit(ONE).visit(EXCLUSIVE))
            .loom(),
        overlong("trim-twice")
            .user(|u| u.visit(ONE))
            .user(|u| u.visit(EXCLUSIVE).visit(EXCLUSIVE)),
        overlong("trim-killed")
            .user(|u| u.visit(ONE))
            .user(|u| u.visit(EXCLUSIVE))
            .killing(1, &[0, 1]),
    ]
}

fn slots() -> Vec<Scenario> {
    let two = |name| {
        Scenario::new(name)
            .width(2)
            .user(|u| u.with_slots().visit(ONE))
            .user(|u| u.with_slots().visit(ONE))
    };
    vec![
        two("slots-pair").loom(),
        two("slots-three").user(|u| u.with_slots().visit(TWO)),
        two("slots-narrowed").user(|u| u.resize(1)),
        two("slots-killed")
            .user(|u| u.with_slots().visit(TWO))
            .killing(1, &[0, 2]),
    ]
}

fn downgrades() -> Vec<Scenario> {
    let downgrade = |name| {
        Scenario::new(name)
            .first(0, |u| u.acquire(EXCLUSIVE))
            .user(|u| u.downgrade().release())
            .user(|u| u.visit(EXCLUSIVE))
    };
    vec![
        downgrade("downgrade-against-exclusive").loom(),
        downgrade("downgrade-against-both").user(|u| u.visit(SHARED)),
        downgrade("downgrade-killed").killing(1, &[0]),
    ]
}

/// Two threads release one turn by its number, as the C library allows, while a third takes turns.
fn numbers() -> Vec<Scenario> {
    let race = |name, mode| {
        Scenario::new(name)
            .one_process()
            .first(0, move |u| u.acquire(mode).hand_out_number())
            .user(|u| u.release_number())
            .user(|u| u.release_number())
            .user(move |u| u.visit_by_number(mode))
            .finally(|u| {
                assert_eq!(
                    u.fixture.data.releases.get(),
                    1,
                    "not released exactly once"
                )
            })
    };
    vec![
        race("number-of-owner", EXCLUSIVE),
        race("number-of-seat", ONE),
    ]
}
