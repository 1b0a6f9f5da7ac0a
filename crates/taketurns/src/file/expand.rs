//! Paths that were meant for a shell, and reached us without passing through one.
//!
//! A crontab, a unit file or a .env file gives `~/gates` as it is written. Taken literally, that is
//! another directory than the one that the same line means in a shell, and so another gate.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use crate::sys::account;

/// The home directory that `path` begins with, and the rest. `None` if it begins with none.
pub(super) fn split_home(path: &Path) -> Option<(Option<PathBuf>, &Path)> {
    let mut parts = path.components();
    let user = match parts.next()?.as_os_str().to_str()? {
        "$HOME" | "${HOME}" | "$(HOME)" | "%h" => "",
        first => first.strip_prefix('~')?,
    };
    Some((account::home(user), parts.as_path()))
}

/// What a shell would have made of the setting `value`, or what is wrong with it.
pub(super) fn expand_setting(value: &OsStr) -> Result<PathBuf, &'static str> {
    let (home, rest) = match split_home(value.as_ref()) {
        Some((Some(home), rest)) => (home, rest),
        Some((None, _)) => return Err("begins with a home directory that is not known"),
        None => (PathBuf::new(), value.as_ref()),
    };
    let (whole, tail) = (
        value.as_encoded_bytes(),
        rest.as_os_str().as_encoded_bytes(),
    );
    let is_variable = |pair: &[u8]| {
        pair[0] == b'$' && (pair[1].is_ascii_alphabetic() || b"_{(".contains(&pair[1]))
    };
    let is_specifier = |part: &[u8]| matches!(part, [b'%', letter] if letter.is_ascii_alphabetic());
    if tail.windows(2).any(is_variable)
        || tail.contains(&b'`')
        || tail.split(|&byte| byte == b'/').any(is_specifier)
    {
        Err("holds a variable that nothing has expanded")
    } else if matches!(whole, [b'"' | b'\'', ..]) {
        Err("still has its quotes")
    } else if whole.trim_ascii() != whole {
        Err("begins or ends with a space or a line ending")
    } else {
        Ok(home.join(rest))
    }
}
