//! Serving a gate's permits to one build, by GNU make's jobserver protocol.
//!
//! A build may always run one job. For each further job it reads a token from a pipe, and writes
//! the token back afterwards. Here every token stands for a permit that this process holds, so a
//! token that the build loses comes back when the build ends, and all of them do if it is killed.

mod proxy;

use std::ffi::{OsStr, OsString};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, mpsc};
use std::task::Wake;

use crate::Gate;
use crate::error::{Error, ErrorKind, Result};
use crate::sys::jobserver::{Activity, Fifo, InheritedEnd, Wakeup, remove_abandoned};
use proxy::{Pipes, Proxy};

/// A jobserver for the programs that this process starts. For the command line; no part of the
/// stable interface.
///
/// Dropping it releases every permit that it took.
#[derive(Debug)]
pub struct Jobserver {
    environment: [(&'static str, OsString); 2],
    control: Arc<Control>,
    /// Disconnected when the thread has released its permits.
    ended: mpsc::Receiver<()>,
    _ends: [InheritedEnd; 2],
}

/// Wakes the thread: for the gate, and to end it.
#[derive(Debug)]
struct Control {
    wakeup: Wakeup,
    ending: AtomicBool,
}

impl Wake for Control {
    fn wake(self: Arc<Self>) {
        self.wakeup.wake();
    }
}

impl Jobserver {
    /// Starts serving. The caller holds `own_permits` of `gate` for the build, at least one.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Io`] if the pipes cannot be made in the directory for temporary files.
    pub fn start(gate: &Gate, own_permits: u32) -> Result<Self> {
        let directory = directory_for_pipes();
        remove_abandoned(&directory);
        Self::start_in(&directory, gate, own_permits).map_err(|error| {
            let text = format!(
                "gate {:?}: cannot make a jobserver's pipes in {directory:?}: {error}; \
                 set TMPDIR to a directory that you can write",
                gate.name()
            );
            Error::unnamed(ErrorKind::Io, text).caused_by(&error)
        })
    }

    fn start_in(directory: &Path, gate: &Gate, own_permits: u32) -> io::Result<Self> {
        let offers = Fifo::create(directory, "offers")?;
        let returns = Fifo::create(directory, "returns")?;
        let ends = [offers.inherited_end()?, returns.inherited_end()?];
        let environment = environment(gate.width(), offers.path(), &ends);
        let pipes = Pipes {
            activity: Activity::watch(&offers).ok(),
            offers,
            returns,
        };
        let control = Arc::new(Control {
            wakeup: Wakeup::new()?,
            ending: AtomicBool::new(false),
        });
        let waker = Arc::clone(&control).into();
        let mut proxy = Proxy::new(gate.clone(), own_permits, pipes, waker);
        // Before the build starts, since ninja does not look again until a job ends.
        proxy.serve();
        let (running, ended) = mpsc::channel();
        let shared = Arc::clone(&control);
        crate::sys::process::spawn_helper("taketurns-jobs", move || {
            while !shared.ending.load(SeqCst) {
                proxy.serve();
                proxy.sleep(&shared.wakeup);
            }
            drop((proxy, running));
        })?;
        Ok(Self {
            environment,
            control,
            ended,
            _ends: ends,
        })
    }

    /// The variables to set for the build.
    pub fn environment(&self) -> impl Iterator<Item = (&'static OsStr, OsString)> + '_ {
        let variables = self.environment.iter();
        variables.map(|(name, value)| (OsStr::new(*name), value.clone()))
    }
}

impl Drop for Jobserver {
    fn drop(&mut self) {
        self.control.ending.store(true, SeqCst);
        self.control.wakeup.wake();
        let _ = self.ended.recv();
    }
}

/// One whose path every client reads from `MAKEFLAGS` as it is.
fn directory_for_pipes() -> PathBuf {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "/._-+@".contains(c);
    let chosen = std::env::temp_dir();
    match chosen.to_str() {
        Some(text) if chosen.is_absolute() && text.chars().all(is_plain) => chosen,
        _ => "/tmp".into(),
    }
}

fn environment(
    width: u32,
    offers: &Path,
    [read, write]: &[InheritedEnd; 2],
) -> [(&'static str, OsString); 2] {
    let (jobs, path) = (width.max(1), offers.display());
    let numbers = format!("{},{}", read.number(), write.number());
    // ninja takes only a path, and make before 4.4 only descriptors. Each obeys the last option
    // that it knows, and only make knows an abbreviated one.
    let options = format!("-j{jobs} --jobserver-auth=fifo:{path} --jobserver-aut={numbers}");
    let inherited = std::env::var_os("MAKEFLAGS").unwrap_or_default();
    // cargo looks here first. Not a path, since build scripts pass what cargo found on to make.
    let for_cargo = format!("-j{jobs} --jobserver-auth={numbers}");
    [
        ("MAKEFLAGS", add_options(&inherited, &options)),
        ("CARGO_MAKEFLAGS", for_cargo.into()),
    ]
}

/// Puts `options` after those in `flags`, which they override, and before its variables.
fn add_options(flags: &OsStr, options: &str) -> OsString {
    let bytes = flags.as_encoded_bytes();
    let starts_variables = |&at: &usize| {
        bytes[at..].starts_with(b"-- ") && (at == 0 || bytes[at - 1].is_ascii_whitespace())
    };
    let at = (0..bytes.len()).find(starts_variables);
    let (before, after) = bytes.split_at(at.unwrap_or(bytes.len()));
    let joined = [before, b" ", options.as_bytes(), b" ", after].concat();
    crate::sys::jobserver::text(joined.trim_ascii_end())
}
