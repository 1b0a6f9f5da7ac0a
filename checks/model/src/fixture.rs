//! What the users of one run share: the gate, the data that it guards, and the ledger.

use std::any::Any;
use std::array::from_fn;
use std::cell::{Cell, OnceCell, RefCell};
use std::sync::Arc;

use crate::engine::Engine;
use crate::epoch::Epoch;
use crate::format::gate::{GateState, Head, Place, Seat};
use crate::host::{Host, Memory};
use crate::ledger::Ledger;
use crate::objects::Objects;
use crate::seam::{AtomicU32, AtomicU64, Guarded};

/// A [`GateState`] of any size.
pub(crate) trait Words {
    fn parts(&self) -> (&Head, &[Seat], &[Place]);
    fn engine(&self, host: Arc<Host>, grows: bool) -> Engine;
    fn into_any(self: Arc<Self>) -> Arc<dyn Any + Send + Sync>;
}

impl<const N: usize> Words for GateState<N> {
    fn parts(&self) -> (&Head, &[Seat], &[Place]) {
        (&self.head, &self.seats, &self.places)
    }

    fn engine(&self, host: Arc<Host>, grows: bool) -> Engine {
        Engine::new(host, Host::gate::<N>, grows)
    }

    fn into_any(self: Arc<Self>) -> Arc<dyn Any + Send + Sync> {
        self
    }
}

pub(crate) fn empty_gate<const N: usize>() -> Arc<dyn Words> {
    Arc::new(GateState::<N> {
        head: Head::default(),
        nodes: from_fn(|_| Default::default()),
        keys: from_fn(|_| Default::default()),
        slots: from_fn(|_| Default::default()),
        places: from_fn(|_| Default::default()),
        seats: from_fn(|_| Default::default()),
    })
}

/// A gate beside the scenario's own.
pub(crate) struct OtherGate(Arc<dyn Words>, Arc<Memory>);

impl Default for OtherGate {
    fn default() -> Self {
        let words = empty_gate::<4>();
        Self(Arc::clone(&words), Memory::new(words.into_any()))
    }
}

impl OtherGate {
    pub(crate) fn attach(&self, user: usize) -> Engine {
        self.0.engine(Host::attach(&self.1, user, user), false)
    }
}

/// What the gate guards.
#[derive(Default)]
pub(crate) struct Data {
    pub(crate) visits: AtomicU32,
    /// Written in exclusive turns, read in all others.
    pub(crate) exclusive: Guarded,
    /// Written by holders of more than half of the permits.
    pub(crate) majority: Guarded,
    pub(crate) slots: [Guarded; 4],
    /// A turn's number, and how many releases of it have succeeded.
    pub(crate) number: Cell<u64>,
    pub(crate) releases: Cell<u32>,
    /// A condition variable, and the count that it is about.
    pub(crate) condvar: Epoch,
    pub(crate) items: Guarded,
    /// A cell whose value has two halves.
    pub(crate) version: AtomicU64,
    pub(crate) buffers: [[Guarded; 2]; 2],
}

pub(crate) struct Fixture {
    pub(crate) words: Arc<dyn Words>,
    grows: bool,
    memory: Arc<Memory>,
    pub(crate) ledger: RefCell<Ledger>,
    pub(crate) data: Data,
    /// Made only for the scenarios that use them.
    pub(crate) objects: OnceCell<Objects>,
    /// Likewise: the queue's two ends. A condition lists its waiters in the first.
    pub(crate) other_gates: OnceCell<[OtherGate; 2]>,
}

impl Fixture {
    pub(crate) fn new(words: Arc<dyn Words>, grows: bool, width: u32) -> Self {
        Self {
            memory: Memory::new(Arc::clone(&words).into_any()),
            words,
            grows,
            ledger: RefCell::new(Ledger::new(width)),
            data: Data::default(),
            objects: OnceCell::new(),
            other_gates: OnceCell::new(),
        }
    }

    /// The engine of user number `user`, in the process that user number `process` leads.
    pub(crate) fn attach(&self, user: usize, process: usize) -> Engine {
        let host = Host::attach(&self.memory, user, process);
        self.words.engine(host, self.grows)
    }
}
