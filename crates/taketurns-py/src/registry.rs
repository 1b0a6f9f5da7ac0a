//! One handle and one ledger for each gate file that this process uses, however it was named.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, Weak};

use pyo3::prelude::*;
use taketurns::raw::Handle;
use taketurns::{Gate, Options};

use crate::convert::exception;
use crate::ledger::Ledger;
use crate::lock;

/// A device and an inode, which no other file can get while the gate is open.
type FileId = (u64, u64);

static OPEN: Mutex<BTreeMap<FileId, Weak<Shared>>> = Mutex::new(BTreeMap::new());

/// A private gate's name is this and `PRIVATE_DIGITS` hexadecimal digits.
pub(crate) const PRIVATE: &str = ".private-";
const PRIVATE_DIGITS: usize = 32;

pub(crate) fn is_private(name: &OsStr) -> bool {
    let file = std::path::Path::new(name)
        .file_name()
        .and_then(OsStr::to_str);
    let digits = file.and_then(|file| file.strip_prefix(PRIVATE));
    digits.is_some_and(|it| it.len() == PRIVATE_DIGITS && it.bytes().all(|b| b.is_ascii_hexdigit()))
}

/// Removes the private gates whose users have all ended without doing so.
pub(crate) fn sweep() {
    let open: Vec<_> = lock(&OPEN).values().filter_map(Weak::upgrade).collect();
    let mut names = taketurns::names().unwrap_or_default();
    let mut mine: Vec<_> = open.iter().map(|it| it.handle.gate().name()).collect();
    mine.sort_unstable();
    names.retain(|name| is_private(name) && mine.binary_search(&name.as_os_str()).is_err());
    for name in names {
        // Refused if the gate is in use. A failure leaves it to a later sweep.
        let _ = taketurns::remove(name);
    }
}

struct Shared {
    handle: Handle,
    ledger: Mutex<Ledger>,
    /// Itself, while it has turns and perhaps no user: collecting an object must not end a turn.
    pin: Mutex<Option<Arc<Shared>>>,
    /// After `handle`, which must be closed first.
    _listing: Listing,
}

struct Listing {
    id: FileId,
    private: Option<PathBuf>,
}

impl Drop for Listing {
    fn drop(&mut self) {
        let mut open = lock(&OPEN);
        // A finalizer may have opened the gate anew since the last user went.
        if open.get(&self.id).is_some_and(|it| it.strong_count() == 0) {
            open.remove(&self.id);
        }
        drop(open);
        // Refused unless this was the last process to use it.
        let _ = self.private.as_ref().map(taketurns::remove);
    }
}

/// Keeps a gate open. Drop it under the GIL, and with no mutex held.
#[derive(Clone)]
pub(crate) struct User(Arc<Shared>);

impl User {
    pub(crate) fn open(py: Python<'_>, name: &OsStr, options: &Options) -> PyResult<Self> {
        let (gate, id) = py.detach(|| open_and_identify(name, options))?;
        let mut open = lock(&OPEN);
        if let Some(shared) = open.get(&id).and_then(Weak::upgrade) {
            return Ok(Self(shared));
        }
        let private = is_private(name).then(|| gate.path().into());
        let shared = Arc::new(Shared {
            handle: Handle::new(gate),
            ledger: Mutex::default(),
            pin: Mutex::default(),
            _listing: Listing { id, private },
        });
        open.insert(id, Arc::downgrade(&shared));
        Ok(Self(shared))
    }

    #[inline]
    pub(crate) fn handle(&self) -> &Handle {
        &self.0.handle
    }

    #[inline]
    pub(crate) fn ledger(&self) -> MutexGuard<'_, Ledger> {
        let mut ledger = lock(&self.0.ledger);
        ledger.refresh(self.handle());
        ledger
    }
}

impl Drop for User {
    fn drop(&mut self) {
        let holds = self.ledger().any().is_some();
        *lock(&self.0.pin) = holds.then(|| Arc::clone(&self.0));
    }
}

fn open_and_identify(name: &OsStr, options: &Options) -> PyResult<(Gate, FileId)> {
    loop {
        let gate = options.open(name).map_err(exception)?;
        let file = gate.path().metadata();
        // Otherwise that was some other file's, or none's.
        if !gate.is_removed() {
            let file = file?;
            return Ok((gate, (file.dev(), file.ino())));
        }
    }
}
