//! Labels, as they are kept in a file's words: UTF-8, the first byte lowest.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

/// As much of `text` as fits in `most` bytes.
pub(crate) fn clipped(text: &str, most: usize) -> &str {
    let len = (0..=most).rfind(|&len| text.is_char_boundary(len));
    &text[..len.unwrap_or(0)]
}

/// Writes as much of `text` as fits, and returns its length. The caller's next store publishes it.
pub(super) fn store(words: &[AtomicU64], text: &str) -> usize {
    let text = clipped(text, size_of_val(words));
    for (word, bytes) in words.iter().zip(text.as_bytes().chunks(8)) {
        let mut padded = [0; 8];
        padded[..bytes.len()].copy_from_slice(bytes);
        word.store(u64::from_le_bytes(padded), Relaxed);
    }
    text.len()
}

pub(super) fn load(words: &[AtomicU64], len: usize) -> String {
    let bytes = (words.iter()).flat_map(|word| word.load(SeqCst).to_le_bytes());
    String::from_utf8_lossy(&Vec::from_iter(bytes.take(len))).into_owned()
}

/// The default label. It leaves out the arguments, which may hold secrets.
pub(crate) fn program_name() -> String {
    let program = std::path::PathBuf::from(std::env::args_os().next().unwrap_or_default());
    (program.file_name().unwrap_or_default().to_string_lossy()).into_owned()
}
