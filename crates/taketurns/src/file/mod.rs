//! The file behind a gate: how it is named, made, checked, opened and removed.
//!
//! This layer reads and writes the file through its descriptor, and never through a mapping.
//! Its locks are on bytes:
//!
//! | Byte | Lock | Means |
//! |---|---|---|
//! | 0 | read | somebody has the file open, who may have no token |
//! | an identity | write | that identity is alive: its token |
//! | an identity | read | it is dead and being reclaimed, so it must not be given out |
//! | all | write | the file is being removed |

mod create;
mod directory;
mod expand;
mod name;
mod open;
pub mod spelling;

pub(crate) use create::NewFile;
pub(crate) use directory::files_in;
pub use directory::{directory, names};
pub(crate) use name::Name;
pub(crate) use open::{GateFile, Listing, Opening};
