//! The open file of a rate limiter or a counter.

use std::sync::Arc;

use super::open::open;
use crate::engine::Engine;
use crate::error::Result;
use crate::format::objects::{ObjectState, SupplyState};
use crate::gate::{Gate, Options, takers_gate};
use crate::host::{Host, Shape};

/// What the clones of a handle share.
pub(super) struct SupplyFile<W: 'static> {
    /// The file's own gate, which plays no part. Earlier releases take the file for a region, and
    /// may hold or resize this gate.
    pub(super) gate: Gate,
    pub(super) takers: Engine,
    /// In the file, which the two above keep mapped.
    words: *const W,
}

// SAFETY: `words` is used only as a `&W` that lives no longer than `self`.
unsafe impl<W: Sync> Send for SupplyFile<W> {}
// SAFETY: as for `Send`.
unsafe impl<W: Sync> Sync for SupplyFile<W> {}

impl<W> SupplyFile<W>
where
    SupplyState<W>: ObjectState,
{
    /// If the file is new, its gate gets `width` and `build` makes its words from zeros.
    pub(super) fn open(
        options: &Options,
        host: Arc<Host>,
        width: u32,
        build: impl FnOnce(&W),
    ) -> Result<Arc<Self>> {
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
            words: &host.object::<SupplyState<W>>().words,
        }))
    }

    #[inline]
    pub(super) fn words(&self) -> &W {
        // SAFETY: it came from a reference into the host's mapping, and `self` holds the host.
        unsafe { &*self.words }
    }
}
