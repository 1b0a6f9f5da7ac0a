//! The choices made when a gate is opened.

use std::ffi::OsStr;
use std::sync::Arc;
use std::time::Duration;

use crate::engine::{Engine, MAX_WIDTH};
use crate::error::{Error, ErrorKind, Result};
use crate::file::Name;
use crate::file::Opening;
use crate::gate::Gate;
use crate::host::{Host, Profile};

/// How to open a [`Gate`], or through their `open_with` a region or a typed lock.
///
/// ```
/// # let directory = tempfile::tempdir()?;
/// # let name = directory.path().join("builds");
/// let gate = taketurns::Gate::options().width(4).label("nightly build").open(name)?;
/// assert_eq!(gate.width(), 4);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Options {
    width: Option<u32>,
    mode: u32,
    create: bool,
    patience: Duration,
    profile: Profile,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            width: None,
            mode: 0o600,
            create: true,
            patience: Duration::ZERO,
            profile: Profile::default(),
        }
    }
}

impl Options {
    /// The defaults; the same as [`Gate::options`].
    pub fn new() -> Self {
        Self::default()
    }

    /// States a width: see [`Gate::state_width`]. A new gate with none stated has width 1.
    pub fn width(mut self, width: u32) -> Self {
        self.width = Some(width);
        self
    }

    /// The permissions of the file, if this open creates it; 0o600 by default. The umask is ignored.
    pub fn mode(mut self, mode: u32) -> Self {
        self.mode = mode;
        self
    }

    /// Whether to create the gate if there is none, which is the default.
    pub fn create(mut self, create: bool) -> Self {
        self.create = create;
        self
    }

    /// See [`Gate::set_patience`].
    pub fn patience(mut self, patience: Duration) -> Self {
        self.patience = patience;
        self
    }

    /// What [`Status`](crate::Status) calls this handle's turns; the program's name by default.
    ///
    /// The first 224 bytes are kept. Anybody who may read the gate can read them.
    pub fn label(mut self, label: impl Into<String>) -> Self {
        self.profile.label = Some(label.into());
        self
    }

    /// Lets the programs that this process starts keep its turns alive.
    ///
    /// They inherit a descriptor. If this process dies, its turns last until they have all closed
    /// it or ended. Releasing a turn works as ever, and dropping the handle voids the descriptor.
    pub fn inherited(mut self, inherited: bool) -> Self {
        self.profile.inherited = inherited;
        self
    }

    /// Opens the gate `name`: see [`Gate::open`].
    pub fn open(&self, name: impl AsRef<OsStr>) -> Result<Gate> {
        self.start(Engine::of_file(self.host(name.as_ref())?))
    }

    /// Whether this may make what is missing.
    pub(crate) fn creates(&self) -> bool {
        self.create
    }

    /// Checks the choices and opens the file, without joining its gate.
    pub(crate) fn host(&self, name: &OsStr) -> Result<Arc<Host>> {
        let name = Name::resolve(name)?;
        if let Some(width) = self.width {
            check_stated_width(&name, width)?;
        }
        if self.mode & !0o777 != 0 || self.mode & 0o600 != 0o600 {
            let text = format_args!(
                "the mode {:o} cannot be used; give one from 600 to 777 in octal",
                self.mode
            );
            return Err(Error::new(ErrorKind::InvalidInput, &name, text));
        }
        let opening = match self.create {
            true => Opening::Create(self.mode),
            false => Opening::Existing,
        };
        Host::open(name, opening, self.profile.clone())
    }

    /// Finishes whatever creation has left undone, and joins the gate.
    pub(crate) fn start(&self, engine: Engine) -> Result<Gate> {
        engine.host.check()?;
        if engine.capacity() == 0 {
            // The width comes first, since a gate exists for observers once it has a capacity.
            self.width
                .into_iter()
                .for_each(|width| engine.state_width(width));
            engine.grow(0)?;
        } else if !engine.host.file.is_shared() {
            engine.reclaim_all();
        }
        engine.host.identity()?;
        self.width
            .into_iter()
            .for_each(|width| engine.state_width(width));
        let gate = Gate::new(engine);
        gate.set_patience(self.patience);
        Ok(gate)
    }
}

pub(crate) fn check_stated_width(name: &Name, width: u32) -> Result<()> {
    if (1..=MAX_WIDTH).contains(&width) {
        return Ok(());
    }
    let text = format_args!(
        "the width {width} cannot be stated; state 1 to {MAX_WIDTH}, or resize to 0 to pause"
    );
    Err(Error::new(ErrorKind::InvalidInput, name, text))
}
