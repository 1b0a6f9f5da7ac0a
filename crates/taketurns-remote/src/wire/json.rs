//! How the gateway writes numbers, bytes and ranges of keys.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::Value;

/// The gateway writes 64-bit numbers as strings, and leaves zeros out.
pub(super) fn number(value: &Value) -> u64 {
    let parsed = || value.as_str()?.parse().ok();
    value.as_u64().or_else(parsed).unwrap_or(0)
}

pub(super) fn text(value: &Value) -> String {
    let bytes = STANDARD.decode(value.as_str().unwrap_or(""));
    String::from_utf8_lossy(&bytes.unwrap_or_default()).into_owned()
}

/// Names one key, or all under it if it ends with a slash, and adds `fields`.
pub(super) fn select(keys: &str, mut fields: Value) -> Value {
    fields["key"] = STANDARD.encode(keys).into();
    if let Some(stem) = keys.strip_suffix('/') {
        // '0' is the byte after '/'.
        fields["range_end"] = STANDARD.encode(format!("{stem}0")).into();
    }
    fields
}

pub(super) fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}
