//! The gate that orders the waiters for a locked file: its name, its label, and its width.
//!
//! Each waiter asks for one permit, and whoever has a permit asks the kernel. The width is 1, plus
//! one for each permit that is held by somebody who has stalled. The gate decides order only, so a
//! wrong width, or no gate at all, cannot let two holders in.

use std::collections::{BTreeMap, VecDeque};
use std::ffi::OsStr;
use std::fs::{File, Metadata};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, SystemTime};

use crate::sys::file_lock::{self, Family, with_table};
use crate::tuning::KEPT_LOCK_LINES;
use crate::{Gate, Mode, Participant, Status};

/// How long the first in line may leave a free lock untaken, as on any gate.
pub(super) const GRACE: Duration = Duration::from_millis(250);

const FLOCK_PREFIX: &str = ".flock-";
const FCNTL_PREFIX: &str = ".fcntl-";
/// A label is the waiter's name, one of these, and the locked file's path. Older programs have
/// only these words to tell a writer from a sharer.
const TO_LOCK: &str = " waits to lock ";
const TO_SHARE: &str = " waits to share ";
/// In characters. It leaves most of the label for the path.
const LONGEST_WAITER_NAME: usize = 40;

/// The helper gates that this process has open, so that its threads share one handle.
static OPEN: Mutex<BTreeMap<Key, Weak<Gate>>> = Mutex::new(BTreeMap::new());

/// The lines that were [kept](Line::keep), the latest first.
static KEPT: Mutex<VecDeque<Arc<Gate>>> = Mutex::new(VecDeque::new());

/// Tells apart the handles of one process.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Key {
    gate: PathBuf,
    /// These two keep a handle from being used where its label would be wrong.
    created: Option<SystemTime>,
    shared: bool,
}

impl Key {
    /// `None` for locks that have no line: on part of a file, or on a device or pipe.
    pub(super) fn of(metadata: &Metadata, family: Family, shared: bool) -> Option<Self> {
        Some(Self {
            gate: crate::directory().join(gate_name(metadata, family)?),
            created: metadata.created().ok(),
            shared,
        })
    }
}

fn gate_name(metadata: &Metadata, family: Family) -> Option<String> {
    let prefix = match family {
        Family::Flock => FLOCK_PREFIX,
        Family::Fcntl { start, length } if (start, length) == (0, 0) => FCNTL_PREFIX,
        Family::Fcntl { .. } => return None,
    };
    let (device, inode) = file_lock::identity(metadata)?;
    Some(format!("{prefix}{device}-{inode}"))
}

/// Keeps a file's helper gate open, which spares the next wait for that file from opening it.
#[derive(Clone, Debug)]
pub struct Line(pub(super) Arc<Gate>);

impl Line {
    /// Leaves it open until a few others have been kept, for programs that make a new lock object
    /// for each wait.
    pub fn keep(&self) {
        let _oldest = with_table(&KEPT, |kept| {
            kept.retain(|gate| !Arc::ptr_eq(gate, &self.0));
            kept.push_front(Arc::clone(&self.0));
            kept.remove(KEPT_LOCK_LINES)
        });
    }

    /// Closes the lines that were kept. Without this their files outlast the program.
    pub fn close_kept() {
        drop(with_table(&KEPT, std::mem::take));
    }

    /// The line, if anybody has it open. Where nobody has, this costs one system call.
    pub(super) fn find(key: &Key, file: &File, waiter: Option<&str>) -> Option<Self> {
        let open = with_table(&OPEN, |open| open.get(key).and_then(Weak::upgrade));
        match open {
            Some(gate) => Some(Self(gate)),
            None if key.gate.exists() => Self::open(key, file, waiter),
            None => None,
        }
    }

    /// Opens the line, making it if need be. `None` if no gate can be had.
    pub(super) fn open(key: &Key, file: &File, waiter: Option<&str>) -> Option<Self> {
        let label = label(file, key.shared, waiter);
        // Not `follow_name`, whose looks cost a fifth of the turns of a busy lock.
        let mut options = Gate::options().label(label).transient(true);
        options.profile.shares_file = Some(key.shared);
        let gate = Arc::new(options.open(key.gate.file_name()?).ok()?);
        with_table(&OPEN, |open| {
            open.retain(|_, gate| gate.strong_count() > 0);
            open.insert(key.clone(), Arc::downgrade(&gate));
        });
        Some(Self(gate))
    }

    /// Has later waits open the gate anew, after it failed or its file was deleted.
    pub(super) fn discard(&self) {
        let this = Arc::as_ptr(&self.0);
        with_table(&OPEN, |open| open.retain(|_, gate| gate.as_ptr() != this));
    }

    /// Whether anybody waits for the exclusive lock.
    pub(super) fn has_writer(&self) -> bool {
        let status = self.0.status();
        let mut everybody = status.holders.iter().chain(&status.waiters);
        everybody.any(|waiter| !waiter.passed && wanted_by(waiter) == Mode::Exclusive)
    }

    /// Whether a permit was granted within the grace period.
    pub(super) fn has_moved(status: &Status) -> bool {
        status.holders.iter().any(|holder| age(holder) < GRACE)
    }

    /// Lets one more waiter ask the kernel, beside the holders in `status`, who have stalled.
    ///
    /// Several waiters may do this at once, since they all set the same width.
    pub(super) fn pass_holders(&self, status: &Status) {
        let holders = status.holders.len() as u32;
        if holders >= status.width {
            let _ = self.0.resize(holders + 1);
        }
    }

    /// Takes back any width that is no longer needed. For one who has had a permit for `held`,
    /// and is about to release it: only the permits of those whom it passed still count.
    pub(super) fn narrow(&self, held: Duration) {
        if self.0.width() > 1 {
            let holders = self.0.status().holders;
            let passed = holders
                .iter()
                .filter(|holder| age(holder) > held + GRACE / 2);
            let _ = self.0.resize(passed.count() as u32 + 1);
        }
    }
}

fn age(holder: &Participant) -> Duration {
    holder.age.unwrap_or(Duration::MAX)
}

/// The lock that somebody in a line waits for.
fn wanted_by(waiter: &Participant) -> Mode {
    let says = |verb| waiter.label.find(verb).unwrap_or(usize::MAX);
    match waiter.mode {
        // An older program, which does not record it.
        Mode::Permits(_) if says(TO_SHARE) < says(TO_LOCK) => Mode::Shared,
        Mode::Permits(_) => Mode::Exclusive,
        recorded => recorded,
    }
}

fn verb(shared: bool) -> &'static str {
    if shared { TO_SHARE } else { TO_LOCK }
}

fn label(file: &File, shared: bool, waiter: Option<&str>) -> String {
    let waiter = waiter.map_or_else(crate::host::text::program_name, String::from);
    let waiter: String = waiter.chars().take(LONGEST_WAITER_NAME).collect();
    let path = file_lock::path_of(file).unwrap_or_else(|| "a file".into());
    format!("{waiter}{}{}", verb(shared), path.display())
}

/// Whether `name` is that of a locked file's helper gate.
pub fn is_line(name: &OsStr) -> bool {
    let starts = |prefix: &str| name.as_encoded_bytes().starts_with(prefix.as_bytes());
    starts(FLOCK_PREFIX) || starts(FCNTL_PREFIX)
}

/// Who waits to lock the file at `path`, if anybody has its line open.
pub fn status_of_file(path: &Path) -> Option<Status> {
    let metadata = path.metadata().ok()?;
    let (start, length) = (0, 0);
    [Family::Flock, Family::Fcntl { start, length }]
        .into_iter()
        .find_map(|family| crate::status(gate_name(&metadata, family)?).ok())
        .map(as_waiters)
}

/// A helper gate as people think of it: named after the locked file, with everybody waiting.
///
/// Any other gate is returned as it is.
pub fn as_waiters(mut status: Status) -> Status {
    if !is_line(&status.name) {
        return status;
    }
    let mut line = std::mem::take(&mut status.holders);
    line.sort_by_key(|holder| std::cmp::Reverse(age(holder)));
    line.append(&mut status.waiters);
    let is_fcntl = (status.name.as_encoded_bytes()).starts_with(FCNTL_PREFIX.as_bytes());
    let suffix = if is_fcntl { " (fcntl)" } else { "" };
    for waiter in line.iter_mut().rev() {
        waiter.mode = wanted_by(waiter);
        if let Some((name, path)) = waiter.label.split_once(verb(waiter.mode == Mode::Shared)) {
            status.name = format!("{path}{suffix}").into();
            waiter.label = name.into();
        }
    }
    // Those who died with a permit held no lock, and the extra width is not the file's.
    (status.width, status.deaths, status.waiters) = (1, 0, line);
    status
}
