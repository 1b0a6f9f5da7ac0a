//! The choices made when a gate is opened.

use std::ffi::OsStr;
use std::time::Duration;

use crate::engine::MAX_WIDTH;
use crate::error::{Error, ErrorKind, Result};
use crate::file::{Name, NewFile, Opening};
use crate::host::Profile;

/// How to open a [`Gate`](crate::Gate), or through their `open_with` a region or a typed lock.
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
    pub(super) width: Option<u32>,
    mode: u32,
    create: bool,
    pub(super) transient: bool,
    pub(super) follow_name: bool,
    pub(super) patience: Duration,
    pub(crate) profile: Profile,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            width: None,
            mode: 0o600,
            create: true,
            transient: false,
            follow_name: false,
            patience: Duration::ZERO,
            profile: Profile::default(),
        }
    }
}

impl Options {
    /// The defaults; the same as [`Gate::options`](crate::Gate::options).
    pub fn new() -> Self {
        Self::default()
    }

    /// States a width: see [`Gate::state_width`](crate::Gate::state_width). A new gate with none
    /// stated has width 1.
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

    /// See [`Gate::set_patience`](crate::Gate::set_patience).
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

    /// Makes the file, if this open creates it, one that goes with its last user.
    ///
    /// Use it for one lock per key, such as a download or a cache entry. The file's width and any
    /// data go with it. Files whose users were killed are swept when other transient gates are
    /// opened in the same directory; those with data, only under plain names. One whose next turn
    /// would be [`recovered`](crate::Turn::recovered) stays, while it is among the 128 newest such
    /// there.
    #[doc(alias("temporary", "delete"))]
    pub fn transient(mut self, transient: bool) -> Self {
        self.transient = transient;
        self
    }

    /// Makes the handle follow its name, if its file is deleted or replaced.
    ///
    /// Without this, only a request that has to wait notices, and fails with
    /// [`ErrorKind::Removed`]. With it, every request reads the clock, and looks up the name unless
    /// that was done in the last 20 µs. The handle and its tickets then move to the gate that has
    /// the name, creating it if need be. They fail if somebody still holds the old gate after 250 ms.
    ///
    /// A region or a typed lock cannot follow, since its data stays in the old file.
    pub fn follow_name(mut self, follow: bool) -> Self {
        self.follow_name = follow;
        self
    }

    /// Whether this may make what is missing.
    pub(crate) fn creates(&self) -> bool {
        self.create
    }

    /// Checks the name and the choices.
    pub(super) fn resolve(&self, name: &OsStr) -> Result<Name> {
        let name = Name::resolve(name)?;
        if let Some(width) = self.width {
            check_stated_width(&name, width)?;
        }
        if self.mode & !0o777 != 0 || self.mode & 0o600 != 0o600 {
            let text = format!(
                "the mode {:o} cannot be used; give one from 600 to 777 in octal",
                self.mode
            );
            return Err(Error::new(ErrorKind::InvalidInput, &name, text));
        }
        Ok(name)
    }

    pub(super) fn opening(&self) -> Opening {
        let (mode, transient) = (self.mode, self.transient);
        match self.create {
            true => Opening::Create(NewFile { mode, transient }),
            false => Opening::Existing,
        }
    }
}

pub(super) fn check_stated_width(name: &Name, width: u32) -> Result<()> {
    match refusal_of_width(width) {
        None => Ok(()),
        Some(text) => Err(Error::new(ErrorKind::InvalidInput, name, text)),
    }
}

/// Why `width` cannot be stated, if it cannot.
pub fn refusal_of_width(width: u32) -> Option<String> {
    (!(1..=MAX_WIDTH).contains(&width)).then(|| {
        format!(
            "the width {width} cannot be stated; state 1 to {MAX_WIDTH}, or resize to 0 to pause"
        )
    })
}
