//! A gate across hosts, with its turns as numbers.

use std::collections::HashMap;
use std::mem::ManuallyDrop;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use taketurns_client::{ErrorKind, Gate, Result, Turn};

/// Dropping it abandons the turns still held.
pub(crate) struct Remote {
    pub(crate) gate: Gate,
    first: Table,
}

/// A turn until its release. Each has its own lock, so that a slow call holds up no other turn.
type Entry = Arc<Mutex<Option<Turn>>>;

/// The turns of one process.
struct Table {
    pid: u32,
    turns: ManuallyDrop<Mutex<HashMap<u64, Entry>>>,
    /// A forked child's. It must not touch its parent's, which a thread may have been changing.
    next: OnceLock<Box<Table>>,
}

impl Table {
    fn new() -> Self {
        Self {
            pid: std::process::id(),
            turns: ManuallyDrop::default(),
            next: OnceLock::new(),
        }
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Remote {
    pub(crate) fn new(gate: Gate) -> Self {
        let first = Table::new();
        Self { gate, first }
    }

    fn table(&self) -> &Table {
        let mut table = &self.first;
        while table.pid != std::process::id() {
            table = table.next.get_or_init(|| Box::new(Table::new()));
        }
        table
    }

    pub(crate) fn number(&self, turn: Turn) -> u64 {
        // One series for all handles, so that none takes another's number.
        static NEXT: AtomicU64 = AtomicU64::new(1);
        let number = NEXT.fetch_add(1, Relaxed);
        lock(&self.table().turns).insert(number, Arc::new(Mutex::new(Some(turn))));
        number
    }

    pub(crate) fn with<T>(
        &self,
        number: u64,
        call: impl FnOnce(&mut Turn) -> Result<T>,
    ) -> Result<T> {
        let entry = lock(&self.table().turns).get(&number).cloned();
        let result = entry.and_then(|entry| lock(&entry).as_mut().map(call));
        result.unwrap_or_else(|| Err(self.not_held()))
    }

    pub(crate) fn release(&self, number: u64) -> Result<()> {
        let entry = lock(&self.table().turns).remove(&number);
        let turn = entry.and_then(|entry| lock(&entry).take());
        turn.ok_or_else(|| self.not_held())?.release()
    }

    fn not_held(&self) -> taketurns::Error {
        let text = format!("gate {:?}: {}", self.gate.name(), taketurns::raw::NOT_HELD);
        taketurns::remote::error(ErrorKind::InvalidInput, text)
    }
}

impl Drop for Remote {
    fn drop(&mut self) {
        let turns = std::mem::take(&mut *lock(&self.table().turns));
        let held = turns.into_values().filter_map(|entry| lock(&entry).take());
        held.for_each(|turn| _ = turn.abandon());
    }
}
