//! The steps of Python's `Condition`. One thread takes them all, so it needs no lock.

use taketurns::Options;
use taketurns::steps::Condition;

use crate::support::Scratch;

#[test]
fn a_notification_whose_only_waiter_was_cancelled_ends_no_later_wait() {
    let scratch = Scratch::new();
    let condition = Condition::open_with(&Options::new(), scratch.path("condition")).unwrap();
    let cancelled = condition.begin_wait(None).unwrap();
    condition.notify(1);
    drop(cancelled);

    let mut waits = [(); 2].map(|()| condition.begin_wait(None).unwrap());
    condition.notify(1);
    assert_eq!(waits.each_mut().map(|wait| wait.accept()), [true, false]);
}
