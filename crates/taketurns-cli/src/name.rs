//! Names that are probably not what the user meant.

use std::ffi::OsStr;
use std::path::PathBuf;

use taketurns::spelling;
use taketurns_client::{ErrorKind, Options, is_remote};

use crate::exit::Failure;

const CARRIAGE_RETURN: &str = "the name ends in a carriage return (\\r), as in a script saved \
                               with CRLF line ends; convert it with `sed -i 's/\\r$//' SCRIPT`";

/// Whether a command would make what it names, if there were no such thing.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum IfMissing {
    Creates,
    DoesNot,
}

/// Refuses a name that cannot be meant, and returns a warning for one that may be.
///
/// A gate that exists can always be used, since its users must still be kept apart.
pub fn check(name: &OsStr, if_missing: IfMissing) -> Result<Option<String>, Failure> {
    if is_remote(name) {
        // First, since any other message would repeat a password that was put in the name.
        let options = Options {
            lazy: true,
            ..Options::default()
        };
        options.open(name).map_err(Failure::opening)?;
    }
    let Some(warning) = spelling::warning(name) else {
        return Ok(None);
    };
    let refuse = |cause: &str| Err(Failure::mistake(name, cause));
    if name.as_encoded_bytes().ends_with(b"\r") {
        if is_remote(name) {
            return refuse(CARRIAGE_RETURN);
        }
        if is_missing(name) {
            return refuse(&format!("there is no such gate, and {CARRIAGE_RETURN}"));
        }
        return Ok(Some(format!("gate {name:?}: {CARRIAGE_RETURN}")));
    }
    if if_missing == IfMissing::Creates || is_remote(name) || !is_missing(name) {
        return Ok(Some(warning));
    }
    let given = name.to_string_lossy();
    let blanks = (given.chars()).filter(|c| spelling::warning(c.to_string().as_ref()).is_some());
    // A plain space is to blame only if nothing else is.
    let stray = blanks.min_by_key(|&blank| blank == ' ').unwrap_or(' ');
    refuse(&format!(
        "there is no such gate, and the name has the character {stray:?} in it; take that out"
    ))
}

/// A warning for a name such as `ram:40` or `db,cache`, which may be meant as more than a name.
///
/// Such names are also used on purpose, so `needs_evidence` has it say nothing unless a gate has
/// the first part as its name.
pub fn check_compound(name: &OsStr, needs_evidence: bool) -> Option<String> {
    let given = name.to_str().filter(|_| !is_remote(name))?;
    let is_count = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    let (first, remedy) = match given.rsplit_once([':', '=']) {
        Some((first, count)) if is_count(count) => (
            first,
            "a name carries no count, so use -k, in a `run` of its own for a second gate",
        ),
        _ => (
            given.split_once(',')?.0,
            "for several gates, give each other one its own --also",
        ),
    };
    let has_evidence = || taketurns::status(first).is_ok();
    let is_doubtful = if needs_evidence {
        is_missing(name) && has_evidence()
    } else {
        is_missing(name) || has_evidence()
    };
    is_doubtful.then(|| format!("gate {name:?} is a gate of its own, and not {first:?}; {remedy}"))
}

pub fn is_missing(name: &OsStr) -> bool {
    taketurns_client::status(name).is_err_and(|error| error.kind() == ErrorKind::NotFound)
}

/// Where the file of the gate `name` is, or was.
pub fn path(name: &OsStr) -> PathBuf {
    if name.as_encoded_bytes().contains(&b'/') {
        name.into()
    } else {
        taketurns::directory().join(name)
    }
}
