//! Files left by version 0.1.0, which every later version must open. Never rewrite them.

use std::fs::File;
use std::mem::forget;
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use taketurns::{
    ErrorKind, Gate, Mode, Mutex, Participant, Region, Request, Shareable, SharedCell, embedded,
};

use crate::dump::{dump, restore};
use crate::support::Scratch;

#[derive(Shareable, Clone, Copy, Debug, PartialEq)]
#[repr(C)]
struct Record {
    total: u64,
    ratio: f32,
    offset: i16,
    tag: [u8; 2],
}

const fn record(total: u64) -> Record {
    Record {
        total,
        ratio: 0.75,
        offset: -3,
        tag: *b"ok",
    }
}

#[derive(Shareable)]
#[repr(C)]
struct Farm {
    gpus: embedded::Semaphore<4>,
    gate: embedded::Gate<2>,
    spoilt: embedded::Mutex<Record, 2>,
    sound: embedded::RwLock<Record, 2>,
    cell: embedded::SharedCell<Record, 2>,
    changed: embedded::Condvar,
    visits: AtomicU32,
}

fn leave_gate(path: &Path) {
    let open = |label| Gate::options().width(2).label(label).open(path).unwrap();
    let (first, holder, waiter) = (open("first"), open("hölder"), open("waiter"));
    first.resize(5).unwrap();
    forget(first.acquire(Request::permits(2).with_slots()).unwrap());
    drop(first);
    forget(holder.acquire(Request::exclusive().timed()).unwrap());
    forget(waiter.take_a_number(Request::permits(3)).unwrap());
    forget(waiter.take_a_number(Request::shared()).unwrap());
    forget((holder, waiter));
}

fn leave_region(path: &Path) {
    let farm = Farm {
        gpus: embedded::Semaphore::new(2),
        gate: embedded::Gate::new(),
        spoilt: embedded::Mutex::new(record(1)),
        sound: embedded::RwLock::new(record(2)),
        cell: embedded::SharedCell::new(record(0)),
        changed: embedded::Condvar::new(),
        visits: AtomicU32::new(7),
    };
    let farm = Region::open(path, farm).unwrap();
    let gpus = farm.handle(|farm| &farm.gpus).unwrap();
    gpus.resize(3).unwrap();
    forget(gpus.acquire_many(2).unwrap());
    forget(farm.handle(|farm| &farm.spoilt).unwrap().lock().unwrap());
    forget(farm.handle(|farm| &farm.sound).unwrap().read().unwrap());
    farm.handle(|farm| &farm.cell)
        .unwrap()
        .write(record(3))
        .unwrap();
}

fn leave_mutex(path: &Path) {
    forget(Mutex::open(path, record(4)).unwrap().lock().unwrap());
}

fn leave_cell(path: &Path) {
    let cell = SharedCell::open(path, record(0)).unwrap();
    cell.write(record(5)).unwrap();
}

#[test]
#[ignore = "shows how the fixtures were made; writes only those that are missing"]
fn write_missing() {
    let makers: [fn(&Path); 4] = [leave_gate, leave_region, leave_mutex, leave_cell];
    for (name, leave) in ["gate", "region", "mutex", "cell"].into_iter().zip(makers) {
        if !fixture(name).exists() {
            let scratch = Scratch::new();
            leave(&scratch.path(name));
            std::fs::write(fixture(name), dump(&scratch.path(name))).unwrap();
        }
    }
}

pub fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/format/1/{name}.hex"))
}

pub fn restored(name: &str) -> (Scratch, PathBuf) {
    let scratch = Scratch::new();
    let path = scratch.path(name);
    restore(&std::fs::read_to_string(fixture(name)).unwrap(), &path);
    (scratch, path)
}

#[test]
fn a_gate_keeps_its_widths_its_deaths_and_its_slots() {
    let (_scratch, path) = restored("gate");
    let status = taketurns::status(&path).unwrap();
    assert_eq!(
        (status.width, status.deaths, status.recovered),
        (5, 2, true)
    );
    assert!(status.holders.is_empty() && status.waiters.is_empty());

    let gate = Gate::options().width(2).create(false).open(&path).unwrap();
    let all = gate.try_acquire(Request::permits(5).with_slots()).unwrap();
    assert!(all.recovered() && all.slots().eq(0..5));
    assert_eq!(gate.status().deaths, 2);
}

#[test]
fn users_of_that_version_who_still_run_are_respected() {
    let (_scratch, path) = restored("gate");
    // Does what they would: locks the bytes of identities 2 and 3.
    let file = File::options().write(true).open(&path).unwrap();
    // SAFETY: `flock` is plain integers, and outlives the call that takes its address.
    let locked = unsafe {
        let mut range: libc::flock = std::mem::zeroed();
        (range.l_type, range.l_start, range.l_len) = (libc::F_WRLCK as _, 2, 2);
        libc::fcntl(file.as_raw_fd(), libc::F_OFD_SETLK, &raw mut range)
    };
    assert_eq!(locked, 0);

    let gate = Gate::open(&path).unwrap();
    let status = gate.status();
    let listed = |users: &[Participant]| -> Vec<_> {
        let entry = |user: &Participant| (user.label.clone(), user.mode);
        users.iter().map(entry).collect()
    };
    assert_eq!(
        listed(&status.holders),
        [("hölder".into(), Mode::Exclusive)]
    );
    let waiting = [Mode::Permits(3), Mode::Shared].map(|mode| ("waiter".into(), mode));
    assert_eq!(listed(&status.waiters), waiting);
    assert!(status.holders[0].age.is_some() && !status.recovered);
    let mut ticket = gate.take_a_number(Request::shared()).unwrap();
    assert!(ticket.poll().unwrap().is_none());
    assert_eq!(ticket.position(), 2);
    drop(file);
    assert!(ticket.wait().unwrap().recovered());
}

#[test]
fn a_region_keeps_everything_embedded_in_it() {
    let (_scratch, path) = restored("region");
    let farm = Region::<Farm>::open_existing(&path).unwrap();
    assert_eq!(farm.visits.load(SeqCst), 7);

    let gpus = farm.handle(|farm| &farm.gpus).unwrap();
    gpus.gate().state_width(2).unwrap();
    drop(gpus.try_acquire_many(3).unwrap());
    assert_eq!((gpus.width(), gpus.status().deaths), (3, 1));
    assert_eq!(farm.handle(|farm| &farm.gate).unwrap().width(), 1);

    let sound = farm.handle(|farm| &farm.sound).unwrap();
    assert_eq!(*sound.try_write().unwrap(), record(2));
    let cell = farm.handle(|farm| &farm.cell).unwrap();
    assert_eq!(cell.read().unwrap(), record(3));

    let spoilt = farm.handle(|farm| &farm.spoilt).unwrap();
    assert_eq!(spoilt.lock().unwrap_err().kind(), ErrorKind::NeedsRepair);
    let guard = spoilt.lock_or_repair(|value| value.total += 10).unwrap();
    let changed = farm.handle(|farm| &farm.changed).unwrap();
    let (guard, _) = changed.wait_timeout(guard, Duration::ZERO).unwrap();
    assert_eq!(*guard, record(11));
}

#[test]
fn a_mutex_and_a_cell_keep_their_values() {
    let (_scratch, path) = restored("mutex");
    let mutex = Mutex::open(&path, record(0)).unwrap();
    let guard = mutex.lock_or_repair(|value| value.total += 10).unwrap();
    assert_eq!(*guard, record(14));

    let (_scratch, path) = restored("cell");
    let cell = SharedCell::open(&path, record(0)).unwrap();
    assert_eq!(cell.read().unwrap(), record(5));
}
