//! Opening a gate: mapping its file, finishing its creation, and joining it.

use std::ffi::OsStr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::handle::{Follower, Gate};
use super::options::Options;
use crate::engine::Engine;
use crate::error::{Error, ErrorKind, Result};
use crate::file::Name;
use crate::host::{Host, open_and_sweep};
use crate::sys;

impl Gate {
    /// Opens the gate `name`, creating it if there is none.
    ///
    /// A name with a `/` is a path. Any other, of up to 200 bytes, is a file in
    /// [`directory`](crate::directory). An empty file is adopted.
    ///
    /// # Errors
    ///
    /// | Kind | Cause |
    /// |---|---|
    /// | [`InvalidName`](ErrorKind::InvalidName) | The name, or `TAKETURNS_DIR`, cannot be used. |
    /// | [`NotFound`](ErrorKind::NotFound) | The path's directory does not exist. |
    /// | [`PermissionDenied`](ErrorKind::PermissionDenied) | This account may not write the file, or should not trust it. |
    /// | [`NotAGate`](ErrorKind::NotAGate), [`Damaged`](ErrorKind::Damaged), [`NewerFormat`](ErrorKind::NewerFormat) | The file is something else. It is left as it is. |
    /// | [`UnsupportedFileSystem`](ErrorKind::UnsupportedFileSystem) | The file system cannot keep the promises. |
    /// | [`NoSpace`](ErrorKind::NoSpace), [`TooManyRequests`](ErrorKind::TooManyRequests) | The file system or the gate is full. |
    /// | [`Busy`](ErrorKind::Busy), [`InUse`](ErrorKind::InUse) | Another program has locked the whole file. |
    pub fn open(name: impl AsRef<OsStr>) -> Result<Self> {
        Self::options().open(name)
    }

    /// Starts opening a gate with a width, a mode, a label or other choices.
    pub fn options() -> Options {
        Options::default()
    }
}

impl Options {
    /// Opens the gate `name`.
    ///
    /// # Errors
    ///
    /// As [`Gate::open`], and [`InvalidInput`](ErrorKind::InvalidInput) for a width or a mode that
    /// is out of range.
    pub fn open(&self, name: impl AsRef<OsStr>) -> Result<Gate> {
        let name = self.resolve(name.as_ref())?;
        self.sweeping(&name, || {
            self.start(Engine::of_file(self.map_plain(&name)?))
        })
    }

    /// Opens the gate that has taken the name of `old`, and carries over what was set since.
    pub(super) fn open_after(&self, old: &Gate) -> Result<Gate> {
        let engine = Engine::of_file(self.map_plain(old.engine.host.name())?);
        if engine.capacity() == 0 && self.width.is_none() && old.engine.width() > 1 {
            engine.state_width(old.engine.width());
        }
        let gate = self.start(engine)?;
        gate.engine
            .patience
            .store(old.engine.patience.load(Relaxed), Relaxed);
        Ok(gate)
    }

    /// Checks the choices and opens a file that is to hold data, without joining its gate.
    pub(crate) fn host(&self, name: &OsStr) -> Result<Arc<Host>> {
        let name = self.resolve(name)?;
        if self.follow_name {
            let text =
                "its data could not follow its name to another file; leave `follow_name` out";
            return Err(Error::new(ErrorKind::InvalidInput, &name, text));
        }
        self.sweeping(&name, || self.map(&name))
    }

    fn sweeping<T>(&self, name: &Name, open: impl Fn() -> Result<T>) -> Result<T> {
        if self.transient {
            open_and_sweep(name, open)
        } else {
            open()
        }
    }

    /// As [`Self::map`], unless the file is an event, a barrier or a queue.
    fn map_plain(&self, name: &Name) -> Result<Arc<Host>> {
        let host = self.map(name)?;
        host.refuse_object().map(|()| host)
    }

    fn map(&self, name: &Name) -> Result<Arc<Host>> {
        Host::open(name, self.opening(), self.profile.clone())
    }

    /// Finishes whatever creation has left undone, and joins the gate.
    pub(crate) fn start(&self, engine: Engine) -> Result<Gate> {
        let state_width = || self.width.map(|width| engine.state_width(width));
        engine.host.check()?;
        if engine.capacity() == 0 {
            // The width comes first, since a gate exists for observers once it has a capacity.
            state_width();
            engine.grow(0)?;
        } else if !engine.host.file.is_shared() {
            engine.reclaim_all();
        }
        engine.host.attach()?;
        state_width();
        let gate = Gate::with_follower(engine, self.follow_name.then(|| Follower::new(self)));
        gate.engine
            .patience
            .store(sys::nanos(self.patience), Relaxed);
        Ok(gate)
    }
}
