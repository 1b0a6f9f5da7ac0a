//! Stating and changing the width, and the limits on requests.

use taketurns::{ErrorKind, Gate, Request, Semaphore};

use crate::actor::{ONE, S, Scene, X, kind};

#[test]
fn narrowing_a_full_gate_lets_holders_finish() {
    let scene = Scene::new(8);
    let mut turns: Vec<_> = (0..8).map(|_| scene.take(ONE)).collect();
    let mut ticket = scene.gate.take_a_number(ONE).unwrap();
    scene.gate.resize(2).unwrap();
    while turns.len() >= 2 {
        assert!(ticket.poll().unwrap().is_none());
        turns.pop();
    }
    assert!(ticket.poll().unwrap().is_some());
}

#[test]
fn a_pause_holds_back_permits_only_and_widening_wakes_them_in_order() {
    let scene = Scene::new(1);
    scene.gate.resize(0).unwrap();
    let waiters = [(); 3].map(|()| scene.passer("2"));
    assert_eq!(
        [X, S, ONE].map(|request| scene.is_busy(request)),
        [false, false, true]
    );
    assert_eq!(scene.gate.resize_by(2).unwrap(), 2);
    assert_eq!(
        waiters.each_ref().map(|waiter| waiter.reply()),
        ["0", "1", "2"]
    );
}

#[test]
fn a_waiter_that_is_too_wide_blocks_nobody_and_keeps_its_number() {
    let scene = Scene::new(3);
    let turn = scene.take(ONE);
    let wide = scene.passer("3");
    let mut narrow = scene.waiter("1");
    scene.gate.resize(2).unwrap();
    assert_eq!(narrow.reply(), "in");
    let later = scene.passer("1");
    scene.gate.resize(3).unwrap();
    assert!(scene.is_busy(ONE));
    drop(turn);
    narrow.ask("release");
    assert_eq!([wide.reply(), later.reply()], ["0", "1"]);
}

#[test]
fn only_a_different_stated_width_resizes() {
    let scene = Scene::new(4);
    let state = |width| Semaphore::open(&scene.path, width).unwrap().width();
    scene.gate.resize(6).unwrap();
    assert_eq!([state(4), state(8), state(4)], [6, 8, 4]);
    assert_eq!(Gate::open(&scene.path).unwrap().width(), 4);
    scene.gate.resize(0).unwrap();
    assert_eq!([state(4), state(5)], [0, 0]);
    assert_eq!(Gate::open(scene.scratch.path("new")).unwrap().width(), 1);
}

#[test]
fn impossible_numbers_are_refused_and_change_nothing() {
    let scene = Scene::new(2);
    let error = scene.gate.acquire(Request::permits(5)).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::TooWide);
    assert!(
        error
            .to_string()
            .contains("5 permits were asked for, but its width is 2")
    );
    let refused = [
        kind(scene.gate.try_acquire(Request::permits(0))),
        kind(scene.gate.resize(u32::MAX)),
        kind(scene.gate.resize_by(-3)),
        kind(scene.gate.resize_by(i64::MAX)),
        kind(Semaphore::open(&scene.path, 0)),
    ];
    assert_eq!(refused, [Some(ErrorKind::InvalidInput); 5]);
    assert_eq!(scene.gate.width(), 2);
    scene.gate.resize(0).unwrap();
    let huge = Request::permits(u32::MAX);
    assert_eq!(
        kind(scene.gate.take_a_number(huge)),
        Some(ErrorKind::TooWide)
    );
}

#[test]
fn past_the_limit_of_waiters_is_an_error_and_the_gate_goes_on() {
    let scene = Scene::new(1);
    let mut tickets: Vec<_> = (0..20_480)
        .map(|_| scene.gate.take_a_number(X).unwrap())
        .collect();
    assert_eq!(
        kind(scene.gate.take_a_number(X)),
        Some(ErrorKind::TooManyRequests)
    );
    assert!(tickets.remove(0).poll().unwrap().is_some());
    let last = scene.gate.take_a_number(X).unwrap();
    assert_eq!(last.position(), 20_479);
}

#[test]
fn an_exclusive_turn_sees_a_lone_sharer_far_back_in_the_room() {
    let scene = Scene::new(1);
    let mut sharers: Vec<_> = (0..1000).map(|_| scene.take(S)).collect();
    let last = sharers.pop();
    drop(sharers);
    for _ in 0..200 {
        drop(scene.take(ONE));
        assert!(scene.is_busy(X));
    }
    drop(last);
    assert!(!scene.is_busy(X));
}

#[test]
fn the_space_that_a_widening_makes_is_not_snatched_from_a_wide_waiter() {
    let scene = Scene::new(3);
    let _held = scene.take(Request::permits(2));
    for round in 0..2000 {
        let _wide = scene.gate.take_a_number(Request::permits(3)).unwrap();
        scene.gate.resize(2).unwrap();
        let mut later = (round % 2 == 0).then(|| scene.gate.take_a_number(ONE).unwrap());
        std::thread::scope(|scope| {
            let widening = scope.spawn(|| scene.gate.resize(3).unwrap());
            // At width 2 there is no space, and at width 3 the wide waiter is ahead.
            while !widening.is_finished() {
                match &mut later {
                    Some(ticket) => assert!(ticket.poll().unwrap().is_none()),
                    None => assert!(scene.is_busy(ONE)),
                }
            }
        });
    }
}
