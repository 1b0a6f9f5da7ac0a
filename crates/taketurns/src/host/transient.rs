//! Files that go with their last user.
//!
//! Whoever closes a transient file tries to remove it, which fails while anybody has it open. The
//! files of users that were killed are swept by those who open other transient files beside them.

use std::cmp::Reverse;
use std::hash::{BuildHasher, RandomState};
use std::path::Path;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use super::{Host, Profile};
use crate::error::{ErrorKind, Result};
use crate::file::{GateFile, Name, Opening, files_in, spelling};
use crate::format::layout::{FIXED_LEN, KEPT_AT, OWNER_AT};
use crate::sys;
use crate::tuning::{
    DIRECTORY_BYTES_PER_SWEEP_ODDS, KEPT_DEATH_REPORTS, LEAST_SWEEP_ODDS, SMALL_DIRECTORY_BYTES,
};

/// Removes a transient file when dropped, if nobody has it open by then.
#[derive(Debug)]
pub(super) struct Cleanup(Name);

impl Cleanup {
    pub(super) fn of(file: &GateFile, opening: Opening) -> Option<Self> {
        let is_user = matches!(opening, Opening::Create(_) | Opening::Existing);
        (file.is_transient && is_user).then(|| Self(file.name.clone()))
    }
}

impl Drop for Cleanup {
    fn drop(&mut self) {
        // Killed before this line: the file waits for its next user, or for a sweep.
        if let Some(file) = lock_if_unused(&self.0).filter(|file| !reports_death(file)) {
            remove(file);
        }
    }
}

/// Runs `open`, which may make a transient file at `name`, and now and then sweeps its directory.
pub(crate) fn open_and_sweep<T>(name: &Name, open: impl Fn() -> Result<T>) -> Result<T> {
    match open() {
        Err(error) if error.kind() == ErrorKind::NoSpace => {
            sweep(name);
            open()
        }
        opened => {
            if opened.is_ok() && is_sweep_due(name.parent()) {
                sweep(name);
            }
            opened
        }
    }
}

/// A sweep's cost grows with the directory, so larger directories are swept less often. It is
/// decided at random, because a process that opens one file and ends has no count of earlier opens.
fn is_sweep_due(directory: &Path) -> bool {
    static FIRST: AtomicBool = AtomicBool::new(true);
    let size = sys::file::info_at(directory).map_or(0, |info| info.len);
    let odds = LEAST_SWEEP_ODDS.max(size / DIRECTORY_BYTES_PER_SWEEP_ODDS);
    // The time is mixed in, since forked children share their parent's random state.
    (FIRST.swap(false, Relaxed) && size <= SMALL_DIRECTORY_BYTES)
        || RandomState::new().hash_one(sys::now()) % odds == 0
}

/// Removes the transient files beside `beside` that nobody has open, except the newest of those
/// that report a death.
fn sweep(beside: &Name) {
    let mut reports = Vec::new();
    for file_name in files_in(beside.parent()).unwrap_or_default() {
        let name = Name::of_path(beside.parent().join(file_name));
        // Read first, so that other gates are never locked or opened for writing.
        let is_transient =
            || GateFile::open(&name, Opening::Observe).is_ok_and(|file| file.is_transient);
        if !looks_like_a_gate(name.path(), beside.is_plain()) || !is_transient() {
            continue;
        }
        let modified = || {
            name.path()
                .metadata()
                .and_then(|metadata| metadata.modified())
                .ok()
        };
        match lock_if_unused(&name) {
            Some(file) if reports_death(&file) => reports.push((modified(), name)),
            Some(file) => remove(file),
            None => {}
        }
    }
    reports.sort_by_key(|&(modified, _)| Reverse(modified));
    let older = reports.iter().skip(KEPT_DEATH_REPORTS);
    older
        .filter_map(|(_, name)| lock_if_unused(name))
        .for_each(remove);
}

/// Removes a file that is locked alone, unless [`remove`](crate::remove) would refuse to.
fn remove(file: GateFile) {
    let host = Host::of_file(file, Opening::Alone, Profile::default());
    let _ = host.and_then(|host| host.remove_file());
}

/// Judges without opening the file, because closing it would drop this process's `fcntl` locks on
/// it, such as SQLite's. A gate that holds data is swept only if it is in the directory of gates.
///
/// Where holes are not kept, they cannot tell a gate from a database. Then it must be in the
/// directory of gates, and have no data or a private name.
fn looks_like_a_gate(path: &Path, among_gates: bool) -> bool {
    let is_private = || path.file_name().is_some_and(spelling::is_private);
    sys::file::info_at(path).is_ok_and(|found| {
        let is_sparse = found.len.saturating_sub(found.stored) >= FIXED_LEN / 2;
        if is_sparse {
            found.len == FIXED_LEN || (among_gates && found.len > FIXED_LEN)
        } else {
            !sys::KEEPS_HOLES && among_gates && (found.len == FIXED_LEN || is_private())
        }
    })
}

fn lock_if_unused(name: &Name) -> Option<GateFile> {
    let file = GateFile::open(name, Opening::Alone).ok();
    file.filter(|file| file.is_transient && !is_set(file, KEPT_AT))
}

/// Whether the next turn may be `recovered`. With no user left, any mark on the owner word is a
/// dead holder's.
fn reports_death(file: &GateFile) -> bool {
    is_set(file, OWNER_AT)
}

/// Whether the word at `offset` is not zero. One that cannot be read counts as not zero.
fn is_set(file: &GateFile, offset: u64) -> bool {
    let mut word = [0; 8];
    let read = |open: sys::OpenFile| open.read_exact_at(&mut word, offset);
    file.kept.get().and_then(read).is_err() || word != [0; 8]
}
