//! Serving a gate's permits to one build, by GNU make's jobserver protocol.
//!
//! A build may always run one job. For each further job it reads a token from a pipe, and writes
//! the token back afterwards. Here every token stands for a permit that this process holds, so a
//! token that the build loses comes back when the build ends, and all of them do if it is killed.

mod environment;
mod proxy;

use std::ffi::{OsStr, OsString};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, mpsc};
use std::task::Wake;

use crate::Gate;
use crate::error::{Error, ErrorKind, Result};
use crate::sys::Wakeup;
use crate::sys::jobserver::{Fifo, remedy, remove_abandoned};
use proxy::Proxy;

/// A jobserver for the programs that this process starts. For the command line; no part of the
/// stable interface.
///
/// Dropping it releases every permit that it took.
#[derive(Debug)]
pub struct Jobserver {
    makeflags: OsString,
    control: Arc<Control>,
    /// Disconnected when the thread has released its permits.
    ended: mpsc::Receiver<()>,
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
    /// Starts serving the build `command`. The caller holds `own_permits` of `gate` for it, at
    /// least one.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Io`] if its pipes or its thread cannot be made.
    pub fn start(gate: &Gate, own_permits: u32, command: &[OsString]) -> Result<Self> {
        let directory = directory_for_pipes();
        remove_abandoned(&directory);
        Self::start_in(&directory, gate, own_permits, command).map_err(|error| {
            let (name, remedy) = (gate.name(), remedy(&error, &directory));
            let text = format!("gate {name:?}: cannot start a jobserver: {error}; {remedy}");
            Error::unnamed(ErrorKind::Io, text).caused_by(&error)
        })
    }

    fn start_in(
        directory: &Path,
        gate: &Gate,
        own_permits: u32,
        command: &[OsString],
    ) -> io::Result<Self> {
        let mut offers = Fifo::create(directory, "offers")?;
        let mut returns = Fifo::create(directory, "returns")?;
        let ends = [offers.inherited_end()?, returns.inherited_end()?];
        let makeflags = environment::makeflags(gate.width().max(1), &mut offers, ends, command)?;
        let control = Arc::new(Control {
            wakeup: Wakeup::new()?,
            ending: AtomicBool::new(false),
        });
        let waker = Arc::clone(&control).into();
        let mut proxy = Proxy::new(gate.clone(), own_permits, offers, returns, waker);
        // Before the build starts, since ninja does not look again until a job ends.
        proxy.serve();
        let (running, ended) = mpsc::channel();
        let orders = Arc::clone(&control);
        crate::sys::process::spawn_helper("taketurns-jobs", move || {
            while !orders.ending.load(SeqCst) {
                proxy.serve();
                proxy.sleep(&orders.wakeup);
            }
            drop((proxy, running));
        })?;
        Ok(Self {
            makeflags,
            control,
            ended,
        })
    }

    /// The variables to set for the build, and those to unset.
    pub fn environment(&self) -> Vec<(&'static OsStr, Option<OsString>)> {
        vec![
            ("MAKEFLAGS".as_ref(), Some(self.makeflags.clone())),
            // cargo would prefer it to `MAKEFLAGS`.
            ("CARGO_MAKEFLAGS".as_ref(), None),
        ]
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
