//! The engine itself: a room, a line and a host. Making one, growing it, and reading its state.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use super::capacity::Capacity;
use super::line::{Line, Waiting};
use super::room::{Grant, Holding, Room};
use crate::error::{Error, ErrorKind, Result};
use crate::format::gate::GateState;
use crate::format::identity::Identity;
use crate::host::Host;

/// A process's handle on one gate's shared words. Its `host` keeps them mapped (I9).
pub(crate) struct Engine {
    pub(super) room: Room,
    pub(super) line: Line,
    /// [`Host::identity_word`].
    identity: &'static AtomicU64,
    capacity: Capacity,
    /// Process-local: the patience of new requests, in nanoseconds.
    pub(crate) patience: AtomicU64,
    pub(crate) host: Arc<Host>,
}

impl Engine {
    /// The engine of the gate that `find` picks out of the host's memory. If it `grows`, its
    /// entries get storage as they are needed.
    pub(crate) fn new<const N: usize>(
        host: Arc<Host>,
        find: impl for<'a> FnOnce(&'a Host) -> &'a GateState<N>,
        grows: bool,
    ) -> Self {
        const { assert!(N > 0 && N < 1 << 16, "a gate has 1 to 65,535 places") };
        // SAFETY: the host does not move inside its `Arc`, nor unmap anything while it lives, and
        // I9 keeps the references from outliving it.
        let borrowed: &'static Host = unsafe { &*Arc::as_ptr(&host) };
        let state = find(borrowed);
        let capacity = Capacity::new(grows.then_some(&state.head.capacity), N);
        let (room, line) = state.split();
        Self {
            room: Room::new(room, capacity),
            line: Line::new(line, capacity),
            identity: borrowed.identity_word(),
            capacity,
            patience: 0.into(),
            host,
        }
    }

    /// The engine of the gate at the start of the host's file.
    pub(crate) fn of_file(host: Arc<Host>) -> Self {
        Self::new(host, |host| &host.layout().gate, true)
    }

    /// An engine with no identity, on private words, at which the fast path always fails. A handle
    /// that must always take the slow path tries this one, so ordinary handles need no extra
    /// branch.
    #[cfg(not(loom))]
    pub(crate) fn without_fast_path(host: Arc<Host>) -> Self {
        // SAFETY: it is all atomic integers.
        static UNUSED: GateState<1> = unsafe { std::mem::zeroed() };
        static NOBODY: AtomicU64 = AtomicU64::new(0);
        Self {
            identity: &NOBODY,
            ..Self::new(host, |_| &UNUSED, false)
        }
    }

    /// Where the gate's words begin in this process.
    pub(crate) fn address(&self) -> usize {
        self.room.address()
    }

    /// Whether it is a field of a region, with few seats and places, and not the file's own gate.
    pub(super) fn is_embedded(&self) -> bool {
        !self.capacity.grows()
    }

    /// Whether this is the file's own gate, and user data follows it.
    pub(crate) fn guards_data(&self) -> bool {
        self.capacity.grows() && self.host.has_data()
    }

    /// This process's identity, or nobody's if it was forked and has not used the handle since.
    #[inline]
    pub(super) fn me(&self) -> Identity {
        // Relaxed: the word is only compared and copied; the token that it names is in the kernel.
        Identity::of(self.identity.load(Relaxed))
    }

    /// Whether this process was granted the turn, rather than inheriting it through `fork`.
    #[inline]
    pub(crate) fn is_mine(&self, grant: &Grant) -> bool {
        grant.holder() == self.me()
    }

    /// How many seats, and how many places, may be used. Zero while a file is being created.
    #[inline]
    pub(crate) fn capacity(&self) -> usize {
        self.capacity.get()
    }

    /// Raises the capacity above `from`; false at the limit.
    #[cold]
    pub(crate) fn grow(&self, from: usize) -> Result<bool> {
        self.capacity.grow(from, |entries| {
            self.line.reserve(entries.clone(), &self.host)?;
            self.room.reserve(entries, &self.host)
        })
    }

    #[cold]
    pub(crate) fn error(&self, kind: ErrorKind, text: impl fmt::Display) -> Error {
        Error::new(kind, self.host.name(), text)
    }

    #[cold]
    pub(super) fn too_many(&self, what: &str) -> Error {
        let limit = self.capacity.limit();
        let text = format!(
            "too many requests: it has {limit} {what}, which is its limit; \
             make fewer requests at once"
        );
        self.error(ErrorKind::TooManyRequests, text)
    }
}

/// Reading only, so these work on a read-only file. [`Room`] and [`Line`] describe each.
impl Engine {
    #[inline]
    pub(crate) fn width(&self) -> u32 {
        self.room.width()
    }

    pub(crate) fn is_resized(&self) -> bool {
        self.room.is_resized()
    }

    pub(crate) fn is_recovered(&self) -> bool {
        self.room.is_recovered()
    }

    pub(crate) fn deaths(&self) -> u64 {
        self.room.deaths()
    }

    pub(crate) fn active_turns(&self) -> u64 {
        self.room.active_turns()
    }

    pub(crate) fn slots_of(&self, grant: Grant) -> impl Iterator<Item = u32> + '_ {
        self.room.slots_of(grant)
    }

    pub(crate) fn holders(&self) -> Vec<Holding> {
        self.room.holders()
    }

    pub(crate) fn still_holds(&self, holder: &Holding) -> bool {
        self.room.still_holds(holder)
    }

    pub(crate) fn waiters(&self) -> Vec<Waiting> {
        self.line.waiters()
    }

    pub(crate) fn still_waits(&self, waiter: &Waiting) -> bool {
        self.line.still_waits(waiter)
    }
}
