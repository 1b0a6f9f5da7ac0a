//! The descriptions in the labels of events, conditions, barriers and queues.
//!
//! To an older program each is a region whose description no type has. So that program refuses it
//! as another type's, and leaves it as it is.

/// What the label of each kind of object begins with, and how errors name it.
const KINDS: [(&str, &str); 6] = [
    ("condition, format ", "a condition"),
    ("event, format ", "an event"),
    ("barrier, format ", "a barrier"),
    (QUEUE, "a queue"),
    ("rate limiter, format ", "a rate limiter"),
    ("counter, format ", "a counter"),
];
pub(super) const QUEUE: &str = "queue, format ";

/// How errors name a file with no data.
pub(crate) const PLAIN_GATE: &str = "a plain gate (a lock or a semaphore)";

/// How errors name the object that has `description`, if it is an object's.
pub(super) fn describe(description: &str) -> Option<String> {
    let (rest, kind) = KINDS
        .iter()
        .find_map(|&(start, kind)| Some((description.strip_prefix(start)?, kind)))?;
    let (format, messages) = rest.split_once(", of ").unwrap_or((rest, ""));
    let messages = match messages {
        "" => String::new(),
        _ => format!(" of {}", messages.escape_debug()),
    };
    Some(match format {
        "1" => format!("{kind}{messages}"),
        _ => format!(
            "{kind}{messages} in the later format {}",
            format.escape_debug()
        ),
    })
}

/// The 64-bit FNV-1a hash, which is what the fingerprint of any description is.
pub(super) fn fingerprint(description: &str) -> u64 {
    let mix = |hash: u64, byte| (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3);
    description.bytes().fold(0xcbf2_9ce4_8422_2325, mix)
}
