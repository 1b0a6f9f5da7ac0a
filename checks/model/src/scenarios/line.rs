//! Order and wake-ups: arriving, cancelling, the tree, patience and async tasks.

use super::{EXCLUSIVE, ONE, SHARED, TWO};
use crate::scenario::Scenario;
use crate::sys::MICROSECOND;

pub(super) fn all() -> Vec<Scenario> {
    [order(), cancels(), tree(), patience(), tasks(), early()].concat()
}

/// User 0 holds, and releases.
fn held(name: &str) -> Scenario {
    Scenario::new(name)
        .first(0, |u| u.acquire(EXCLUSIVE))
        .user(|u| u.release())
}

fn order() -> Vec<Scenario> {
    vec![
        held("order-release-wakes")
            .user(|u| u.visit(EXCLUSIVE))
            .loom(),
        held("order-of-tickets")
            .first(2, |u| u.join(EXCLUSIVE))
            .user(|u| u.visit(EXCLUSIVE))
            .user(|u| u.wait().release())
            .loom(),
        held("order-sharers-follow")
            .user(|u| u.visit(SHARED))
            .user(|u| u.visit(SHARED)),
        Scenario::new("order-holder-returns")
            .first(0, |u| u.acquire(EXCLUSIVE))
            .user(|u| {
                u.release()
                    .try_acquire(EXCLUSIVE)
                    .release()
                    .visit(EXCLUSIVE)
            })
            .user(|u| u.visit(EXCLUSIVE))
            .loom(),
        Scenario::new("order-sharer-behind-exclusive")
            .first(0, |u| u.acquire(SHARED))
            .user(|u| u.release())
            .user(|u| u.visit(EXCLUSIVE))
            .user(|u| u.visit(SHARED)),
        Scenario::new("order-small-behind-large")
            .width(2)
            .first(0, |u| u.acquire(ONE))
            .user(|u| u.release())
            .user(|u| u.visit(TWO))
            .user(|u| u.try_acquire(ONE).release().visit(ONE)),
    ]
}

fn cancels() -> Vec<Scenario> {
    vec![
        held("cancel-against-grant")
            .first(1, |u| u.join(EXCLUSIVE))
            .user(|u| u.poll().cancel())
            .user(|u| u.visit(EXCLUSIVE))
            .loom(),
        Scenario::new("cancel-against-join")
            .first(0, |u| u.join(EXCLUSIVE))
            .user(|u| u.cancel())
            .user(|u| u.join(EXCLUSIVE).wait().release())
            .loom(),
        Scenario::new("cancel-two-and-reuse")
            .first(0, |u| u.join(EXCLUSIVE))
            .first(1, |u| u.join(SHARED))
            .user(|u| u.cancel().join(EXCLUSIVE).cancel())
            .user(|u| u.cancel())
            .user(|u| u.visit(EXCLUSIVE)),
        held("cancel-by-deadline")
            .user(|u| u.acquire_timeout(EXCLUSIVE, 500 * MICROSECOND).release())
            .user(|u| u.visit(EXCLUSIVE)),
    ]
}

fn tree() -> Vec<Scenario> {
    // The users stand on both sides of `edge`, where the places pass from one node to the next.
    let around = |scenario: Scenario, edge: usize| {
        scenario
            .first(0, move |u| u.crowd(edge - 1).join(EXCLUSIVE))
            .user(|u| u.cancel())
            .user(|u| u.join(EXCLUSIVE).wait().release())
            .user(|u| u.join(EXCLUSIVE).wait().release())
    };
    let small = |name| Scenario::new(name).places::<18>();
    vec![
        around(small("tree-root-and-child"), 8),
        around(small("tree-one-child"), 10),
        around(small("tree-two-children"), 16),
        around(small("tree-killed"), 15).killing(1, &[0, 1]),
        around(small("tree-stopped"), 10)
            .stopping(1, &[0])
            .unhindered(),
        around(Scenario::new("tree-three-levels").places::<76>(), 72),
        small("tree-cancel-against-join")
            .first(0, |u| u.crowd(8).join(EXCLUSIVE))
            .user(|u| u.cancel())
            .user(|u| u.join(EXCLUSIVE).wait().release())
            .loom(),
    ]
}

fn patience() -> Vec<Scenario> {
    const PATIENCE: u64 = 300 * MICROSECOND;
    vec![
        Scenario::new("patience-overtaken")
            .user(|u| u.with_patience(PATIENCE).visit(EXCLUSIVE).visit(EXCLUSIVE))
            .user(|u| u.with_patience(PATIENCE).visit(EXCLUSIVE)),
        held("patience-beside-strict")
            .user(|u| u.with_patience(PATIENCE).visit(EXCLUSIVE).visit(EXCLUSIVE))
            .user(|u| u.visit(EXCLUSIVE)),
        Scenario::new("patience-runs-out")
            .first(0, |u| u.acquire(EXCLUSIVE))
            .user(|u| {
                u.pause(2 * PATIENCE).release().acquire(EXCLUSIVE);
                assert_eq!(
                    u.turns_of(1),
                    1,
                    "a waiter was overtaken beyond its patience"
                );
                u.release()
            })
            .user(|u| u.with_patience(PATIENCE).visit(EXCLUSIVE)),
    ]
}

/// A release that wakes the second in line as well as the front.
fn early() -> Vec<Scenario> {
    let two_wait = |name| {
        held(name)
            .eager()
            .first(1, |u| u.join(EXCLUSIVE))
            .first(2, |u| u.join(EXCLUSIVE))
    };
    let both_enter = |name| {
        two_wait(name)
            .user(|u| u.wait().release())
            .user(|u| u.wait().release())
    };
    vec![
        both_enter("early-wake"),
        both_enter("early-wake-killed").killing(1, &[0, 1, 2]),
        both_enter("early-wake-stopped").stopping(1, &[0]),
        two_wait("early-wake-against-cancel")
            .user(|u| u.poll().cancel())
            .user(|u| u.wait().release()),
        two_wait("early-wake-of-reused-place")
            .user(|u| u.wait().release())
            .user(|u| u.cancel().visit(EXCLUSIVE)),
    ]
}

fn tasks() -> Vec<Scenario> {
    let task = |name| held(name).user(|u| u.join(EXCLUSIVE).wait_as_task().release());
    vec![
        task("task-against-release").loom(),
        task("task-beside-thread").user(|u| u.visit(SHARED)),
        task("task-killed")
            .user(|u| u.visit(SHARED))
            .killing(1, &[0, 1, 2]),
    ]
}
