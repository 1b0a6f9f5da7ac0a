//! Real etcd servers on loopback ports, and a proxy to put before them.

mod cluster;
mod port;
mod proxy;

use std::process::{Child, Command};

pub use self::cluster::Cluster;
pub use self::port::Port;
pub use self::proxy::{Flow, Proxy};
pub use crate::{DEADLINE, SCRATCH, eventually as wait_until};

/// Whether etcd is installed. If not, calls [`skip`](crate::skip).
pub fn has_etcd() -> bool {
    crate::has_program("etcd") && crate::has_program("etcdctl")
}

/// A command with only `PATH` in its environment, so that no proxy or credentials apply.
pub fn bare(program: impl AsRef<std::ffi::OsStr>) -> Command {
    let mut command = Command::new(program);
    let path = std::env::var_os("PATH").unwrap_or_default();
    command.env_clear().env("PATH", path);
    command
}

/// A child that is killed when this is dropped, or on Linux when the thread that started it ends.
pub struct Process(pub Child);

impl Process {
    pub fn spawn(command: &mut Command) -> Self {
        #[cfg(target_os = "linux")]
        {
            let die_with_parent = || {
                let signal = Some(rustix::process::Signal::KILL);
                Ok(rustix::process::set_parent_process_death_signal(signal)?)
            };
            // SAFETY: the closure makes one system call, and neither allocates nor locks.
            unsafe { std::os::unix::process::CommandExt::pre_exec(command, die_with_parent) };
        }
        Self(command.spawn().unwrap())
    }

    pub fn signal(&mut self, signal: i32) {
        if self.0.try_wait().unwrap().is_none() {
            // SAFETY: no memory is passed, and the PID is that of a child that is not yet reaped.
            unsafe { libc::kill(self.0.id() as i32, signal) };
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
