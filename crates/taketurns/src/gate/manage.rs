//! Looking at an open [`Gate`], and changing its width and its patience.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::handle::Gate;
use super::options::check_stated_width;
use super::status::Status;
use crate::error::Result;
use crate::file::Listing;
use crate::sys;

impl Gate {
    /// How many permits may be held at once.
    pub fn width(&self) -> u32 {
        self.current_or_latest().engine.width()
    }

    /// Sets the width, at once and without blocking.
    ///
    /// Holders beyond a narrower width finish their turns. Width 0 pauses requests for permits. A
    /// waiter that wants more than the width keeps its number, and blocks nobody until it fits.
    ///
    /// # Errors
    ///
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) if the width is over 2^31 - 1.
    pub fn resize(&self, width: u32) -> Result<()> {
        self.current()?.engine.resize(|_| width.into()).map(drop)
    }

    /// Adds `change` to the width in one step, and returns the new width.
    ///
    /// # Errors
    ///
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) if the width would be below 0 or over
    /// 2^31 - 1. It is then unchanged.
    pub fn resize_by(&self, change: i64) -> Result<u32> {
        self.current()?
            .engine
            .resize(|width| change.saturating_add(width.into()))
    }

    /// Says how wide this program was told to make the gate.
    ///
    /// The gate remembers the last width stated. A different one resizes it, unless it is paused;
    /// the same one again leaves a [`resize`](Self::resize) alone. So editing a program's setting
    /// works, and restarting the program does not undo an operator's change.
    ///
    /// # Errors
    ///
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) if the width is 0 or over 2^31 - 1.
    pub fn state_width(&self, width: u32) -> Result<()> {
        check_stated_width(self.engine.host.name(), width)?;
        self.current()?.engine.state_width(width);
        Ok(())
    }

    /// How long this handle's later requests let themselves be overtaken, once at the front.
    ///
    /// The default, zero, is strict arrival order. About a millisecond lets a running thread take
    /// turn after turn without a context switch. Nobody is overtaken while any waiter without
    /// patience is in the line.
    pub fn set_patience(&self, patience: Duration) {
        self.latest()
            .engine
            .patience
            .store(sys::nanos(patience), Relaxed);
    }

    /// Who holds and who waits. Never blocks.
    pub fn status(&self) -> Status {
        let engine = &self.current_or_latest().engine;
        // An emptied file shows as an idle gate, rather than raising `SIGBUS`.
        let _ = engine.host.check_contents();
        Status::of(engine)
    }

    /// Whether something other than [`remove`](crate::remove) has deleted, replaced or emptied the
    /// file. Later openers then get another gate, or an error.
    ///
    /// Touching an emptied file raises `SIGBUS`. Once this has found one, the handle no longer
    /// touches it: its turns can be dropped, and new requests fail. So it is worth asking before the
    /// end of a long turn.
    pub fn is_removed(&self) -> bool {
        let host = &self.current_or_latest().engine.host;
        host.check_contents().is_err() || host.file.listing() != Listing::Same
    }
}
