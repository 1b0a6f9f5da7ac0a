//! References and guards that would outlive their turn or their handle.

use taketurns::{Mutex, MutexGuard, RwLock, RwLockUpgradableReadGuard, SharedCell};

fn from_a_map(mutex: &Mutex<u32>) {
    let mut kept = None;
    let _ = MutexGuard::filter_map(mutex.lock().unwrap(), |value| {
        kept = Some(value);
        None::<&mut u32>
    });
}

fn from_a_cell(cell: &SharedCell<u32>) -> &u32 {
    cell.read_with(|value| value).unwrap()
}

fn across_an_upgrade(lock: &RwLock<u32>) -> u32 {
    let reading = lock.upgradable_read().unwrap();
    let value = &*reading;
    *RwLockUpgradableReadGuard::upgrade(reading).unwrap() += 1;
    *value
}

fn into_a_thread(mutex: &Mutex<u32>) {
    let guard = mutex.lock().unwrap();
    std::thread::spawn(move || drop(guard));
}

fn main() {}
