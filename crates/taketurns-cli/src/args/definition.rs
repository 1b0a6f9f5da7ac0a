//! The one definition of the command line. Parser, help, man page and completions all read it.

use std::ffi::OsString;
use std::time::Duration;

use clap::ValueHint::Other;
use clap::{Command, CommandFactory, Parser};
use clap_complete::Shell;

use super::run::{Acquire, Owner, Run};
use crate::flags::{GATE, Permissions, Timeout, examples};
use crate::objects::{self, queue};
use crate::sys::Pid;
use crate::values::{self, Resize};

const GATE_OR_ALL: &str = "The gate (default: every gate in the directory)";

pub fn command() -> Command {
    Verb::command().mut_subcommand("flock", |verb| verb.defer(crate::flock::subcommand))
}

/// Run commands in turn: one at a time, or N at a time, in arrival order
///
/// Commands that name the same gate take turns at it. A gate is a small file in shared
/// memory, made on first use. There is no daemon, and the turn of a command that is
/// killed comes back by itself.
#[derive(Parser)]
#[command(name = "taketurns", bin_name = "taketurns", version)]
#[command(defer = true, verbatim_doc_comment)]
#[command(after_help = examples("  taketurns run backup ./backup.sh         never two at once
  taketurns run -j 4 builds make           at most four at once
  taketurns status                         who holds, and who waits
  taketurns resize builds +2               let two more in, now"))]
pub enum Verb {
    /// Wait for a turn, run a command, and give the turn back
    ///
    /// The command gets this program's streams and signals, and its exit status is passed on.
    /// A job that is cancelled keeps its turn until all its processes have ended.
    /// Under -j or -k it finds one number per permit, from 0, in TAKETURNS_SLOT. It finds
    /// TAKETURNS_RECOVERED=1 if an exclusive holder was killed and none has succeeded since.
    #[command(verbatim_doc_comment)]
    Run(Run),
    /// Wait until everything now holding or waiting has finished
    ///
    /// This takes no turn, so it holds nobody up, and it does not wait for later arrivals.
    /// A gate that does not exist has nothing to wait for, and this says so.
    #[command(verbatim_doc_comment)]
    #[command(after_help = examples("  for f in *.log; do taketurns run --queue -j 4 q gzip \"$f\"; done
  taketurns wait --check q"))]
    Wait {
        #[arg(help = GATE)]
        name: OsString,
        #[command(flatten)]
        limit: Timeout,
        /// Name the background jobs that failed since the last check, and exit with 1
        #[arg(long)]
        check: bool,
    },
    /// Take jobs out of the line, or end them
    ///
    /// Every process of a running job gets SIGTERM, and SIGKILL after the grace time. Only jobs
    /// of `taketurns run` are signalled. This returns when they have ended.
    #[command(verbatim_doc_comment)]
    #[command(override_usage = "taketurns cancel [OPTIONS] <NAME> <PID>...
       taketurns cancel [OPTIONS] <NAME> --all")]
    #[command(after_help = examples("  taketurns cancel gpus 4107
  taketurns cancel gpus --all --grace 1m"))]
    Cancel {
        #[arg(help = GATE)]
        name: OsString,
        /// The job's pid, as status shows it
        #[arg(value_parser = values::pid, allow_negative_numbers = true)]
        #[arg(required_unless_present = "all")]
        pid: Vec<Pid>,
        /// Cancel every job of the gate
        #[arg(long, conflicts_with = "pid")]
        all: bool,
        /// Kill what is left after T (default: 5s)
        #[arg(long, value_name = "T", value_parser = values::duration)]
        #[arg(allow_negative_numbers = true, value_hint = Other)]
        grace: Option<Duration>,
    },
    /// Take a turn for the calling shell
    ///
    /// The turn lasts until `taketurns release`. If the shell ends first, the turn comes back and
    /// counts as a death.
    #[command(verbatim_doc_comment)]
    Acquire(Acquire),
    /// Give back a turn that acquire took
    ///
    /// Of several at one gate, it is the latest. Those that it took with --also go with it.
    Release {
        #[arg(help = GATE)]
        name: OsString,
        #[command(flatten)]
        owner: Owner,
    },
    /// Lock a file as flock(1) does, in arrival order
    Flock,
    /// Wait until a shared rate allows one more
    ///
    /// It then runs the command, if one is given. All who give the same name share the rate, in
    /// arrival order. A rate or a burst that differs from the one last stated changes it for everybody.
    #[command(verbatim_doc_comment)]
    Throttle(objects::Throttle),
    /// Read, add to or take from a shared number
    #[command(subcommand, disable_help_subcommand = true)]
    #[command(after_help = examples("  id=$(taketurns counter add ids 1)
  taketurns counter take done 8                    wait for eight adds of 1"))]
    Counter(objects::CounterAction),
    /// Set, clear or wait for a shared flag
    #[command(subcommand, disable_help_subcommand = true)]
    #[command(after_help = examples("  ./migrate && taketurns event set ready
  taketurns event wait -w 5m ready && ./serve"))]
    Event(objects::EventAction),
    /// Wait until a number of callers have arrived
    ///
    /// It serves round after round. One that gives up takes its arrival back. One that is killed
    /// breaks the barrier, and every wait then fails until `taketurns remove`.
    #[command(verbatim_doc_comment)]
    Barrier(objects::Arrival),
    /// Put, get or work through shared messages
    #[command(subcommand, disable_help_subcommand = true)]
    #[command(after_help = examples("  find . -name '*.log' -print0 | taketurns queue put -0 logs
  taketurns queue work -n logs gzip {}"))]
    Queue(queue::Action),
    /// Create a gate, or state its width
    #[command(after_help = examples("  taketurns create /dev/shm/gpus -j 4 --mode 660"))]
    Create {
        #[arg(help = GATE)]
        name: OsString,
        /// State the width (4, or 50% of the CPUs); a new gate has 1 otherwise
        #[arg(short, long, value_name = "N", value_parser = values::width)]
        #[arg(allow_negative_numbers = true, value_hint = Other)]
        jobs: Option<u32>,
        #[command(flatten)]
        permissions: Permissions,
    },
    /// Change the width of a gate while it is in use
    ///
    /// Holders beyond a narrower width finish their turns. Jobs that go on stating the same -j
    /// as before do not undo the change.
    #[command(verbatim_doc_comment)]
    #[command(after_help = examples("  taketurns resize builds -1               one fewer at once
  taketurns resize builds 0                pause until the next resize"))]
    Resize {
        #[arg(help = GATE)]
        name: OsString,
        /// The new width (4, or 50% of the CPUs), or a change +N or -N; 0 pauses
        #[arg(value_parser = values::resize, allow_hyphen_values = true)]
        width: Resize,
    },
    /// Show who holds and who waits
    #[command(after_help = examples("  taketurns status gpus --json | jq '.waiters | length'"))]
    Status {
        #[arg(help = GATE_OR_ALL)]
        name: Option<OsString>,
        #[command(flatten)]
        format: crate::status::Format,
    },
    /// Watch gates live, resize them and cancel jobs
    ///
    /// Up and Down choose a gate, and + and - widen and narrow it. Left and Right choose a job,
    /// and c cancels it after asking. Page Up and Page Down scroll the line, and q quits.
    #[command(verbatim_doc_comment)]
    Top {
        #[arg(help = GATE_OR_ALL)]
        name: Option<OsString>,
    },
    /// Remove a gate that is not in use
    #[command(override_usage = "taketurns remove <NAME>\n       taketurns remove --unused")]
    Remove {
        #[arg(help = GATE, required_unless_present = "unused")]
        name: Option<OsString>,
        /// Remove every gate with no user, data, setting or death to report
        #[arg(long, conflicts_with = "name")]
        unused: bool,
    },
    /// Print the completion script for a shell
    #[command(after_help = examples("  taketurns completions bash > ~/.local/share/bash-completion/completions/taketurns
  taketurns completions fish > ~/.config/fish/completions/taketurns.fish"))]
    Completions {
        /// The shell that will read the script
        shell: Shell,
    },
    /// Print the manual page
    #[command(after_help = examples("  taketurns man | man -l -"))]
    Man,
}

#[test]
fn the_definition_is_consistent() {
    command().debug_assert();
}
