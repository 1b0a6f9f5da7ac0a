//! `FileLock` beside plain users of flock(2), in threads, tasks and processes.
//!
//! The helper gates go to `TAKETURNS_DIR`, so each test runs again in a process that has its own.

use std::fs::File;
use std::future::Future;
use std::path::{Path, PathBuf};
use std::pin::pin;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::task::{Context, Waker};
use std::thread::scope;
use std::time::Duration;

use futures_executor::block_on;
use rustix::fs::{FlockOperation, flock};
use support::{DEADLINE, Process, Scratch, eventually};
use taketurns::raw_file_lock::{Attempt, Progress, Wanted, status_of_file};
use taketurns::{ErrorKind, FileLock, FileLockGuard, Mode};
use taketurns_testing as support;

const MOMENT: Duration = Duration::from_millis(5);

/// Defines tests that each get a process, a directory of gates, and the path of a file to lock.
macro_rules! isolated {
    ($(fn $name:ident($path:ident) $body:block)*) => {$(
        mod $name {
            use super::*;

            #[test]
            fn test() {
                let (files, gates) = (Scratch::new(), Scratch::new());
                let (role, path) = (concat!(stringify!($name), "::role"), files.path("lock"));
                let mut command = support::role_command(&[], role, &[path.to_str().unwrap()]);
                let process = Process::spawn(command.env("TAKETURNS_DIR", gates.root()));
                assert_eq!(process.reply(), "done");
                process.finish();
            }

            #[test]
            #[ignore = "a role"]
            fn role() {
                if let Some(arguments) = support::arguments() {
                    let $path: &Path = &PathBuf::from(&arguments[0]);
                    $body
                    support::reply("done");
                }
            }
        }
    )*};
}

/// Holds the lock as a program that knows nothing of taketurns.
fn plain(path: &Path, operation: FlockOperation) -> File {
    let file = File::create(path).unwrap();
    flock(&file, operation).unwrap();
    file
}

fn is_free(path: &Path) -> bool {
    let file = File::open(path).unwrap();
    flock(&file, FlockOperation::NonBlockingLockExclusive).is_ok()
}

fn open(path: &Path) -> FileLock {
    FileLock::open(path).unwrap()
}

fn await_line(path: &Path, count: usize) {
    eventually(&format!("{count} wait"), || {
        let status = status_of_file(path);
        status.map_or(0, |it| it.waiters.len()) == count
    });
}

/// Waits for the exclusive lock in one of three ways.
fn lock(file: &mut FileLock, way: usize) -> FileLockGuard<'_> {
    match way % 3 {
        0 => file.lock(),
        1 => file.lock_timeout(DEADLINE),
        _ => block_on(file.lock_async()),
    }
    .unwrap()
}

/// Waits for a lock that stays held, again and again, until there is a gate.
fn await_gate(file: &mut FileLock) {
    eventually("there is a line", || {
        assert!(file.lock_timeout(MOMENT).is_err());
        !taketurns::names().unwrap().is_empty()
    });
}

/// Waits for a lock that stays held, in one of four ways, and gives up.
fn give_up(file: &mut FileLock, way: usize) {
    fn abandon(future: impl Future) {
        let mut future = pin!(future);
        let mut context = Context::from_waker(Waker::noop());
        assert!(future.as_mut().poll(&mut context).is_pending());
        // Time for a helper thread to fall asleep. Nothing depends on whether it has.
        std::thread::sleep(MOMENT / 5);
    }
    match way % 4 {
        0 => assert!(file.lock_timeout(MOMENT / 5).is_err()),
        1 => assert!(file.lock_shared_timeout(MOMENT / 5).is_err()),
        2 => abandon(file.lock_async()),
        _ => abandon(file.lock_shared_async()),
    }
}

#[test]
#[ignore = "a role"]
fn gives_up() {
    if let Some(arguments) = support::arguments() {
        let mut file = open(Path::new(&arguments[0]));
        for way in std::io::stdin().lines() {
            give_up(&mut file, way.unwrap().parse().unwrap());
            support::reply("gave up");
        }
    }
}

fn sleeping_threads() -> usize {
    let threads = support::threads(std::process::id()).into_iter();
    threads.filter(|it| it.name == "taketurns-flock").count()
}

isolated! {
    fn it_excludes_plain_users_both_ways(path) {
        let mut file = open(path);
        let guard = file.lock().unwrap();
        assert!(!is_free(path));
        drop(guard);
        assert!(is_free(path));
        let sharer = plain(path, FlockOperation::LockShared);
        assert_eq!(file.try_lock().unwrap_err().kind(), ErrorKind::Busy);
        drop(file.try_lock_shared().unwrap());
        drop(block_on(file.lock_shared_async()).unwrap());
        flock(&sharer, FlockOperation::LockExclusive).unwrap();
        assert_eq!(file.try_lock_shared().unwrap_err().kind(), ErrorKind::Busy);
        let error = file.lock_shared_timeout(MOMENT).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::TimedOut);
        assert!(error.to_string().contains(path.to_str().unwrap()), "{error}");
        assert_eq!(path.metadata().unwrap().len(), 0);
    }

    fn it_locks_directories_and_names_a_missing_one(path) {
        let directory = path.parent().unwrap();
        let mut file = open(directory);
        let _guard = file.lock().unwrap();
        assert!(!is_free(directory));
        let error = FileLock::open(path.join("below")).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::NotFound);
        assert_eq!(error.raw_os_error(), Some(libc::ENOENT));
        assert!(error.to_string().contains("lock/below"), "{error}");
    }

    fn an_address_is_not_taken_for_a_path(_path) {
        let error = FileLock::open("etcd://127.0.0.1:2379/lock").unwrap_err();
        assert_eq!(error.kind(), ErrorKind::InvalidName);
        assert!(error.to_string().contains("an address"), "{error}");
    }

    fn no_name_makes_a_sharer_a_writer_or_the_reverse(path) {
        let path = &path.with_file_name("a waits to lock b waits to share c");
        let holder = plain(path, FlockOperation::LockExclusive);
        let file = File::open(path).unwrap();
        let cases = [
            (true, "plain", Mode::Shared),
            (false, "plain", Mode::Exclusive),
            (true, "x waits to lock y", Mode::Shared),
            (false, "x waits to share y", Mode::Exclusive),
        ];
        for (shared, name, mode) in cases {
            let label = Some(name.into());
            let mut attempt = Attempt::new(Wanted { shared, label, ..Wanted::default() });
            assert_eq!(attempt.advance(&file).unwrap(), Progress::Waiting);
            let status = status_of_file(path).unwrap();
            assert_eq!((status.waiters[0].mode, &*status.waiters[0].label), (mode, name));
            assert_eq!(status.name, path.canonicalize().unwrap());
        }
        drop(holder);
    }

    fn a_waiter_of_the_last_release_is_known_by_its_label(path) {
        let (_holder, mut file) = (plain(path, FlockOperation::LockExclusive), open(path));
        await_gate(&mut file);
        for (verb, mode) in [("lock", Mode::Exclusive), ("share", Mode::Shared)] {
            let options = taketurns::Gate::options().label(format!("old waits to {verb} /f"));
            let line = options.open(&taketurns::names().unwrap()[0]).unwrap();
            let _front = line.acquire(taketurns::Request::permits(1)).unwrap();
            let waiter = &status_of_file(path).unwrap().waiters[0];
            assert_eq!((waiter.mode, &*waiter.label), (mode, "old"));
        }
    }

    fn every_way_of_waiting_is_served_in_order(path) {
        let (holder, served) = (plain(path, FlockOperation::LockExclusive), &Mutex::new(vec![]));
        scope(|scope| {
            for index in 0..8 {
                scope.spawn(move || {
                    let mut file = open(path);
                    let _guard = lock(&mut file, index + 1);
                    served.lock().unwrap().push(index);
                });
                await_line(path, index + 1);
            }
            drop(holder);
        });
        assert_eq!(*served.lock().unwrap(), Vec::from_iter(0..8));
    }

    fn one_who_releases_and_asks_again_goes_behind_a_waiter(path) {
        for way in 0..12 {
            let (mut file, served) = (open(path), AtomicBool::new(false));
            scope(|scope| {
                let guard = file.lock_shared().unwrap();
                scope.spawn(|| {
                    let mut file = open(path);
                    let _guard = lock(&mut file, way);
                    served.store(true, SeqCst);
                });
                await_line(path, 1);
                drop(guard);
                let again = match way / 3 {
                    0 => file.lock(),
                    1 => file.lock_shared(),
                    2 => file.try_lock(),
                    _ => file.try_lock_shared(),
                };
                assert!(again.is_err() || served.load(SeqCst), "way {way} passed the waiter");
            });
        }
    }

    fn a_future_that_nobody_polls_is_passed_and_order_returns(path) {
        for way in 0..3 {
            let holder = plain(path, FlockOperation::LockExclusive);
            let mut stalled = open(path);
            let mut future = Box::pin(stalled.lock_async());
            assert!(future.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending());
            scope(|scope| {
                scope.spawn(|| drop(lock(&mut open(path), way)));
                await_line(path, 2);
                drop(holder);
            });
            drop(open(path).try_lock().unwrap());
            drop(block_on(future).unwrap());
            let gate = taketurns::status(&taketurns::names().unwrap()[0]).unwrap();
            assert_eq!(gate.width, 1);
        }
    }

    fn waits_that_are_given_up_leave_no_thread_asleep_on_the_lock(path) {
        let _holder = plain(path, FlockOperation::LockExclusive);
        let mut file = open(path);
        for way in 0..8 {
            give_up(&mut file, way);
            eventually("the helper thread ends", || sleeping_threads() == 0);
        }
        await_line(path, 0);
    }

    fn a_try_succeeds_after_other_processes_gave_up(path) {
        let mut others = [(); 2].map(|()| Process::role("gives_up", &[path.to_str().unwrap()]));
        let mut file = open(path);
        for round in 0..120 {
            let guard = file.try_lock().unwrap();
            for other in &mut others {
                assert_eq!(other.ask(&round.to_string()), "gave up");
            }
            drop(guard);
            for _ in 0..50 {
                assert!(is_free(path), "round {round}");
                drop(file.try_lock().unwrap_or_else(|error| panic!("{round}: {error}")));
            }
        }
    }

    fn giving_up_leaves_the_programs_signals_as_they_were(path) {
        static CALLS: AtomicU64 = AtomicU64::new(0);
        extern "C" fn count(_: libc::c_int) {
            CALLS.fetch_add(1, SeqCst);
        }
        // SAFETY: the handler only adds to an atomic.
        let set_handler = |handler| unsafe { libc::signal(libc::SIGURG, handler) };
        let counting = count as *const () as libc::sighandler_t;
        let (holder, mut file) = (plain(path, FlockOperation::LockExclusive), open(path));
        give_up(&mut file, 0);
        let mut future = Box::pin(file.lock_async());
        assert!(future.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending());
        eventually("a thread sleeps", || sleeping_threads() == 1);
        assert_eq!(set_handler(counting), libc::SIG_DFL);
        drop(future);
        eventually("it ends", || sleeping_threads() == 0);
        (0..4).for_each(|way| give_up(&mut file, way));
        scope(|scope| {
            scope.spawn(|| drop(lock(&mut file, 2)));
            await_line(path, 1);
            assert_eq!(sleeping_threads(), 0);
            drop(holder);
        });
        assert_eq!((set_handler(libc::SIG_DFL), CALLS.load(SeqCst)), (counting, 0));
    }

    fn a_thread_that_blocks_the_signal_polls_instead(path) {
        let (holder, mut file) = (plain(path, FlockOperation::LockExclusive), open(path));
        // SAFETY: zeros are a valid `sigset_t`.
        unsafe {
            let mut signals = std::mem::zeroed();
            libc::sigaddset(&mut signals, libc::SIGURG);
            libc::pthread_sigmask(libc::SIG_BLOCK, &signals, std::ptr::null_mut());
        }
        let mut future = Box::pin(file.lock_async());
        assert!(future.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending());
        drop(holder);
        for _ in 0..1000 {
            assert!(is_free(path));
            std::thread::yield_now();
        }
        drop(block_on(future).unwrap());
    }

    fn a_file_that_is_locked_already_converts_while_others_wait(path) {
        let mut file = FileLock::new(plain(path, FlockOperation::LockExclusive));
        scope(|scope| {
            scope.spawn(|| drop(open(path).lock().unwrap()));
            await_line(path, 1);
            std::mem::forget(file.lock_shared().unwrap());
            drop(open(path).lock_shared().unwrap());
            drop(file.lock().unwrap());
        });
    }

    fn sharers_never_fail_each_others_tries(path) {
        let (holder, mut keeps_the_line) = (plain(path, FlockOperation::LockExclusive), open(path));
        await_gate(&mut keeps_the_line);
        drop(holder);
        eventually("the helper thread ends", || sleeping_threads() == 0);
        scope(|scope| {
            for _ in 0..4 {
                scope.spawn(|| {
                    let mut file = open(path);
                    for _ in 0..1000 {
                        drop(file.try_lock_shared().unwrap());
                        drop(file.lock_shared().unwrap());
                    }
                });
            }
        });
    }

    fn a_line_that_was_deleted_is_made_again(path) {
        let (holder, mut file) = (plain(path, FlockOperation::LockExclusive), open(path));
        await_gate(&mut file);
        std::fs::remove_file(taketurns::directory().join(&taketurns::names().unwrap()[0])).unwrap();
        await_gate(&mut file);
        drop((holder, file));
        assert!(taketurns::names().unwrap().is_empty());
    }

    fn a_forked_child_does_not_unlock_its_parent(path) {
        let mut file = open(path);
        let guard = file.lock().unwrap();
        // SAFETY: the child makes only system calls.
        let child = unsafe { libc::fork() };
        if child == 0 {
            drop(guard);
            // SAFETY: as above.
            unsafe { libc::_exit(0) };
        }
        // SAFETY: no status is asked for.
        assert_eq!(unsafe { libc::waitpid(child, std::ptr::null_mut(), 0) }, child);
        assert!(!is_free(path));
    }

    fn a_mixed_crowd_of_threads_never_overlaps(path) {
        let (inside, turns) = (&AtomicBool::new(false), &AtomicU64::new(0));
        let work = move || {
            assert!(!inside.swap(true, SeqCst));
            std::thread::yield_now();
            turns.fetch_add(1, SeqCst);
            inside.store(false, SeqCst);
        };
        scope(|scope| {
            for way in 0..8 {
                scope.spawn(move || {
                    let mut file = open(path);
                    for _ in 0..100 {
                        match way {
                            0 => (plain(path, FlockOperation::LockExclusive), work()).1,
                            1 => file.try_lock().map_or((), |_guard| work()),
                            2 => file.lock_timeout(MOMENT / 50).map_or((), |_guard| work()),
                            _ => (lock(&mut file, way), work()).1,
                        }
                    }
                });
            }
        });
        assert!(turns.load(SeqCst) >= 600);
    }
}
