//! One suite over every `dyn Lock`.

use std::thread;
use std::time::Duration;

use taketurns::ErrorKind::{Busy, NeedsRepair, TimedOut};
use taketurns::catalogue::{Funnel, Futex, NumberDispenser, SeLock};
use taketurns::{Gate, Lock, Request};

use crate::actor::{Scene, kind};

#[test]
fn every_lock_admits_as_many_as_it_should() {
    let scene = Scene::new();
    scene.semaphore.resize(2).unwrap();
    // With how many may enter, and whether it has shared turns.
    let locks: [(&dyn Lock, usize, bool); 7] = [
        (&Gate::open(scene.directory.join("gate")).unwrap(), 1, true),
        (&scene.semaphore, 2, false),
        (&scene.mutex, 1, false),
        (&scene.rwlock, 1, true),
        (&NumberDispenser::<u8, 32, Futex>::new(), 1, false),
        (&Funnel::<u8, 32, Futex>::new(3), 3, false),
        (&SeLock::<u8, 32, Futex>::new(), 1, true),
    ];
    let briefly = Duration::from_millis(2);
    for (lock, width, shares) in locks {
        let turns = Vec::from_iter((0..width).map(|_| lock.try_enter().unwrap()));
        assert_eq!(
            [kind(lock.try_enter()), kind(lock.try_enter_shared())],
            [Some(Busy); 2]
        );
        assert_eq!(kind(lock.enter_timeout(briefly)), Some(TimedOut));
        assert_eq!(kind(lock.enter_shared_timeout(briefly)), Some(TimedOut));
        thread::scope(|scope| {
            scope.spawn(move || drop(turns));
            assert!(!lock.enter().unwrap().recovered());
        });
        let _turns = Vec::from_iter((0..width).map(|_| lock.enter_shared().unwrap()));
        assert_eq!(lock.try_enter_shared().is_ok(), shares);
        assert_eq!(kind(lock.try_enter()), Some(Busy));
    }
}

#[test]
fn a_death_is_reported_through_the_trait() {
    let scene = Scene::new();
    scene.after("half write").kill();
    let typed: &dyn Lock = &scene.rwlock;
    assert_eq!(
        [kind(typed.enter()), kind(typed.enter_shared())],
        [Some(NeedsRepair); 2]
    );
    assert!(scene.rwlock.status().holders.is_empty());

    let gate = Gate::open(scene.directory.join("gate")).unwrap();
    gate.acquire(Request::exclusive()).unwrap().abandon();
    let mut turn = gate.enter().unwrap();
    assert!(turn.recovered());
    turn.mark_repaired().unwrap();
    drop(turn);
    assert!(!gate.enter().unwrap().recovered());
}
