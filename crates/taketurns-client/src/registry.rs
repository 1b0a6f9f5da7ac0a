//! The gates that this process has open: one ledger for each, however it was named, and one handle
//! for each spelling of its name and set of options.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, Weak};

use taketurns::{ErrorKind, Request, Result, raw};

use crate::blocking::{blocking, lock};
use crate::budget::CheckBudget;
use crate::gate::Gate;
use crate::ledger::Ledger;
use crate::nameless::{self, Cleanup, is_nameless};
use crate::options::Options;
use crate::turn::Turn;

/// Suggests which gates may be the same. A handle follows its name to a new file, and gates on two
/// stores can have one name, so no key proves it.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Key {
    Path(PathBuf),
    File { device: u64, inode: u64 },
    Remote(String),
}

impl Key {
    fn of_file(path: &Path) -> Option<Self> {
        let file = path.metadata().ok()?;
        let (device, inode) = (file.dev(), file.ino());
        Some(Self::File { device, inode })
    }

    fn all_of(gate: &Gate) -> Vec<Self> {
        if let Some(identity) = gate.identity() {
            return vec![Self::Remote(identity)];
        }
        let path = gate.path();
        let real = path.canonicalize().ok().map(Self::Path);
        let keys = [Some(Self::Path(path.into())), real, Self::of_file(path)];
        keys.into_iter().flatten().collect()
    }
}

static OPEN: Mutex<BTreeMap<Key, Vec<Weak<OpenGate>>>> = Mutex::new(BTreeMap::new());

/// What the handles of one gate have in common.
struct OpenGate {
    ledger: Mutex<Ledger>,
    /// As its first handle spelled it.
    path: PathBuf,
    /// That handle's gate, if it is remote.
    remote: Option<Gate>,
    handles: Mutex<Vec<Weak<Handle>>>,
    /// Those under which it is in [`OPEN`].
    keys: Mutex<Vec<Key>>,
    /// Itself, while it has turns and perhaps no handle: dropping a lock must not end a turn.
    pin: Mutex<Option<Arc<Self>>>,
    _cleanup: Cleanup,
}

impl OpenGate {
    /// Finds or makes that of `gate`, which has these `keys`.
    fn of(gate: &Gate, keys: Vec<Key>) -> Arc<Self> {
        let mut others: Vec<Arc<Self>> = Vec::new();
        // Each comparison lets other threads open gates, so the list is read again after it.
        let (found, mut open) = loop {
            let open = lock(&OPEN);
            let listed = keys.iter().filter_map(|key| open.get(key)).flatten();
            let is_new = |weak: &&Weak<Self>| {
                (others.iter()).all(|other| Arc::as_ptr(other) != weak.as_ptr())
            };
            let Some(candidate) = listed.filter(is_new).find_map(Weak::upgrade) else {
                break (Arc::new(Self::new(gate)), open);
            };
            drop(open);
            if candidate.path == gate.path() || blocking(|| candidate.is(gate)) {
                break (candidate, lock(&OPEN));
            }
            others.push(candidate);
        };
        let mut known = lock(&found.keys);
        for key in keys {
            if !known.contains(&key) {
                let listed = open.entry(key.clone()).or_default();
                listed.push(Arc::downgrade(&found));
                known.push(key);
            }
        }
        drop((known, open));
        found
    }

    fn new(gate: &Gate) -> Self {
        let is_local = gate.local().is_some();
        Self {
            ledger: Mutex::default(),
            path: gate.path().into(),
            remote: (!is_local).then(|| gate.clone()),
            handles: Mutex::default(),
            keys: Mutex::default(),
            pin: Mutex::default(),
            _cleanup: Cleanup::of(gate.path().as_os_str()),
        }
    }

    fn is(&self, gate: &Gate) -> bool {
        if let Some(remote) = &self.remote {
            return remote.is_same_remote(gate);
        }
        let file = Key::of_file(&self.path);
        file.is_some() && file == Key::of_file(gate.path())
    }

    #[inline(always)]
    fn ledger(&self) -> MutexGuard<'_, Ledger> {
        let mut ledger = lock(&self.ledger);
        ledger.forget_inherited();
        ledger
    }
}

impl Drop for OpenGate {
    fn drop(&mut self) {
        let mut open = lock(&OPEN);
        for key in lock(&self.keys).iter() {
            let is_unused = |listed: &mut Vec<Weak<Self>>| {
                listed.retain(|gate| gate.strong_count() > 0);
                listed.is_empty()
            };
            if open.get_mut(key).is_some_and(is_unused) {
                open.remove(key);
            }
        }
    }
}

/// Abandons the remote turns of every [`Lock`](crate::Lock), for a process that is ending. Others
/// then need not wait for their leases to run out.
pub fn abandon_remote_turns() {
    let open = lock(&OPEN);
    let remote = (open.range(Key::Remote(String::new())..)).flat_map(|(_, listed)| listed);
    let gates: Vec<_> = remote.filter_map(Weak::upgrade).collect();
    drop(open);
    for gate in gates {
        let entries = gate.ledger().take_all(|_| true);
        for entry in entries {
            let _ = entry.turn.abandon();
        }
    }
}

/// Keeps a gate open.
pub(crate) struct Handle {
    pub(crate) gate: Gate,
    pub(crate) options: Options,
    checks: CheckBudget,
    /// After `gate`, which must be closed before a nameless file can be removed.
    open: Arc<OpenGate>,
}

impl Handle {
    pub(crate) fn open(options: &Options, name: Option<&OsStr>) -> Result<Arc<Self>> {
        // Even if there is a handle to share: this checks the name and states the width.
        let (keys, gate) = nameless::open(options, name, "gate", open_gate)?;
        let open = OpenGate::of(&gate, keys);
        let mut handles = lock(&open.handles);
        let known: Vec<_> = handles.iter().filter_map(Weak::upgrade).collect();
        let same = known.iter().find(|handle| {
            let spelling = (handle.gate.name(), handle.gate.path());
            spelling == (gate.name(), gate.path()) && handle.options == *options
        });
        // A remote handle has read its credentials, which may have changed since.
        let handle = match same.filter(|_| gate.local().is_some()) {
            Some(handle) => Arc::clone(handle),
            None => {
                let handle = Arc::new(Self {
                    gate,
                    options: options.clone(),
                    checks: CheckBudget::default(),
                    open: Arc::clone(&open),
                });
                *handles = known.iter().chain([&handle]).map(Arc::downgrade).collect();
                handle
            }
        };
        drop(handles);
        Ok(handle)
    }

    #[inline(always)]
    pub(crate) fn ledger(&self) -> MutexGuard<'_, Ledger> {
        self.open.ledger()
    }

    /// Takes a local turn if that needs no waiting.
    #[inline(always)]
    pub(crate) fn try_fast_path(&self, request: Request) -> Option<Turn> {
        let gate = self.gate.local()?;
        if !self.checks.spend() {
            return raw::try_fast_path_unchecked(gate, request).map(Turn::from);
        }
        let turn = raw::try_fast_path(gate, request)?;
        // Patient processes have the gate in rotation, and each would spend a whole budget in its
        // millisecond, which takes about 90 µs.
        if raw::has_overtaken(&turn) {
            self.checks.exhaust();
        }
        Some(turn.into())
    }

    /// Keeps a file that was emptied from raising `SIGBUS` when a turn is changed or ended.
    #[inline(always)]
    pub(crate) fn before_release(&self) {
        if let Some(gate) = self.gate.local().filter(|_| self.checks.spend()) {
            raw::before_release(gate);
        }
    }
}

fn open_gate(options: &Options, name: &OsStr) -> Result<(Vec<Key>, Gate)> {
    let mut options = options.clone();
    // Nobody can make a nameless gate again, so its users stay together at the file they have.
    (options.follow_name, options.lazy) = (!is_nameless(name), true);
    let gate = options.open(name)?;
    match gate.local() {
        Some(local) if is_nameless(name) => raw::ignore_name(local),
        Some(_) => {}
        None => match gate.width() {
            // During an outage the first request opens it.
            Err(error) if options.create && error.kind() == ErrorKind::Unavailable => {}
            width => _ = width?,
        },
    }
    Ok((Key::all_of(&gate), gate))
}

impl Drop for Handle {
    fn drop(&mut self) {
        let holds = !self.ledger().entries.is_empty();
        *lock(&self.open.pin) = holds.then(|| Arc::clone(&self.open));
    }
}
