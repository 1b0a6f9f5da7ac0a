//! The open file of a rate limiter or a counter, and a wait to take from it.

use std::sync::Arc;

use super::open::open;
use crate::engine::{Engine, Sleep, Supply, Taker};
use crate::error::Result;
use crate::format::objects::{ObjectState, SupplyState};
use crate::gate::{Gate, Options, takers_gate};
use crate::host::{Host, Shape};
use crate::wait::Wait;

/// What the clones of a handle share.
pub(super) struct SupplyFile {
    /// The file's own gate, which plays no part. Earlier releases take the file for a region, and
    /// may hold or resize this gate.
    pub(super) gate: Gate,
    pub(super) takers: Engine,
}

impl SupplyFile {
    /// If the file is new, its gate gets `width` and `build` makes its words from zeros.
    pub(super) fn open<W>(
        options: &Options,
        host: Arc<Host>,
        width: u32,
        build: impl FnOnce(&W),
    ) -> Result<Arc<Self>>
    where
        SupplyState<W>: ObjectState,
    {
        let build = |state: &SupplyState<W>| {
            build(&state.words);
            takers_gate::<W>(&host).state_width(width);
        };
        let prepare = |host: &Arc<Host>| {
            let takers = takers_gate::<W>(host);
            if takers.capacity() == 0 {
                takers.grow(0)?;
            }
            Ok(())
        };
        let shape = Shape::of_object::<SupplyState<W>>(None);
        Ok(Arc::new(Self {
            gate: open(options, Arc::clone(&host), &shape, build, prepare)?,
            takers: takers_gate::<W>(&host),
        }))
    }
}

/// A handle on a rate limiter or a counter.
pub(super) trait Supplier {
    fn supply(&self) -> impl Supply;
}

/// A wait to take an amount.
pub(super) struct SupplyWait<S: Supplier> {
    pub(super) supplier: S,
    pub(super) taker: Taker,
}

impl<S: Supplier> Wait for SupplyWait<S> {
    type Output = ();

    fn step(&mut self, sleep: Sleep) -> Result<Option<()>> {
        self.taker.step(self.supplier.supply(), sleep)
    }

    fn last_try(&mut self) -> Result<Option<()>> {
        self.taker.last_try(self.supplier.supply())
    }
}

impl<S: Supplier> Drop for SupplyWait<S> {
    fn drop(&mut self) {
        self.taker.leave(self.supplier.supply().gate());
    }
}
