//! Five races. Each scenario runs on the textbook version, where loom must find the fault, and on
//! the shipped one, where it must not.

use taketurns_core::{FifoTurn, Funnel, NumberDispenser, SimpleSeLock, SimpleSeTurn, Turn};

use crate::harness::{assert_finds, given};
use crate::textbook;

/// The operations that the scenarios need. Whoever enters stays, unless the name says otherwise.
trait Dispenser: Default + Send + Sync + 'static {
    fn take(&self) -> bool;
    fn enter(&self) -> bool;
    fn enter_and_leave(&self) -> bool;
}

impl Dispenser for textbook::Dispenser {
    fn take(&self) -> bool {
        self.take_a_number().is_some()
    }

    fn enter(&self) -> bool {
        self.may_proceed_immediately()
    }

    fn enter_and_leave(&self) -> bool {
        self.enter().then(|| self.am_done()).is_some()
    }
}

impl Dispenser for NumberDispenser<u8, 2> {
    fn take(&self) -> bool {
        self.take_a_number().map(std::mem::forget).is_ok()
    }

    fn enter(&self) -> bool {
        self.may_proceed_immediately().map(Turn::into_raw).is_some()
    }

    fn enter_and_leave(&self) -> bool {
        self.may_proceed_immediately().is_some()
    }
}

#[test]
fn false_full() {
    fn scenario<D: Dispenser>() {
        given(D::default).explore([D::take, D::enter_and_leave], |_, [taken, _]| {
            assert!(taken, "refused on a line that is not full");
        });
    }
    assert_finds("not full", scenario::<textbook::Dispenser>);
    scenario::<NumberDispenser<u8, 2>>();
}

#[test]
fn two_inside_after_a_wrap() {
    /// Takes `turns` whole turns, which the other user cannot interrupt, and then enters for good.
    fn go_round<D: Dispenser>(dispenser: &D, turns: usize) -> bool {
        let first = dispenser.enter_and_leave();
        loom::stop_exploring();
        let rest = first && (1..turns).all(|_| dispenser.enter_and_leave());
        loom::explore();
        rest && dispenser.enter()
    }

    fn scenario<D: Dispenser>() {
        // After 255 turns the next entry brings `next` back to 0; after 256, `serving` is there too.
        let laps: [fn(&D) -> bool; 2] = [|d| go_round(d, 255), |d| go_round(d, 256)];
        for lap in laps {
            given(D::default).explore([D::enter, lap], |_, inside| {
                assert_ne!(inside, [true; 2], "two inside")
            });
        }
    }
    assert_finds("two inside", scenario::<textbook::Dispenser>);
    scenario::<NumberDispenser<u8, 2>>();
}

/// Two users enter something that has room for both.
fn both_enter<T: Send + Sync + 'static>(build: fn() -> T, enter: fn(&T) -> bool) {
    given(build).explore([enter; 2], |_, entered| {
        assert_eq!(entered, [true; 2], "refused with room free")
    });
}

#[test]
fn sharers_refusing_sharers() {
    assert_finds("room free", || {
        both_enter(Default::default, textbook::SeLock::try_shared)
    });
    both_enter(SimpleSeLock::new, |lock| {
        lock.try_shared().map(SimpleSeTurn::into_raw).is_some()
    });
    both_enter(taketurns_core::SeLock::<u8, 2>::new, |lock| {
        lock.may_proceed_shared_immediately().is_some()
    });
}

#[test]
fn funnel_refusing_with_room_free() {
    assert_finds("room free", || {
        both_enter(
            || textbook::Funnel::new(2),
            textbook::Funnel::may_proceed_immediately,
        )
    });
    both_enter(
        || Funnel::<u8, 2>::new(2),
        |funnel| {
            funnel
                .may_proceed_immediately()
                .map(FifoTurn::into_raw)
                .is_some()
        },
    );
}

#[test]
fn width_and_room_disagreeing() {
    /// Nobody is inside, so whoever sees a width above zero can narrow.
    fn scenario<T: Default + Send + Sync + 'static>(users: [fn(&T) -> bool; 2]) {
        given(T::default).explore(users, |_, ok| assert_eq!(ok, [true; 2], "could not narrow"));
    }
    assert_finds("could not narrow", || {
        scenario::<textbook::Funnel>([|f| f.width() == 0 || f.narrow(), |f| (f.widen(), true).1]);
    });
    scenario::<Funnel<u8, 2>>([
        |f| f.width() == 0 || f.narrow().is_ok(),
        |f| f.widen().is_ok(),
    ]);
}
