//! Handles and guards in a forked child.

use std::panic::{AssertUnwindSafe, catch_unwind};

use taketurns::{ErrorKind, Region, RwLockWriteGuard, Shareable, embedded};

use crate::actor::kind;
use crate::support::{self, Process};

#[derive(Shareable, Default)]
#[repr(C)]
struct Family {
    mutex: embedded::Mutex<u32>,
    rwlocks: [embedded::RwLock<u32>; 2],
    condvar: embedded::Condvar,
}

#[test]
#[ignore = "a role for other tests"]
fn forker() {
    if support::arguments().is_none() {
        return;
    }
    let region = Region::anonymous(Family::default()).unwrap();
    let mutex = region.handle(|family| &family.mutex).unwrap();
    let condvar = region.handle(|family| &family.condvar).unwrap();
    let [one, two] = [0, 1].map(|i| region.handle(|family| &family.rwlocks[i]).unwrap());
    let (mut locked, reading, writing) = (
        mutex.lock().unwrap(),
        one.read().unwrap(),
        two.write().unwrap(),
    );
    // SAFETY: the harness's only other thread, if any, is waiting for this one and holds no lock.
    let child = unsafe { libc::fork() };
    if child == 0 {
        let outcome = catch_unwind(AssertUnwindSafe(|| {
            assert!(catch_unwind(AssertUnwindSafe(|| *locked = 9)).is_err());
            assert!(catch_unwind(AssertUnwindSafe(|| *reading)).is_err());
            let refused = [
                kind(condvar.wait(locked)),
                kind(RwLockWriteGuard::downgrade(writing)),
            ];
            assert_eq!(refused, [Some(ErrorKind::InvalidInput); 2]);
            drop(reading);
            assert_eq!(
                [kind(one.try_write()), kind(two.try_read())],
                [Some(ErrorKind::Busy); 2]
            );
            *mutex.lock().unwrap() += 1;
            condvar.notify_one();
        }));
        // SAFETY: ends the child without running the harness's code a second time.
        unsafe { libc::_exit(outcome.is_err().into()) }
    }
    let (value, _) = condvar
        .wait_timeout_while(locked, support::DEADLINE, |value| *value == 0)
        .unwrap();
    let mut status = 0;
    // SAFETY: `status` outlives the call.
    assert_eq!(unsafe { libc::waitpid(child, &raw mut status, 0) }, child);
    assert_eq!((status, *value), (0, 1));
}

#[test]
fn a_child_shares_an_anonymous_region_but_not_its_parents_guards() {
    let mut command = support::role_command(&[], "forks::forker", &["go"]);
    Process::spawn(command.stderr(std::process::Stdio::null())).finish();
}
