//! Awaiting turns: wake-ups from other processes, one line with blocking users, and cancelling.

use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::task::{Context, Poll, Wake, Waker};
use std::thread;
use std::time::Instant;

use futures_executor::block_on;
use taketurns::ErrorKind::NeedsRepair;

use crate::actor::{Scene, kind, until_waiting};
use crate::support::{DEADLINE, eventually};

/// Polls with a waker that does nothing, and expects the future to wait.
#[track_caller]
pub fn begin(future: Pin<&mut (impl Future + ?Sized)>) {
    assert!(
        future
            .poll(&mut Context::from_waker(Waker::noop()))
            .is_pending()
    );
}

#[derive(Default)]
pub struct Wakes(pub AtomicU32);

impl Wake for Wakes {
    fn wake(self: Arc<Self>) {
        self.0.fetch_add(1, SeqCst);
    }
}

#[test]
fn another_process_wakes_the_latest_waker() {
    let scene = Scene::new();
    let mut holder = scene.after("lock");
    let mut locking = pin!(scene.mutex.lock_async());
    begin(locking.as_mut());
    let wakes = Arc::new(Wakes::default());
    let waker = Waker::from(Arc::clone(&wakes));
    assert!(
        locking
            .as_mut()
            .poll(&mut Context::from_waker(&waker))
            .is_pending()
    );
    assert_eq!(holder.ask("release"), "ok");
    eventually("the task is woken", || wakes.0.load(SeqCst) > 0);
    assert!(matches!(
        locking.poll(&mut Context::from_waker(&waker)),
        Poll::Ready(Ok(_))
    ));
}

#[test]
fn tasks_and_blocking_users_stand_in_one_line() {
    let scene = Scene::new();
    let semaphore = &scene.semaphore;
    let mut first = scene.after("permit");
    let order = std::sync::Mutex::new(Vec::new());
    thread::scope(|scope| {
        for arrival in 0..6 {
            let order = &order;
            scope.spawn(move || {
                let _permit = match arrival % 2 {
                    0 => block_on(semaphore.acquire_async()).unwrap(),
                    _ => semaphore.acquire().unwrap(),
                };
                order.lock().unwrap().push(arrival);
            });
            until_waiting(arrival + 1, || semaphore.status());
        }
        assert_eq!(first.ask("release"), "ok");
    });
    assert_eq!(*order.lock().unwrap(), [0, 1, 2, 3, 4, 5]);
}

#[test]
fn a_task_hears_that_the_holder_was_killed() {
    let scene = Scene::new();
    let holders = ["half lock", "half write", "permit"].map(|order| scene.after(order));
    thread::scope(|scope| {
        scope.spawn(|| assert_eq!(kind(block_on(scene.mutex.lock_async())), Some(NeedsRepair)));
        scope.spawn(|| assert_eq!(kind(block_on(scene.rwlock.read_async())), Some(NeedsRepair)));
        scope.spawn(|| assert_eq!(kind(block_on(scene.semaphore.acquire_async())), None));
        until_waiting(1, || scene.mutex.status());
        until_waiting(1, || scene.rwlock.status());
        until_waiting(1, || scene.semaphore.status());
        holders.into_iter().for_each(|holder| holder.kill());
    });
    block_on(async {
        assert_eq!(kind(scene.rwlock.write_async().await), Some(NeedsRepair));
        drop(
            scene
                .rwlock
                .write_or_repair_async(|pair| pair[1] = 1)
                .await
                .unwrap(),
        );
        drop(
            scene
                .mutex
                .lock_or_repair_async(|pair| pair[1] = 1)
                .await
                .unwrap(),
        );
        assert_eq!(*scene.rwlock.read_async().await.unwrap(), [1, 1]);
        assert_eq!(*scene.mutex.lock_async().await.unwrap(), [1, 1]);
    });
}

/// The least of executors: whoever wakes the task polls it, and drops it once it is done.
struct Inline(
    std::sync::Mutex<Option<Pin<Box<dyn Future<Output = ()> + Send>>>>,
    Wakes,
);

impl Wake for Inline {
    fn wake(self: Arc<Self>) {
        let waker = Waker::from(Arc::clone(&self));
        let mut context = Context::from_waker(&waker);
        // A poll that buries the holder wakes its own task, and goes on to take the turn.
        if let Ok(mut task) = self.0.try_lock() {
            task.take_if(|task| task.as_mut().poll(&mut context).is_ready());
            self.1.0.fetch_add(1, SeqCst);
        }
    }
}

#[test]
fn a_waker_may_poll_or_drop_its_task_when_the_holder_dies() {
    let scene = Scene::new();
    let holder = scene.after("permit");
    let (semaphore, (done, finished)) = (scene.semaphore.clone(), std::sync::mpsc::channel());
    let task = Box::pin(async move { done.send(kind(semaphore.acquire_async().await)).unwrap() });
    let executor = Arc::new(Inline(Some(task as _).into(), Wakes::default()));
    Arc::clone(&executor).wake();
    eventually("it has waited long enough to watch", || {
        executor.1.0.load(SeqCst) > 4
    });
    holder.kill();
    assert_eq!(finished.recv_timeout(DEADLINE), Ok(None));
}

#[test]
fn a_future_dropped_as_its_turn_comes_passes_it_on() {
    let scene = Scene::new();
    let writing = scene.rwlock.write().unwrap();
    let mut cancelled = Box::pin(scene.rwlock.write_async());
    begin(cancelled.as_mut());
    let reader = scene.told("read");
    until_waiting(2, || scene.rwlock.status());
    drop((writing, cancelled));
    assert_eq!(reader.reply(), "ok");
    let status = scene.rwlock.status();
    assert_eq!(
        (status.holders.len(), status.waiters.len(), status.recovered),
        (1, 0, false)
    );
}

#[test]
fn a_forgotten_future_is_passed_and_ends_with_its_handle() {
    let scene = Scene::new();
    let other = Scene::open(scene.directory.clone(), None);
    let writing = scene.rwlock.write().unwrap();
    let mut forgotten = Box::pin(other.rwlock.write_async());
    begin(forgotten.as_mut());
    std::mem::forget(forgotten);
    drop(writing);
    let writing = scene.rwlock.write_timeout(DEADLINE).unwrap();
    drop((other, writing));
    until_waiting(0, || scene.rwlock.status());
}

#[test]
#[ignore = "a role for other tests"]
fn counter() {
    let Some(arguments) = crate::support::arguments() else {
        return;
    };
    let scene = Scene::open(arguments[0].clone().into(), None);
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(2)
        .build()
        .unwrap();
    let task = |_| {
        let rwlock = scene.rwlock.clone();
        runtime.spawn(async move {
            for _ in 0..100 {
                let mut pair = rwlock.write_async().await.unwrap();
                pair[0] += 1;
                tokio::task::yield_now().await;
                pair[1] += 1;
                drop(pair);
                let pair = rwlock.read_async().await.unwrap();
                assert_eq!(pair[0], pair[1]);
            }
        })
    };
    for task in Vec::from_iter((0..10).map(task)) {
        runtime.block_on(task).unwrap();
    }
}

/// Left to their timers, these 6,000 hand-overs would take far beyond the deadline.
#[test]
fn tasks_of_several_processes_hand_a_lock_to_each_other() {
    let (scene, start) = (Scene::new(), Instant::now());
    let opening = scene.rwlock.write().unwrap();
    let counters = [(); 3].map(|()| scene.role("tasks::counter"));
    until_waiting(30, || scene.rwlock.status());
    drop(opening);
    counters.into_iter().for_each(|counter| counter.finish());
    assert_eq!(*scene.rwlock.read().unwrap(), [3000; 2]);
    assert!(start.elapsed() < DEADLINE);
}
