//! What a keeper is told while `run` lives.

use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use crate::run::deadline::Deadline;
use crate::sys::Pid;
use crate::sys::process_table::Id;

pub enum News {
    /// Sent by the process itself, before the command can do anything to hide.
    Command(Pid),
    Member(Id),
    Gone(Id),
    Deadline(Deadline),
}

impl News {
    /// Says whether it fitted the socket, which takes so few bytes whole or not at all.
    pub fn send(self, mut socket: &UnixStream) -> bool {
        let nanos = |time: Duration| time.as_nanos() as u64;
        let words = match self {
            Self::Command(pid) => [0, pid.as_raw_pid() as u64, 0],
            Self::Member(id) => [1, id.number().into(), id.started],
            Self::Gone(id) => [2, id.number().into(), id.started],
            Self::Deadline(deadline) => [3, nanos(deadline.term_at), nanos(deadline.kill_at)],
        };
        let bytes = words.map(u64::to_ne_bytes);
        socket.write(bytes.as_flattened()).is_ok()
    }

    /// `None` at the timeout, and an error once `run` has died and all its news has been read.
    pub fn receive(mut socket: &UnixStream, timeout: Option<Duration>) -> io::Result<Option<Self>> {
        // macOS refuses once `run` has closed its end. What it sent before can still be read, at once.
        let _ = socket.set_read_timeout(timeout);
        let mut bytes = [[0; 8]; 3];
        match socket.read_exact(bytes.as_flattened_mut()) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(None),
            read => read?,
        }
        let [kind, first, started] = bytes.map(u64::from_ne_bytes);
        let pid = || Pid::from_raw(first as i32);
        Ok(match kind {
            0 => pid().map(Self::Command),
            1 => pid().map(|pid| Self::Member(Id { pid, started })),
            2 => pid().map(|pid| Self::Gone(Id { pid, started })),
            _ => Some(Self::Deadline(Deadline {
                term_at: Duration::from_nanos(first),
                kill_at: Duration::from_nanos(started),
            })),
        })
    }
}
