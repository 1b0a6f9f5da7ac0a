//! Gates and objects without a name. Each is a file with a random name, so that it can be passed to
//! another process, and its last user removes it.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use taketurns::{ErrorKind, Result, spelling};

use crate::blocking::{blocking, lock};
use crate::options::Options;

/// A directory with up to this many files is swept for every new nameless file.
const FEW_FILES: usize = 8;

/// Whether `name` is the name or the path of a nameless gate or object.
pub fn is_nameless(name: impl AsRef<OsStr>) -> bool {
    let file = Path::new(&name).file_name().unwrap_or_default();
    let digits = file.to_str().and_then(|file| Some(file.split_once('-')?.1));
    let is_random =
        |digits: &str| digits.len() == 32 && digits.bytes().all(|digit| digit.is_ascii_hexdigit());
    spelling::is_private(file) && digits.is_some_and(is_random)
}

/// Removes a nameless file when its last clone is dropped, unless the file is still open anywhere.
/// So it must be dropped after whatever keeps the file open.
#[derive(Clone)]
pub(crate) struct Cleanup {
    _file: Option<Arc<NamelessFile>>,
}

struct NamelessFile(PathBuf);

impl Drop for NamelessFile {
    fn drop(&mut self) {
        // A failure leaves the file to a later sweep.
        let _ = blocking(|| taketurns::remove(&self.0));
    }
}

impl Cleanup {
    /// Does nothing if the file of `name` has a name of its own.
    pub(crate) fn of(name: &OsStr) -> Self {
        let path = || {
            if name.as_encoded_bytes().contains(&b'/') {
                std::path::absolute(name).unwrap_or_else(|_| name.into())
            } else {
                taketurns::directory().join(name)
            }
        };
        let _file = is_nameless(name).then(|| Arc::new(NamelessFile(path())));
        Self { _file }
    }
}

/// Calls `open`, which may block, with `name` or else with a new random one. Errors call the thing
/// a `noun`.
pub(crate) fn open<T: Send>(
    options: &Options,
    name: Option<&OsStr>,
    noun: &str,
    open: impl FnOnce(&Options, &OsStr) -> Result<T> + Send,
) -> Result<T> {
    let Some(name) = name else {
        if !options.create {
            let text = format!("a {noun} that may not be created must exist, so give its name");
            return Err(taketurns::remote::error(ErrorKind::InvalidInput, text));
        }
        sweep_if_due();
        return blocking(|| open(options, spelling::private_name().as_ref()));
    };
    if !is_nameless(name) {
        return blocking(|| open(options, name));
    }
    // Making it again would give this user and the others different files.
    let mut options = options.clone();
    options.create = false;
    blocking(|| open(&options, name)).map_err(|error| {
        if error.kind() != ErrorKind::NotFound {
            return error;
        }
        let text = format!(
            "the private {noun} {name:?} was removed after its last user; \
             keep the original object until the others have theirs, or give it a name"
        );
        taketurns::remote::error(ErrorKind::NotFound, text)
    })
}

/// Removes the nameless files whose users have all ended without doing so.
///
/// A sweep costs as much as the directory has files, so that many calls pass before the next.
fn sweep_if_due() {
    static CALLS_TO_SKIP: Mutex<Option<(PathBuf, usize)>> = Mutex::new(None);
    let directory = taketurns::directory();
    match &mut *lock(&CALLS_TO_SKIP) {
        Some((swept, calls @ 1..)) if *swept == directory => return *calls -= 1,
        _ => {}
    }
    let files_left = blocking(|| {
        let mut names = taketurns::names().unwrap_or_default();
        names.retain(|name| !is_nameless(name) || taketurns::remove(name).is_err());
        names.len()
    });
    *lock(&CALLS_TO_SKIP) = Some((directory, files_left.saturating_sub(FEW_FILES)));
}
