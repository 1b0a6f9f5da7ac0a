//! One request for a lock file, and then its lock, for `taketurns.filelock`.

use std::collections::BTreeSet;
use std::fs::File;
use std::io;
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::Duration;

use pyo3::exceptions::{PyOSError, PyValueError};
use pyo3::prelude::*;
use rustix::fs::{Mode, OFlags};
use rustix::io::Errno;
use taketurns::raw_file_lock::{Attempt, Family, Line, Progress, Sleep, Wanted};

use crate::lock;
use crate::wakeups::Waker;

/// The descriptors of all requests, which a forked child must let go of.
static DESCRIPTORS: Mutex<BTreeSet<RawFd>> = Mutex::new(BTreeSet::new());

/// An open lock file. Dropping it is as `close`.
#[pyclass(module = "taketurns._native")]
pub(crate) struct FileRequest {
    open: Option<(Attempt, File)>,
    path: PathBuf,
    process: u32,
    /// The file's device and inode.
    #[pyo3(get)]
    identity: (u64, u64),
    /// True once it is locked, and false once it is refused.
    #[pyo3(get)]
    outcome: Option<bool>,
}

#[pymethods]
impl FileRequest {
    /// Opens or makes the file. The GIL is kept, so that no fork finds the descriptor unlisted.
    #[new]
    fn new(
        py: Python<'_>,
        path: PathBuf,
        mode: Option<u32>,
        label: Option<String>,
    ) -> PyResult<Self> {
        if path.as_os_str().as_encoded_bytes().contains(&0) {
            return Err(PyValueError::new_err("embedded null byte"));
        }
        let failed = |error| os_error(py, &error, &path);
        let file = open(&path, mode).map_err(failed)?;
        let metadata = file.metadata().map_err(failed)?;
        lock(&DESCRIPTORS).insert(file.as_raw_fd());
        let attempt = Attempt::new(Wanted {
            label,
            ..Wanted::default()
        });
        Ok(Self {
            open: Some((attempt, file)),
            path: std::path::absolute(&path).unwrap_or(path),
            process: std::process::id(),
            identity: (metadata.dev(), metadata.ino()),
            outcome: None,
        })
    }

    /// Goes as far as it can without sleeping. If `expired`, it gives up once the lock is seen held.
    fn advance(&mut self, py: Python<'_>, expired: bool) -> PyResult<Option<bool>> {
        let (attempt, file) = self.parts()?;
        if expired {
            attempt.expire();
        }
        let progress = py.detach(|| attempt.advance(file));
        self.record(py, progress)
    }

    /// Sleeps once, for at most `seconds`, or until a signal.
    fn wait(&mut self, py: Python<'_>, seconds: Option<f64>) -> PyResult<()> {
        let span = |seconds| Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX);
        let sleep = seconds.map_or(Sleep::InKernel, |it| Sleep::AtMost(span(it.max(0.0))));
        let (attempt, file) = self.parts()?;
        let progress = py.detach(|| attempt.wait(file, sleep));
        self.record(py, progress).map(drop)
    }

    /// Whether there is an outcome. If not, `waker` is woken when it is worth asking again.
    fn poll(&mut self, py: Python<'_>, waker: &Waker) -> PyResult<bool> {
        let (attempt, file) = self.parts()?;
        let progress = attempt.poll(file, waker.context().waker());
        Ok(self.record(py, progress)?.is_some())
    }

    /// Whether the path still leads to the file. Some users delete it as they release it.
    fn is_current(&self) -> bool {
        match self.path.symlink_metadata() {
            Ok(found) => (found.dev(), found.ino()) == self.identity,
            Err(_) => false,
        }
    }

    fn fileno(&mut self) -> PyResult<RawFd> {
        Ok(self.parts()?.1.as_raw_fd())
    }

    /// Leaves the line, or unlocks the file.
    fn close(&mut self) {
        if let Some((_attempt, file)) = self.open.take() {
            if self.process == std::process::id() {
                // A program being started has the descriptor too, until its `exec`.
                let _ = Family::Flock.unlock(&file);
            }
            lock(&DESCRIPTORS).remove(&file.as_raw_fd());
        }
    }

    #[staticmethod]
    fn descriptors() -> Vec<RawFd> {
        lock(&DESCRIPTORS).iter().copied().collect()
    }

    #[staticmethod]
    fn close_lines() {
        Line::close_kept();
    }
}

impl FileRequest {
    fn parts(&mut self) -> PyResult<&mut (Attempt, File)> {
        let is_mine = self.process == std::process::id();
        let open = self.open.as_mut().filter(|_| is_mine);
        open.ok_or_else(|| PyValueError::new_err("this request is closed, or came through fork"))
    }

    fn record(&mut self, py: Python<'_>, progress: io::Result<Progress>) -> PyResult<Option<bool>> {
        self.outcome = match progress.map_err(|error| os_error(py, &error, &self.path))? {
            Progress::Waiting => return Ok(None),
            end => Some(end == Progress::Locked),
        };
        if let Some(line) = self.open.as_ref().and_then(|(attempt, _)| attempt.line()) {
            line.keep();
        }
        Ok(self.outcome)
    }
}

impl Drop for FileRequest {
    fn drop(&mut self) {
        self.close();
    }
}

/// Opens for writing, which NFS needs, and refuses a symbolic link, as filelock does.
fn open(path: &Path, mode: Option<u32>) -> io::Result<File> {
    let flags = OFlags::RDWR | OFlags::NOFOLLOW | OFlags::CLOEXEC | OFlags::NOCTTY;
    loop {
        // Without `CREATE`, which `fs.protected_regular` refuses on another account's file.
        match rustix::fs::open(path, flags, Mode::empty()) {
            Err(Errno::NOENT) => {}
            opened => return Ok(opened?.into()),
        }
        let permissions = Mode::from_raw_mode(mode.unwrap_or(0o666) as _);
        match rustix::fs::open(path, flags | OFlags::CREATE | OFlags::EXCL, permissions) {
            Err(Errno::EXIST) => {}
            made => {
                let file = made?;
                if mode.is_some() {
                    // A stated mode ignores the umask. Some file systems have no modes.
                    let _ = rustix::fs::fchmod(&file, permissions);
                }
                return Ok(file.into());
            }
        }
    }
}

/// With `errno`, `strerror` and `filename`, as from `os.open`.
fn os_error(py: Python<'_>, error: &io::Error, path: &Path) -> PyErr {
    let code = error.raw_os_error().unwrap_or(Errno::IO.raw_os_error());
    let text = py
        .import("os")
        .and_then(|os| os.call_method1("strerror", (code,)));
    match text {
        Ok(text) => PyOSError::new_err((code, text.unbind(), path.as_os_str().to_owned())),
        Err(error) => error,
    }
}
