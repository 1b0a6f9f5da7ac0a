//! Guards that would give more than their turn allows.

use std::cell::Cell;

use taketurns::{Condvar, Mutex, MutexGuard, RwLock, RwLockReadGuard, RwLockUpgradableReadGuard};

fn is_sync(_: &impl Sync) {}

fn a_cell_is_shared_between_threads(mutex: &Mutex<u32>) {
    let cell = |value: &mut u32| Box::leak(Box::new(Cell::new(*value)));
    is_sync(&MutexGuard::map(mutex.lock().unwrap(), |value| cell(value)));
}

fn a_part_is_kept_across_a_wait(mutex: &Mutex<[u32; 2]>, condvar: &Condvar) {
    let part = MutexGuard::map(mutex.lock().unwrap(), |pair| &mut pair[0]);
    let _ = condvar.wait(part);
}

fn a_plain_read_is_upgraded(lock: &RwLock<u32>) {
    let _ = RwLockUpgradableReadGuard::upgrade(lock.read().unwrap());
}

fn a_read_is_written(lock: &RwLock<[u32; 2]>) {
    *RwLockReadGuard::map(lock.read().unwrap(), |pair| &pair[0]) = 1;
    *lock.upgradable_read().unwrap() = [1, 1];
}

fn main() {}
