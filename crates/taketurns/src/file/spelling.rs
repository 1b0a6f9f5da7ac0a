//! Names that are probably not what their writer meant, and names that nobody chose. For the faces;
//! no part of the stable interface.

use std::ffi::OsStr;
use std::hash::{BuildHasher, RandomState};

use crate::sys;

/// How the random name of a nameless object begins.
const PRIVATE: &str = ".private-";
/// Schemes that are recognised even after a path library has turned `://` into `:/`.
const KNOWN_SCHEMES: [&str; 4] = ["etcd", "etcds", "redis", "rediss"];

/// A new random name, for an object that has none of its own.
pub fn private_name() -> String {
    // With the process and the time, since forked children share their parent's random state.
    let random = || RandomState::new().hash_one((std::process::id(), sys::now()));
    format!("{PRIVATE}{:016x}{:016x}", random(), random())
}

/// Whether `name` came from [`private_name`].
pub fn is_private(name: &OsStr) -> bool {
    name.as_encoded_bytes().starts_with(PRIVATE.as_bytes())
}

/// The cause and the remedy, if `name` is an address such as `etcd://...` and so names no file.
pub fn refusal_of_address(name: &OsStr) -> Option<String> {
    let name = name.to_string_lossy();
    let (scheme, rest) = name.trim_start_matches(is_blank).split_once(":/")?;
    let is_scheme = scheme.len() > 1
        && scheme.starts_with(|first: char| first.is_ascii_alphabetic())
        && (scheme.chars()).all(|next| next.is_ascii_alphanumeric() || "+-.".contains(next));
    let is_known = KNOWN_SCHEMES.contains(&&*scheme.to_ascii_lowercase());
    let remedy = if is_known {
        "for a gate across hosts, give the whole address, as text, to a lock or a semaphore that \
         supports it"
    } else {
        "give a plain name or a path"
    };
    (is_known || (is_scheme && rest.starts_with('/'))).then(|| {
        format!(
            "`{scheme}://` begins an address, but only a file on this host can be used here; \
             {remedy}, or write `./` first if it really is a path"
        )
    })
}

/// What to tell the user, if `name` looks like another name but means a gate of its own.
///
/// Such a name is not refused, because programs may already use it on purpose.
pub fn warning(name: &OsStr) -> Option<String> {
    let given = name.to_string_lossy();
    // Emoji and several scripts need joiners, but text in ASCII never does.
    let is_joiner =
        |character| matches!(character, '\u{200c}' | '\u{200d}' | '\u{fe00}'..='\u{fe0f}');
    let is_ascii = (given.chars()).all(|character| character.is_ascii() || is_joiner(character));
    let is_blank = |character| is_blank(character) || (is_ascii && is_joiner(character));
    let is_odd = |character: char| character != ' ' && is_blank(character);
    let at_an_end = |part: &str| part.starts_with(' ') || part.ends_with(' ');
    let fault = match given.chars().find(|&character| is_odd(character)) {
        Some(odd) => format!("holds the invisible character U+{:04X}", u32::from(odd)),
        None if given.split('/').any(at_an_end) => "has a space at one end".into(),
        None => return None,
    };
    let visible = |part: &str| -> String {
        let kept = part.trim_matches(is_blank).chars();
        let kept = kept.filter(|&character| character.is_whitespace() || !is_blank(character));
        kept.map(|character| if is_odd(character) { ' ' } else { character })
            .collect()
    };
    let meant = Vec::from_iter(given.split('/').map(visible)).join("/");
    Some(format!(
        "the name {name:?} {fault}, so it is not the same gate as {meant:?}; \
         type it again if you meant that one"
    ))
}

/// Whether `character` is shown as a space, or not at all.
fn is_blank(character: char) -> bool {
    character.is_whitespace()
        || character.is_control()
        || matches!(
            character,
            '\u{ad}' | '\u{34f}' | '\u{61c}' | '\u{115f}' | '\u{1160}' | '\u{180e}' | '\u{200b}'
                | '\u{200e}' | '\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2060}'..='\u{206f}'
                | '\u{2800}' | '\u{3164}' | '\u{feff}' | '\u{ffa0}'
        )
}
