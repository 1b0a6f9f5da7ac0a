//! Gates that no other program can ask for by name.

use std::sync::Arc;

use super::transient::open_and_sweep;
use super::{Host, Profile};
use crate::error::Result;
use crate::file::{GateFile, Name, NewFile, Opening, spelling};
use crate::sys;

impl Host {
    /// Makes and maps a file that ends with its last user: in memory where the system can, and
    /// otherwise a transient file with a random name.
    pub(crate) fn anonymous() -> Result<Arc<Self>> {
        let file = if sys::anonymous::IS_SUPPORTED {
            GateFile::anonymous()?
        } else {
            with_random_name()?
        };
        Self::of_file(file, Opening::Existing, Profile::default())
    }
}

fn with_random_name() -> Result<GateFile> {
    let name = Name::resolve(spelling::private_name().as_ref())?;
    let new = Opening::Create(NewFile {
        mode: 0o600,
        transient: true,
    });
    let file = open_and_sweep(&name, || GateFile::open(&name, new))?;
    file.ignore_name();
    Ok(file)
}
