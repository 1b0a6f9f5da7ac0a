//! The one engine under every lock, semaphore and language binding.
//!
//! - The *room* (`room`, `dash`, `reach`, `slots`) decides safety, by itself.
//! - The *line* (`line`) decides order, and nothing else.
//! - A *waiter* (`waiter`) stands in the line, sleeps on its `bell`, and enters from the front.
//! - `recovery` buries the dead and `stall` passes the stopped, on behalf of whoever they block.
//!
//! There is no inner lock. Every access to shared memory is sequentially consistent unless it says
//! otherwise: each protocol here has the form "write mine, then read yours", and the partner of a
//! write is the other side's read.

mod acquire;
mod bell;
mod dash;
mod line;
#[cfg(not(loom))]
mod linger;
mod location;
mod numbered;
mod reach;
mod recovery;
mod room;
mod slots;
mod stall;
mod survey;
mod typed;
mod waiter;
mod width;

use std::fmt;
use std::sync::Arc;

use taketurns_core::seam::AtomicU64;
use taketurns_core::seam::Ordering::SeqCst;

use crate::error::{Error, ErrorKind, Result};
use crate::format::identity::Identity;
use crate::host::Host;
// The model checks bring their own, which does not spin.
use crate::format::gate::{GateState, Head, Place, Seat};
#[cfg(loom)]
use crate::linger;

pub(crate) use numbered::COUNT_SHIFT;
pub use numbered::{Ending, Unfinished};
pub(crate) use room::Grant;
pub(crate) use survey::{Holding, Waiting};
pub(crate) use waiter::{Interrupt, Waiter};
pub(crate) use width::MAX_WIDTH;

const FIRST_CAPACITY: usize = 32;

/// A process's handle on one gate's shared words.
///
/// Invariant 1: the `'static` references below are valid while `host` is alive, and no longer.
/// A copy may be used only while this engine, or another owner of that host, is held.
pub(crate) struct Engine {
    head: &'static Head,
    /// [`Host::identity_word`].
    identity: &'static std::sync::atomic::AtomicU64,
    seats: &'static [Seat],
    keys: &'static [AtomicU64],
    nodes: &'static [AtomicU64],
    places: &'static [Place],
    slots: &'static [AtomicU64],
    /// Whether only [`Head::capacity`] entries have storage, rather than all.
    grows: bool,
    /// Process-local: whether `slots` is known to have storage.
    slots_reserved: std::sync::atomic::AtomicBool,
    /// Process-local: the patience of new requests, in nanoseconds.
    pub(crate) patience: std::sync::atomic::AtomicU64,
    pub(crate) host: Arc<Host>,
}

impl Engine {
    /// The engine of the gate that `find` picks out of the host's memory.
    pub(crate) fn new<const N: usize>(
        host: Arc<Host>,
        find: impl for<'a> FnOnce(&'a Host) -> &'a GateState<N>,
        grows: bool,
    ) -> Self {
        const { assert!(N > 0 && N < 1 << 16, "a gate has 1 to 65,535 places") };
        // SAFETY: the host does not move inside its `Arc`, nor unmap anything while it lives, and
        // invariant 1 keeps the references from outliving it.
        let borrowed: &'static Host = unsafe { &*Arc::as_ptr(&host) };
        let state = find(borrowed);
        Self {
            head: &state.head,
            identity: borrowed.identity_word(),
            seats: &state.seats,
            keys: &state.keys,
            nodes: &state.nodes,
            places: &state.places,
            slots: &state.slots[..N.min(slots::MOST_SLOTS)],
            grows,
            slots_reserved: false.into(),
            patience: 0.into(),
            host,
        }
    }

    /// The engine of the gate at the start of the host's file.
    pub(crate) fn of_file(host: Arc<Host>) -> Self {
        Self::new(host, |host| &host.layout().gate, true)
    }

    /// Whether this is the file's own gate, and user data follows it.
    pub(crate) fn guards_data(&self) -> bool {
        self.grows && self.host.has_data()
    }

    /// This process's identity, or nobody's if it was forked and has not used the handle since.
    #[inline]
    fn me(&self) -> Identity {
        // Relaxed: the word is only compared and copied; what it stands for is in the kernel.
        Identity::of(self.identity.load(std::sync::atomic::Ordering::Relaxed))
    }

    /// How many seats, and how many places, may be used. Zero while a file is being created.
    #[inline]
    pub(crate) fn capacity(&self) -> usize {
        match self.grows {
            true => self
                .seats
                .len()
                .min(self.head.capacity.load(SeqCst) as usize),
            false => self.seats.len(),
        }
    }

    /// Raises the capacity above `from`; false at the limit.
    #[cold]
    pub(crate) fn grow(&self, from: usize) -> Result<bool> {
        let to = (2 * from).max(FIRST_CAPACITY).min(self.seats.len());
        if to <= from {
            return Ok(false);
        }
        // Killed among these lines: the storage waits for the next who grows the gate.
        self.host
            .reserve(&self.nodes[from / line::FAN..to.div_ceil(line::FAN)])?;
        self.host.reserve(&self.keys[from..to])?;
        self.host.reserve(&self.places[from..to])?;
        self.host.reserve(&self.seats[from..to])?;
        self.head.capacity.fetch_max(to as u32, SeqCst);
        Ok(true)
    }

    #[cold]
    pub(crate) fn error(&self, kind: ErrorKind, text: impl fmt::Display) -> Error {
        Error::new(kind, self.host.name(), text)
    }

    #[cold]
    fn too_many(&self, what: &str) -> Error {
        let limit = self.seats.len();
        let text = format_args!(
            "too many requests: it has {limit} {what}, which is its limit; \
             make fewer requests at once"
        );
        self.error(ErrorKind::TooManyRequests, text)
    }
}
