//! A cell's tries, timeouts and futures, and waiting for it to change.

use std::thread;
use std::time::{Duration, Instant};

use futures_executor::block_on;
use taketurns::ErrorKind::{Busy, Removed, TimedOut};
use taketurns::SharedCell;

use crate::actor::{Pair, Scene, kind};
use crate::support::{self, DEADLINE, Scratch};
use crate::tasks::begin;

const BRIEFLY: Duration = Duration::from_millis(5);

#[test]
fn every_operation_can_try_time_out_and_be_cancelled() {
    let scene = Scene::new();
    let cell = &scene.cell;
    let watches = [(); 3].map(|()| cell.load_and_watch().unwrap());
    let [tried, timed, awaited] = watches;
    let writer = scene.after("half update");
    let tries = [
        kind(cell.try_read()),
        kind(cell.try_read_with(|_| ())),
        kind(cell.try_write([1; 2])),
        kind(cell.try_swap([1; 2])),
        kind(cell.try_compare_and_swap(&[0; 2], [1; 2])),
        kind(cell.try_update(|_| ())),
        kind(cell.try_load_and_watch()),
        kind(tried.try_store_conditional([1; 2])),
    ];
    assert_eq!(tries, [Some(Busy); 8]);
    let timeouts = [
        kind(cell.read_timeout(BRIEFLY)),
        kind(cell.read_with_timeout(|_| (), BRIEFLY)),
        kind(cell.write_timeout([1; 2], BRIEFLY)),
        kind(cell.swap_timeout([1; 2], BRIEFLY)),
        kind(cell.compare_and_swap_timeout(&[0; 2], [1; 2], BRIEFLY)),
        kind(cell.update_timeout(|_| (), BRIEFLY)),
        kind(cell.load_and_watch_timeout(BRIEFLY)),
        kind(timed.store_conditional_timeout([1; 2], BRIEFLY)),
    ];
    assert_eq!(timeouts, [Some(TimedOut); 8]);
    begin(Box::pin(cell.write_async([1; 2])).as_mut());
    assert!(cell.status().waiters.is_empty());

    let mut storing = Box::pin(awaited.store_conditional_async([2; 2]));
    begin(storing.as_mut());
    writer.kill();
    block_on(async {
        assert!(storing.await.unwrap());
        assert_eq!(cell.swap_async([3; 2]).await.unwrap(), [2; 2]);
        cell.update_async(|pair| pair[0] = 4).await.unwrap();
        assert_eq!(cell.read_async().await.unwrap(), [4, 3]);
    });
}

/// Takes every other number. At one lost wake-up a round, this would take far beyond the deadline.
fn rally(cell: &SharedCell<Pair>, parity: u64) {
    let (mut watch, start) = (cell.load_and_watch().unwrap(), Instant::now());
    for round in 0..1000 {
        let number = 2 * round + parity;
        while watch.value()[0] != number {
            match round % 2 {
                0 => watch.changed().unwrap(),
                _ => block_on(watch.changed_async()).unwrap(),
            };
        }
        cell.write([number + 1; 2]).unwrap();
        assert!(start.elapsed() < DEADLINE);
    }
}

#[test]
#[ignore = "a role for other tests"]
fn partner() {
    if let Some(arguments) = support::arguments() {
        let scene = Scene::open(arguments[0].clone().into(), None);
        rally(&scene.cell, 1);
        rally(
            &SharedCell::open(scene.directory.join("cell"), [0; 2]).unwrap(),
            1,
        );
    }
}

#[test]
fn two_processes_wake_each_other_at_an_embedded_and_a_named_cell() {
    let scene = Scene::new();
    let partner = scene.role("cell_waits::partner");
    let named = SharedCell::open(scene.directory.join("cell"), [0; 2]).unwrap();
    rally(&scene.cell, 0);
    rally(&named, 0);
    partner.finish();
    assert_eq!(
        [&scene.cell, &named].map(|cell| cell.read().unwrap()),
        [[2000; 2]; 2]
    );
}

#[test]
fn a_timeout_a_dropped_future_and_a_killed_writer_are_no_change() {
    let scene = Scene::new();
    let mut watch = scene.cell.load_and_watch().unwrap();
    let began = Instant::now();
    assert_eq!(kind(watch.changed_timeout(BRIEFLY)), Some(TimedOut));
    assert!(began.elapsed() >= BRIEFLY);
    begin(Box::pin(watch.changed_async()).as_mut());
    let writer = scene.after("half update");
    assert_eq!(kind(watch.changed_timeout(BRIEFLY)), Some(TimedOut));
    writer.kill();
    assert_eq!(kind(watch.changed_timeout(BRIEFLY)), Some(TimedOut));
    assert!(!watch.has_changed());

    scene.cell.write([0; 2]).unwrap();
    scene.cell.write([7; 2]).unwrap();
    assert!(watch.has_changed());
    assert_eq!(watch.changed_timeout(Duration::ZERO).unwrap(), &[7; 2]);
    assert!(!watch.has_changed() && watch.store_conditional([8; 2]).unwrap());
}

#[test]
fn a_write_without_a_notification_is_found_by_the_timer() {
    use std::os::unix::fs::FileExt;

    /// The low byte of the version, for a cell whose description is shorter than a page.
    const VERSION: u64 = (118 << 16) + 4096 + if cfg!(target_endian = "big") { 7 } else { 0 };
    let scratch = Scratch::new();
    let cell = SharedCell::open(scratch.path("cell"), 0u32).unwrap();
    let file = std::fs::File::options()
        .write(true)
        .open(cell.name())
        .unwrap();
    let [mut blocking, mut awaiting] = [(); 2].map(|()| cell.load_and_watch().unwrap());
    let mut changing = Box::pin(awaiting.changed_async());
    begin(changing.as_mut());
    thread::scope(|scope| {
        scope.spawn(|| blocking.changed_timeout(DEADLINE).map(drop).unwrap());
        scope.spawn(|| block_on(changing).map(drop).unwrap());
        // Only gives them time to fall asleep; the test holds whether they have or not.
        thread::sleep(Duration::from_millis(50));
        // What a writer leaves that is killed after its commit, or is of the first release.
        file.write_all_at(&[2], VERSION).unwrap();
    });
}

#[test]
fn nobody_sleeps_on_at_a_file_whose_name_another_has_taken() {
    let scene = Scene::new();
    let name = |name| scene.directory.join(name);
    let cell = SharedCell::open(name("cell"), 0u32).unwrap();
    let [mut blocking, mut awaiting] = [(); 2].map(|()| cell.load_and_watch().unwrap());
    let Scene { mutex, condvar, .. } = &scene;
    for replaced in ["cell", "props"] {
        std::fs::write(name("new"), "").unwrap();
        std::fs::rename(name("new"), name(replaced)).unwrap();
    }
    let mut waiting = Box::pin(condvar.wait_async(mutex.lock().unwrap()));
    begin(waiting.as_mut());
    thread::scope(|scope| {
        let waits = [
            scope.spawn(|| kind(blocking.changed_timeout(DEADLINE))),
            scope.spawn(|| kind(block_on(awaiting.changed_async()))),
            scope.spawn(|| kind(condvar.wait_timeout(mutex.lock().unwrap(), DEADLINE))),
            scope.spawn(|| kind(block_on(waiting))),
        ];
        assert_eq!(waits.map(|wait| wait.join().unwrap()), [Some(Removed); 4]);
    });
}
