//! What a name means. Nothing above this module reads a scheme.

use std::ffi::{OsStr, OsString};
use std::fmt::Display;
use std::path::Path;

use taketurns::{Error, ErrorKind, Result, spelling};

/// The store that serves names with `scheme`.
#[cfg(feature = "remote")]
fn store_of(scheme: &str) -> Option<&'static str> {
    taketurns_remote::store_of(format!("{scheme}://"))
}

#[cfg(not(feature = "remote"))]
fn store_of(_: &str) -> Option<&'static str> {
    None
}

/// Where the gate of a name is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Place {
    Local,
    /// On the store with this name.
    Remote(&'static str),
}

/// Whether `name` is an address, such as `etcd://...`, and so no file on this host.
///
/// It may have a scheme that nothing serves. Using the name then fails, and says so.
pub fn is_remote(name: impl AsRef<OsStr>) -> bool {
    spelling::refusal_of_address(name.as_ref()).is_some()
}

/// Refuses a scheme that this build does not serve.
///
/// The errors leave out the rest of the name, which may hold a password.
pub(crate) fn place(name: &OsStr) -> Result<Place> {
    if !is_remote(name) {
        return Ok(Place::Local);
    }
    let name = name.to_string_lossy();
    let (scheme, rest) = name.split_once(":/").unwrap_or_default();
    let cause = match store_of(scheme) {
        // Path types, such as Python's, turn `//` into `/`.
        Some(_) if !rest.starts_with('/') => format!(
            "the name starts with {scheme}:/ and one slash; write {scheme}://HOST:PORT/NAME as \
             text and not as a path, or put ./ in front for a local file"
        ),
        Some(store) => return Ok(Place::Remote(store)),
        None if cfg!(not(feature = "remote")) => format!(
            "a name that starts with {scheme}:// is a gate across hosts, which this build leaves \
             out; use a build with the feature `remote`"
        ),
        None => format!(
            "the name starts with {:?}, which is no scheme that taketurns serves; write etcd:// \
             or etcds:// for a gate across hosts, or a plain name or a path for a local one",
            format!("{scheme}://")
        ),
    };
    Err(taketurns::remote::error(ErrorKind::InvalidName, cause))
}

/// Refuses a name that is not local, for `what` needs one host.
pub fn require_local(name: impl AsRef<OsStr>, what: impl Display, remedy: &str) -> Result<()> {
    let name = name.as_ref();
    let Place::Remote(store) = place(name)? else {
        return Ok(());
    };
    let text = format!("{what} does not work on {store}; {remedy}");
    // What comes before an `@` may be a password.
    Err(if name.as_encoded_bytes().contains(&b'@') {
        taketurns::remote::error(ErrorKind::InvalidInput, text)
    } else {
        error(ErrorKind::InvalidInput, name, text)
    })
}

/// Why a request at the remote gate `name` has neither a place nor an error.
pub(crate) fn silence(name: &OsStr) -> String {
    match place(name) {
        Ok(Place::Remote(store)) => format!("{store} has not answered"),
        _ => String::new(),
    }
}

/// `name` if it leads to `path`, which it may not in another process or directory; or else `path`.
pub fn name_for<'a>(name: &'a OsStr, path: &'a Path) -> &'a OsStr {
    if taketurns::directory().join(name) == path {
        name
    } else {
        path.as_os_str()
    }
}

/// The name of the condition of the local gate `name`.
pub(crate) fn of_condition(name: &OsStr) -> OsString {
    const LONGEST_FILE_NAME: usize = 255;
    const ENDING: &str = ".condition";
    let file = Path::new(name).file_name().unwrap_or_default();
    let mut condition = if file.len() + ENDING.len() > LONGEST_FILE_NAME {
        // FNV-1a, which every release must compute alike.
        let mix = |hash: u64, &byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
        let hash = (file.as_encoded_bytes().iter()).fold(0xcbf2_9ce4_8422_2325, mix);
        Path::new(name)
            .with_file_name(format!("{hash:016x}"))
            .into()
    } else {
        name.to_owned()
    };
    condition.push(ENDING);
    condition
}

/// `text` gives the cause, then after a semicolon the remedy.
#[cold]
pub(crate) fn error(kind: ErrorKind, name: &OsStr, text: impl Display) -> Error {
    taketurns::remote::error(kind, format_args!("gate {name:?}: {text}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_scheme_and_two_slashes_make_a_name_remote() {
        for name in [
            "db",
            "ram:40",
            "etcd:x",
            "./etcd://a:1/x",
            "a b://c",
            "://x",
            "c:/x",
        ] {
            assert!(!is_remote(name), "{name}");
            assert!(place(name.as_ref()).is_ok_and(|place| place == Place::Local));
        }
    }

    #[test]
    fn a_scheme_that_is_not_served_is_refused_without_the_rest_of_the_name() {
        for scheme in ["zk://", "ETCD://", "redis+tls://", "etcd:/"] {
            let name = format!("{scheme}me:secret@a:1/x");
            let error = place(name.as_ref()).err().unwrap();
            assert_eq!(error.kind(), ErrorKind::InvalidName);
            let text = error.to_string();
            assert!(text.contains(scheme) && !text.contains("secret"), "{text}");
        }
    }
}
