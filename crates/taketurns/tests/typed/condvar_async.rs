//! Awaiting a `Condvar`.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::task::{Context, Wake, Waker};
use std::time::Instant;

use futures_executor::block_on;
use taketurns::{Condvar, ErrorKind, MutexGuard};

use crate::actor::{Scene, kind};
use crate::condvar::{wait_through_a_death, waiter};
use crate::support::{DEADLINE, eventually};
use crate::tasks::{Wakes, begin};

/// At one lost wake-up a round, this would take far beyond the deadline.
#[test]
fn a_task_and_a_blocking_process_wake_each_other_in_turn() {
    let scene = Scene::new();
    let condvar = Condvar::open(scene.directory.join("condvar")).unwrap();
    let (partner, start) = (scene.role("condvar::partner"), Instant::now());
    block_on(async {
        for _ in 0..2000 {
            let guard = scene.mutex.lock_async().await.unwrap();
            let even = condvar.wait_while_async(guard, |pair| pair[0] % 2 != 0);
            even.await.unwrap()[0] += 1;
            condvar.notify_one();
            assert!(start.elapsed() < DEADLINE);
        }
    });
    partner.finish();
    assert_eq!(scene.mutex.lock().unwrap()[0], 4000);
}

#[test]
fn spawned_tasks_with_owned_guards_are_each_served_once() {
    let scene = Scene::new();
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let consumers = [(); 20].map(|()| {
        let guard = MutexGuard::into_owned(scene.mutex.lock().unwrap());
        let condvar = scene.condvar.clone();
        runtime.spawn(async move {
            let stocked = condvar.wait_while_async(guard, |pair| pair[0] == pair[1]);
            stocked.await.unwrap()[1] += 1;
        })
    });
    for _ in &consumers {
        scene.mutex.lock().unwrap()[0] += 1;
        scene.condvar.notify_one();
    }
    eventually("all end", || {
        consumers.iter().all(|consumer| consumer.is_finished())
    });
    assert_eq!(*scene.mutex.lock().unwrap(), [20, 20]);
}

#[test]
fn a_cancelled_wait_holds_nothing_and_does_not_keep_the_file_in_use() {
    let scene = Scene::new();
    let condvar = Condvar::open(scene.directory.join("condvar")).unwrap();
    let mut waiting = Box::pin(condvar.wait_async(scene.mutex.lock().unwrap()));
    begin(waiting.as_mut());
    // Notified while the mutex is held, so that it is cancelled in the mutex's line.
    let guard = scene.mutex.try_lock().unwrap();
    condvar.notify_all();
    begin(waiting.as_mut());
    assert_eq!(scene.mutex.status().waiters.len(), 1);
    drop(waiting);
    assert!(scene.mutex.status().waiters.is_empty());

    begin(Box::pin(condvar.wait_async(guard)).as_mut());
    assert_eq!(kind(scene.mutex.try_lock()), None);
    drop(condvar);
    // A child that another test forks is a user for a moment.
    let path = scene.directory.join("condvar");
    eventually("it is removed", || taketurns::remove(&path).is_ok());
}

#[test]
fn a_task_cancelled_after_its_notification_leaves_it_to_another_waiter() {
    let scene = Scene::new();
    let mut waiting = Box::pin(scene.condvar.wait_async(scene.mutex.lock().unwrap()));
    begin(waiting.as_mut());
    let other = waiter(&scene);
    *scene.mutex.lock().unwrap() = [1, 1];
    scene.condvar.notify_one();
    drop(waiting);
    assert_eq!(other.reply(), "ok");
}

#[test]
fn a_killed_notifier_hangs_no_task() {
    let scene = Scene::new();
    let condvar = &scene.condvar;
    wait_through_a_death(&scene, "count", |guard| {
        assert_eq!(*block_on(condvar.wait_async(guard)).unwrap(), [1, 1]);
    });
    wait_through_a_death(&scene, "half lock", |guard| {
        let waited = block_on(condvar.wait_async(guard));
        assert_eq!(kind(waited), Some(ErrorKind::NeedsRepair));
    });
    drop(scene.mutex.lock_or_repair(|_| {}));
    wait_through_a_death(&scene, "half lock", |guard| {
        let repaired = condvar.wait_or_repair_async(guard, |pair| pair[1] = pair[0]);
        assert_eq!(*block_on(repaired).unwrap(), [3, 3]);
    });
}

#[test]
fn a_waker_that_panics_keeps_no_other_task_asleep() {
    struct Panics;

    impl Wake for Panics {
        fn wake(self: Arc<Self>) {
            panic!("a broken waker");
        }
    }

    let Scene { mutex, condvar, .. } = &Scene::new();
    let wakes = Arc::new(Wakes::default());
    let _waiting = [Waker::from(Arc::new(Panics)), Waker::from(wakes.clone())].map(|waker| {
        let mut waiting = Box::pin(condvar.wait_async(mutex.lock().unwrap()));
        let polled = waiting.as_mut().poll(&mut Context::from_waker(&waker));
        assert!(polled.is_pending());
        waiting
    });
    condvar.notify_all();
    eventually("the second is woken", || wakes.0.load(SeqCst) > 0);
}
