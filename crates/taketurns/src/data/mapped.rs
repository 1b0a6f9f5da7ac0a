//! A reference into a file's user data that keeps the file mapped.

use std::ffi::OsStr;
use std::ops::Deref;
use std::ptr::NonNull;
use std::sync::Arc;

use taketurns_core::Shareable;
use taketurns_core::seam::AtomicU32;

use super::epoch::Epoch;
use crate::engine::Engine;
use crate::error::{Error, ErrorKind, Result};
use crate::format::gate::GateState;
use crate::gate::Gate;
use crate::gate::Options;
use crate::host::{Host, Kind, Shape};

/// An item of user data, and the host that keeps it mapped. Upholds I10.
pub struct Mapped<T> {
    item: NonNull<T>,
    host: Arc<Host>,
}

// SAFETY: it gives only `&T`, and never drops the item.
unsafe impl<T: Sync> Send for Mapped<T> {}
// SAFETY: as for `Send`.
unsafe impl<T: Sync> Sync for Mapped<T> {}

impl<T: Shareable> Mapped<T> {
    /// Opens the file `name`: its gate, and its value, which `build` makes from zeros if need be.
    pub(crate) fn open(
        options: &Options,
        name: &OsStr,
        kind: Kind,
        build: impl FnOnce(&mut T),
    ) -> Result<(Gate, Self)> {
        Self::of_host(options, options.host(name)?, kind, build)
    }

    pub(crate) fn of_host(
        options: &Options,
        host: Arc<Host>,
        kind: Kind,
        build: impl FnOnce(&mut T),
    ) -> Result<(Gate, Self)> {
        let shape = Shape::of::<T>(kind);
        // Before joining the gate, so that a refused open writes nothing.
        let found = host.find_data(&shape)?;
        if found.is_none() && !options.creates() {
            let text = "it holds no data yet; start the program that builds it first";
            return Err(Error::new(ErrorKind::NotFound, host.name(), text));
        }
        let gate = options.start(Engine::of_file(Arc::clone(&host)))?;
        let item = match found {
            Some(item) => item,
            // SAFETY: the address is sized and aligned for `shape`, zeros are a valid `T` since it
            // is shareable, and nothing else has the address while this runs.
            None => host.build_data(&shape, |item| build(unsafe { item.cast().as_mut() }))?,
        };
        // I10: the builder has finished, and everybody else comes here with the same shape.
        let item = item.cast();
        Ok((gate, Self { item, host }))
    }
}

impl<T> Mapped<T> {
    pub(crate) fn host(&self) -> &Arc<Host> {
        &self.host
    }

    /// The part that `pick` returns, unless that lies outside this view of the file.
    pub(crate) fn try_part<U>(&self, pick: impl FnOnce(&T) -> &U) -> Option<Mapped<U>> {
        // I10: `pick` works for any lifetime, so its result is good for as long as `self`
        // could be kept. It cannot come from a guard that will be dropped.
        let part = pick(self);
        self.host.holds_data(part).then(|| Mapped {
            item: NonNull::from(part),
            host: Arc::clone(&self.host),
        })
    }

    /// The field that `pick` returns.
    pub(crate) fn field<U>(&self, pick: impl FnOnce(&T) -> &U) -> Mapped<U> {
        self.try_part(pick).expect("a field lies within its struct")
    }
}

impl Mapped<Epoch> {
    /// Where a cell's waiters sleep, if the cell is guarded by the file's own gate.
    pub(crate) fn cell_writes_of_file(host: &Arc<Host>) -> Self {
        Self::epoch(host, &host.layout().gate.head.cell_writes)
    }

    /// `word` must lie in memory that `host` has mapped.
    fn epoch(host: &Arc<Host>, word: &AtomicU32) -> Self {
        Self {
            // An `Epoch` is transparent over the word.
            item: NonNull::from(word).cast(),
            host: Arc::clone(host),
        }
    }
}

impl<const N: usize> Mapped<GateState<N>> {
    /// Where a cell's waiters sleep, if the cell is guarded by this gate.
    pub(crate) fn cell_writes(&self) -> Mapped<Epoch> {
        Mapped::epoch(&self.host, &self.head.cell_writes)
    }

    /// A handle on this gate, whose users are told apart by the identities of its own file.
    pub(crate) fn gate(&self) -> Gate {
        // SAFETY: by I10 the state may be shared for as long as the host lives, and that is
        // the lifetime which the engine asks for.
        let engine = Engine::new(
            Arc::clone(&self.host),
            |_| unsafe { self.item.as_ref() },
            false,
        );
        Gate::new(engine)
    }
}

impl<T> Deref for Mapped<T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        // SAFETY: I10, and `self` keeps the host.
        unsafe { self.item.as_ref() }
    }
}

impl<T> Clone for Mapped<T> {
    fn clone(&self) -> Self {
        Self {
            item: self.item,
            host: Arc::clone(&self.host),
        }
    }
}
