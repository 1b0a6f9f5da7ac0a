//! The last check of a gate whose other users have all finished or died.

use taketurns::{ErrorKind, Gate, Request};

/// Panics unless nobody holds or waits, every permit and slot is there once, and the line works.
pub fn audit(gate: &Gate) {
    let refusal = |request| gate.try_acquire(request).err().map(|error| error.kind());
    let status = gate.status();
    assert!(
        status.holders.is_empty() && status.waiters.is_empty(),
        "somebody is left: {status:?}"
    );

    let width = status.width;
    let all = gate.try_acquire(Request::permits(width).with_slots());
    let all = all.expect("a permit was lost");
    assert!(all.slots().eq(0..width), "a slot was lost");
    let extra = refusal(Request::permits(1));
    assert_eq!(extra, Some(ErrorKind::Busy), "a permit was invented");
    drop(all);

    let turn = gate.try_acquire(Request::exclusive());
    let turn = turn.expect("a turn was lost");
    assert_eq!(turn.recovered(), status.recovered);
    // More than a new gate has places, so any that the dead kept are reclaimed or stepped over.
    let number = |_| gate.take_a_number(Request::exclusive()).unwrap();
    let tickets: Vec<_> = (0..40).map(number).collect();
    drop(turn);
    for mut ticket in tickets {
        let turn = ticket.wait_timeout(crate::support::DEADLINE).unwrap();
        assert!(turn.is_some(), "the line is stuck");
    }
    assert_eq!(refusal(Request::shared()), None);
    assert_eq!(gate.status().deaths, status.deaths);
}
