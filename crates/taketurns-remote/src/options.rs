//! The choices made when a gate is opened.

use std::ffi::OsStr;
use std::time::Duration;

use taketurns::{ErrorKind, Result, remote};

use crate::etcd;
use crate::handle::Handle;
use crate::name::Name;
use crate::store::{Backend, Setup};
use crate::tuning::{DEFAULT_CLUSTER_TIMEOUT, DEFAULT_TTL, LONGEST_TTL, SHORTEST_TTL};

/// Every kind of store.
const BACKENDS: [Backend; 1] = [etcd::BACKEND];

/// Whether `name` starts with `etcd://` or `etcds://`.
///
/// ```
/// assert!(taketurns_remote::is_etcd_name("etcd://a:2379/licences"));
/// assert!(!taketurns_remote::is_etcd_name("licences"));
/// ```
pub fn is_etcd_name(name: impl AsRef<OsStr>) -> bool {
    store_of(name) == Some(etcd::BACKEND.scheme.store)
}

/// The kind of store that `name` is on, such as `etcd`, if it is for this crate to open.
pub fn store_of(name: impl AsRef<OsStr>) -> Option<&'static str> {
    backend(name.as_ref()).map(|backend| backend.scheme.store)
}

fn backend(name: &OsStr) -> Option<&'static Backend> {
    BACKENDS.iter().find(|backend| backend.scheme.matches(name))
}

/// How to open a [`Gate`](crate::Gate).
///
/// ```no_run
/// use std::time::Duration;
///
/// let options = taketurns_remote::Gate::options().width(4).ttl(Duration::from_secs(30));
/// let gate = options.open("etcd://a:2379,b:2379,c:2379/licences")?;
/// # Ok::<(), taketurns_remote::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Options {
    width: Option<u32>,
    create: bool,
    pub(crate) lazy: bool,
    label: Option<String>,
    ttl: Duration,
    cluster_timeout: Duration,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            width: None,
            create: true,
            lazy: false,
            label: None,
            ttl: DEFAULT_TTL,
            cluster_timeout: DEFAULT_CLUSTER_TIMEOUT,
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

    /// Whether to create the gate if there is none, which is the default.
    pub fn create(mut self, create: bool) -> Self {
        self.create = create;
        self
    }

    /// Has `open` send nothing. The handle's first use then creates the gate and states the width,
    /// so a program that starts during an outage waits in `acquire` instead of failing in `open`.
    pub fn lazy(mut self, lazy: bool) -> Self {
        self.lazy = lazy;
        self
    }

    /// What a status calls this handle's turns; the program's name by default.
    ///
    /// The first 224 bytes are kept. Anybody who may read the gate can read them.
    pub fn label(mut self, label: impl Into<String>) -> Self {
        self.label = Some(label.into());
        self
    }

    /// The lease of each request: from 2 seconds to a day, rounded up to seconds; 10 by default.
    ///
    /// A dead user blocks others for about this long. A holder that cannot reach the cluster for
    /// three quarters of it may lose its turn.
    pub fn ttl(mut self, ttl: Duration) -> Self {
        self.ttl = ttl;
        self
    }

    /// How long a call goes on trying to reach the cluster; 5 seconds by default.
    ///
    /// Waiting for a turn is not limited by this.
    pub fn cluster_timeout(mut self, timeout: Duration) -> Self {
        self.cluster_timeout = timeout;
        self
    }

    /// Checks the name and the choices, reads the credentials, and sends nothing.
    pub(crate) fn handle(&self, name: &OsStr) -> Result<Handle> {
        // Parsing refuses a name of any other kind.
        let backend = backend(name).unwrap_or(&BACKENDS[0]);
        let name = Name::parse(name, &backend.scheme)?;
        if let Some(width) = self.width {
            check_stated_width(&name, width)?;
        }
        if !(SHORTEST_TTL..=LONGEST_TTL).contains(&self.ttl) {
            let text = format!(
                "a lease of {:?} cannot be used; give one from 2 seconds to a day",
                self.ttl
            );
            return Err(name.error(ErrorKind::InvalidInput, text));
        }
        let ttl = Duration::from_secs(self.ttl.as_secs() + u64::from(self.ttl.subsec_nanos() > 0));
        let label = remote::label(self.label.as_deref());
        Ok(Handle {
            store: (backend.open)(&name, ttl)?,
            setup: Setup {
                stated: self.width.unwrap_or(0).into(),
                create: self.create,
                is_done: false.into(),
            },
            label,
            ttl,
            cluster_timeout: self.cluster_timeout,
            name,
        })
    }
}

pub(crate) fn check_stated_width(name: &Name, width: u32) -> Result<()> {
    match remote::refusal_of_width(width) {
        None => Ok(()),
        Some(text) => Err(name.error(ErrorKind::InvalidInput, text)),
    }
}
