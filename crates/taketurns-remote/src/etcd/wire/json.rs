//! How the gateway writes numbers, bytes, ranges of keys and the header of a reply.
//!
//! It leaves out a field that is 0, false or empty. So only the fields that can be so have defaults.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::de::Error;
use serde::{Deserialize, Deserializer};
use serde_json::Value;

#[derive(Clone, Copy, Deserialize)]
pub(super) struct Header {
    #[serde(deserialize_with = "number")]
    pub cluster_id: u64,
    #[serde(deserialize_with = "number")]
    pub revision: u64,
    /// It grows with each election.
    #[serde(deserialize_with = "number")]
    pub raft_term: u64,
}

/// One message of a stream.
#[derive(Deserialize)]
pub(super) struct Streamed<T> {
    pub result: T,
}

/// A 64-bit number, which comes as a string.
pub(super) fn number<'de, D: Deserializer<'de>>(input: D) -> Result<u64, D::Error> {
    String::deserialize(input)?.parse().map_err(Error::custom)
}

pub(super) fn text<'de, D: Deserializer<'de>>(input: D) -> Result<String, D::Error> {
    let bytes = BASE64_STANDARD.decode(String::deserialize(input)?);
    Ok(String::from_utf8_lossy(&bytes.map_err(Error::custom)?).into_owned())
}

/// Names one key, or all under it if it ends with a slash, and adds `fields`.
pub(super) fn select(keys: &str, mut fields: Value) -> Value {
    fields["key"] = BASE64_STANDARD.encode(keys).into();
    if let Some(stem) = keys.strip_suffix('/') {
        // '0' is the byte after '/'.
        fields["range_end"] = BASE64_STANDARD.encode(format!("{stem}0")).into();
    }
    fields
}
