//! A second process that looks after a job if `run` is killed or stopped.
//!
//! - It keeps a local turn until the job's processes have ended. The descriptor that the command
//!   inherits does that too, but `ssh`, Python's `subprocess` and `--close` all close it.
//! - It ends the job at its deadline, with no help from `run` or the network.
//!
//! It is a child of `run` in a session of its own, so signals to the job's process group or from its
//! terminal miss it. It starts before the command, and hears from `run` through a socket, whose end
//! tells it that `run` has died.
//!
//! A fork would add much to the cost of a short job. So a local job starts with a *stand-in*, which
//! shares `run`'s memory, and becomes a keeper only if `run` dies before it has forked a real one.

mod life;
mod news;

use std::collections::HashSet;
use std::ffi::{CString, OsStr};
use std::io::{self, ErrorKind, Read};
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::UnixStream;
use std::time::Duration;

use self::news::News;
use super::deadline::Deadline;
use super::mark::Mark;
use super::tree::Tree;
use crate::ours::KEEPER_NAME;
use crate::sys::descriptors::FileId;
use crate::sys::process_table::Id;
use crate::sys::{Pid, process, signals};
use crate::turn::Held;

/// How long a new keeper may be silent before it is resumed, in case it has been stopped.
const START_CHECK: Duration = Duration::from_millis(100);

/// `run`'s end. Only [`stop`](Self::stop) ends the keeper while the job has processes.
pub struct Keeper {
    pub pid: Pid,
    pub is_stand_in: bool,
    socket: UnixStream,
    /// The processes that it knows of.
    told: HashSet<Id>,
}

impl Keeper {
    /// Starts a keeper of `held`, which may be a stand-in if `is_brief`. Every signal must be blocked.
    pub fn start(tree: &mut Tree, held: &[Held], is_brief: bool) -> io::Result<Self> {
        let (socket, theirs) = UnixStream::pair()?;
        let gate = |held: &Held| Some((held.file?, held.gate.path().as_os_str().into()));
        let gates: Vec<_> = held.iter().filter_map(gate).collect();
        let stand_in = is_brief
            .then(|| process::start_stand_in(words(&tree.mark, &gates), &socket, &theirs))
            .flatten();
        let deadline = Deadline::of(held);
        let pid = match stand_in {
            Some(pid) => pid,
            // SAFETY: the child looks at processes and at the status of local gates, and ends
            // without returning. It uses no standard stream, and the library is safe after a fork.
            None => match unsafe { process::fork() }? {
                Some(pid) => pid,
                None => {
                    drop(socket);
                    life::keep(theirs, tree, &gates, deadline)
                }
            },
        };
        drop(theirs);
        let mut this = Self {
            pid,
            is_stand_in: stand_in.is_some(),
            socket,
            told: tree.known.clone(),
        };
        match this.await_own_session() {
            Ok(()) => Ok(this),
            Err(error) => {
                this.stop();
                Err(error)
            }
        }
    }

    fn await_own_session(&mut self) -> io::Result<()> {
        self.socket.set_read_timeout(Some(START_CHECK))?;
        loop {
            match self.socket.read_exact(&mut [0]) {
                // It may have left the process group just as that was stopped.
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    signals::send(self.pid, signals::SIGCONT);
                }
                // A keeper that is stopped later must not hold up `run`.
                read => return read.and_then(|()| self.socket.set_nonblocking(true)),
            }
        }
    }

    /// Tells it that the calling process is about to become the command. Only makes system calls.
    pub fn announce_command(&self) {
        News::Command(process::getpid()).send(&self.socket);
    }

    /// Tells it what has changed. What does not fit the socket is sent the next time.
    pub fn update(&mut self, known: &HashSet<Id>, deadline: Option<Deadline>) {
        let socket = &self.socket;
        if let Some(deadline) = deadline {
            News::Deadline(deadline).send(socket);
        }
        self.told
            .retain(|id| known.contains(id) || !News::Gone(*id).send(socket));
        let new = known.difference(&self.told).copied();
        let sent: Vec<_> = new.filter(|&id| News::Member(id).send(socket)).collect();
        self.told.extend(sent);
    }

    /// Whether it has begun to end the job at its deadline, since this was last asked.
    pub fn found_job_overdue(&mut self) -> bool {
        self.socket.read_exact(&mut [0]).is_ok()
    }

    /// Ends a keeper that has not been reaped.
    pub fn stop(&self) {
        signals::send(self.pid, signals::SIGKILL);
        process::reap(self.pid);
    }
}

/// The command line with which a stand-in starts this program again.
fn words(mark: &Mark, gates: &[life::Gate]) -> Vec<CString> {
    let mut words = vec![mark.word.clone().into_bytes()];
    for (file, path) in gates {
        words.extend([file.to_word().into_bytes(), path.as_bytes().into()]);
    }
    let words = words.into_iter().flat_map(CString::new);
    [KEEPER_NAME.into()].into_iter().chain(words).collect()
}

/// Goes on as a keeper, and never returns, if a stand-in has started this program with `words`.
pub fn take_over_from_stand_in(words: &[&OsStr]) {
    if let [title, mark, gates @ ..] = words
        && title.as_bytes() == KEEPER_NAME.to_bytes()
        && let Ok(socket) = io::stdin().as_fd().try_clone_to_owned()
    {
        let gate = |pair: &[&OsStr]| Some((FileId::parse(pair[0].to_str()?)?, pair[1].into()));
        let gates: Vec<_> = gates.chunks_exact(2).filter_map(gate).collect();
        let mut tree = Tree::without_run(Mark::of_word(mark.to_string_lossy().into()));
        life::keep(socket.into(), &mut tree, &gates, None)
    }
}
