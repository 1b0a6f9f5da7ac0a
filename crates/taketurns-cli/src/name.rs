//! Gate names, and those with a character that the user cannot see and probably did not mean.

use std::ffi::OsStr;
use std::path::PathBuf;

use taketurns::{ErrorKind, Gate, Options};

use crate::exit::{self, Failure};
use crate::{output, text};

pub const CARRIAGE_RETURN: &str = "the name ends in a carriage return (\\r), as in a script saved \
                               with CRLF line ends; convert it with `sed -i 's/\\r$//' SCRIPT`";

/// Opens a gate, but makes none whose name ends in a carriage return. One that another program has
/// made is used, with a warning, since its users must still be kept apart.
pub fn open(options: &Options, name: &OsStr) -> Result<Gate, Failure> {
    if !ends_in_carriage_return(name) {
        return options.open(name).map_err(Failure::opening);
    }
    let opened = options.clone().create(false).open(name);
    let gate = opened.map_err(|error| explain(name, error))?;
    output::say_of(name, CARRIAGE_RETURN);
    Ok(gate)
}

/// Where the file of the gate `name` is, or was.
pub fn path(name: &OsStr) -> PathBuf {
    match name.as_encoded_bytes().contains(&b'/') {
        true => name.into(),
        false => taketurns::directory().join(name),
    }
}

/// Fails if there is no gate `name`, and a stray character is the likely reason.
pub fn check_spelling(name: &OsStr) -> Result<(), Failure> {
    if taketurns_etcd::is_etcd_name(name) {
        return Ok(());
    }
    match stray_character(name).map(|_| taketurns::status(name)) {
        Some(Err(error)) if error.kind() == ErrorKind::NotFound => Err(explain(name, error)),
        _ => Ok(()),
    }
}

/// The failure for an error from opening the gate `name`.
pub fn explain(name: &OsStr, error: taketurns::Error) -> Failure {
    match stray_character(name).filter(|_| error.kind() == ErrorKind::NotFound) {
        Some(cause) => Failure::new(
            exit::USAGE,
            format_args!("gate {name:?}: there is no such gate, and {cause}"),
        ),
        None => Failure::opening(error),
    }
}

pub fn ends_in_carriage_return(name: &OsStr) -> bool {
    name.as_encoded_bytes().ends_with(b"\r")
}

fn stray_character(name: &OsStr) -> Option<String> {
    if ends_in_carriage_return(name) {
        return Some(CARRIAGE_RETURN.into());
    }
    let name = name.to_string_lossy();
    let ends = name.chars().take(1).chain(name.chars().next_back());
    let is_invisible = |c| text::is_active(c) || matches!(c, '\u{200b}' | '\u{feff}');
    let mut strays =
        (ends.filter(|c| c.is_whitespace())).chain(name.matches(is_invisible).flat_map(str::chars));
    Some(format!(
        "the name has the character {:?} in it; take that out",
        strays.next()?
    ))
}
