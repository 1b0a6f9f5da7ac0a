//! What the keeper process does. Every signal is blocked in it.

use std::ffi::OsString;
use std::io::Write;
use std::os::unix::net::UnixStream;
use std::time::Duration;

use super::news::News;
use crate::ours::{KEEPER_NAME, KILL_JOB, WATCHDOG_NAME};
use crate::run::deadline::{self, Deadline};
use crate::run::stuck::is_stuck;
use crate::run::tree::Tree;
use crate::sys::descriptors::{self, FileId, Inheritable};
use crate::sys::process_table::{self, Process};
use crate::sys::signals::{SIGKILL, SIGTERM, Set};
use crate::sys::{process, time_since_boot};

/// The longest pause between looks at a job that `run` no longer follows.
const RESCAN: Duration = Duration::from_millis(500);
/// A socket refuses a timeout of zero.
const SHORTEST_SLEEP: Duration = Duration::from_millis(1);

/// A local gate that the job holds: its file at the grant, and its path.
pub type Gate = (FileId, OsString);

pub fn keep(
    mut socket: UnixStream,
    tree: &mut Tree,
    gates: &[Gate],
    mut deadline: Option<Deadline>,
) -> ! {
    tree.pass_to_keeper();
    let mut files: Vec<_> = gates.iter().map(|(file, _)| *file).collect();
    // `cancel` knows a keeper by its title, and by a descriptor that it would not pass on.
    Inheritable::all_of(&files)
        .iter()
        .for_each(Inheritable::close_on_exec);
    process::detach_as(deadline.map_or(KEEPER_NAME, |_| WATCHDOG_NAME));
    files.extend(FileId::of(&socket).into_iter().chain(tree.mark.file()));
    let _ = descriptors::let_go_of_all_but(&files);
    let _ = socket.write(&[0]);

    follow_run(&socket, tree, &mut deadline);
    // Those that came until now were for `run` to pass on.
    while Set::of(&[SIGTERM, KILL_JOB]).take_pending().is_some() {}
    outlast_job(&socket, tree, gates, deadline);
    process::exit_at_once(0)
}

/// Returns when `run` has died, or has let the deadline come.
fn follow_run(socket: &UnixStream, tree: &mut Tree, deadline: &mut Option<Deadline>) {
    loop {
        let left = deadline.map(|deadline| deadline.term_at.saturating_sub(time_since_boot()));
        let timeout = left.map(|left| left.clamp(SHORTEST_SLEEP, deadline::LONGEST_SLEEP));
        match News::receive(socket, timeout) {
            Ok(Some(News::Command(pid))) => {
                let command = Process::read(pid).filter(|_| process_table::is_usable());
                tree.known.extend(command.map(|command| command.id));
            }
            Ok(Some(News::Member(id))) => _ = tree.known.insert(id),
            Ok(Some(News::Gone(id))) => _ = tree.known.remove(&id),
            Ok(Some(News::Deadline(later))) => *deadline = Some(later),
            Ok(None) if !deadline.is_some_and(Deadline::is_time_to_ask) => {}
            Ok(None) | Err(_) => return,
        }
    }
}

/// Returns when no process of the job is left. Passes on what `cancel` sends, and ends a job that
/// has a deadline, since nobody will put that off any more.
fn outlast_job(
    mut socket: &UnixStream,
    tree: &mut Tree,
    gates: &[Gate],
    deadline: Option<Deadline>,
) {
    let (mut must_ask, mut must_kill) = (deadline.is_some(), false);
    loop {
        let members = tree.members();
        let status = |(_, path): &Gate| taketurns::status(path).ok();
        let statuses = || gates.iter().filter_map(status).collect();
        if members.is_empty() || is_stuck(tree, &members, statuses()) {
            return;
        }
        if must_ask {
            // Before the first signal, so that `run` knows why its command ended.
            let _ = socket.write(&[0]);
        }
        let sent = Set::of(&[SIGTERM, KILL_JOB]).take_pending();
        must_kill |= sent.is_some_and(|sent| sent.signal == KILL_JOB)
            || deadline.is_some_and(Deadline::is_time_to_kill);
        // It asks only once, so that what they start in order to clean up is left alone.
        if std::mem::take(&mut must_ask) || must_kill || sent.is_some() {
            let signal = if must_kill { SIGKILL } else { SIGTERM };
            members.iter().for_each(|member| member.ask_to_end(signal));
        }
        let pause = deadline.map_or(RESCAN, |_| deadline::LONGEST_SLEEP / 2);
        members[0].id.wait(pause);
    }
}
