//! What identifies a file, whichever path leads to it.

use std::fs::File;
use std::io;
use std::os::unix::fs::MetadataExt;

/// The device and inode of `file`. No other file has both while it is open.
pub(crate) fn file_id(file: &File) -> io::Result<(u64, u64)> {
    let metadata = file.metadata()?;
    Ok((metadata.dev(), metadata.ino()))
}
