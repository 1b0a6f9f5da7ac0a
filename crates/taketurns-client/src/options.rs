//! The choices made when a gate or an object is opened.

use std::ffi::OsStr;
use std::time::Duration;

use taketurns::{ErrorKind, Result};

use crate::name;

/// The choices of [`taketurns::Options`] and of its remote namesake. `None` is the default.
///
/// Opening refuses a choice that the name's kind of gate would have to ignore, unless this says
/// that it is ignored.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Options {
    /// The width to state.
    pub width: Option<u32>,
    /// What a status calls this handle's turns.
    pub label: Option<String>,
    /// Whether to create the gate if there is none. True by default.
    pub create: bool,
    /// Local: the permissions of a new file.
    pub mode: Option<u32>,
    /// Local: for how long a request at the front may be overtaken.
    pub patience: Duration,
    /// Local: whether a new file goes with its last user.
    pub transient: bool,
    /// Whether the handle moves to the gate that has its name. A remote one always does.
    pub follow_name: bool,
    /// Whether the programs that this process starts keep its turns alive. Ignored if remote.
    pub inherited: bool,
    /// Remote: the lease of each request.
    pub ttl: Option<Duration>,
    /// Whether opening sends nothing, and leaves its work to the first request. Ignored if local.
    pub lazy: bool,
    /// How long a call goes on trying to reach the store. Ignored if local.
    pub cluster_timeout: Option<Duration>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            width: None,
            label: None,
            create: true,
            mode: None,
            patience: Duration::ZERO,
            transient: false,
            follow_name: false,
            inherited: false,
            ttl: None,
            lazy: false,
            cluster_timeout: None,
        }
    }
}

/// Applies a builder's method if the choice was made.
fn set<B, T>(builder: B, choice: Option<T>, method: impl FnMut(B, T) -> B) -> B {
    choice.into_iter().fold(builder, method)
}

impl Options {
    pub(crate) fn local(&self, name: &OsStr) -> Result<taketurns::Options> {
        use taketurns::Options;

        if self.ttl.is_some() {
            let text = "ttl is for a gate on etcd, and a local turn has no lease; leave it out";
            return Err(name::error(ErrorKind::InvalidInput, name, text));
        }
        let options = Options::new()
            .create(self.create)
            .patience(self.patience)
            .transient(self.transient)
            .follow_name(self.follow_name)
            .inherited(self.inherited);
        let options = set(options, self.width, Options::width);
        let options = set(options, self.mode, Options::mode);
        Ok(set(options, self.label.as_ref(), Options::label))
    }

    #[cfg(feature = "remote")]
    pub(crate) fn remote(&self, store: &str) -> Result<taketurns_remote::Options> {
        use taketurns_remote::Options;

        let local_only = [
            ("mode", self.mode.is_some()),
            ("patience", !self.patience.is_zero()),
            ("transient", self.transient),
        ];
        if let Some((choice, _)) = local_only.iter().find(|(_, is_made)| *is_made) {
            // Without the name, which has not been checked for a password.
            let text = format!("{choice} does not apply to a gate on {store}; leave it out");
            return Err(taketurns::remote::error(ErrorKind::InvalidInput, text));
        }
        let options = Options::new().create(self.create).lazy(self.lazy);
        let options = set(options, self.width, Options::width);
        let options = set(options, self.ttl, Options::ttl);
        let options = set(options, self.cluster_timeout, Options::cluster_timeout);
        Ok(set(options, self.label.as_ref(), Options::label))
    }
}
