//! The arguments with which `run` and `acquire` ask for a turn.

use std::ffi::OsString;
use std::time::Duration;

use clap::ValueHint::{CommandString, CommandWithArguments, Other};
use clap::{Args, Parser};
use taketurns::Mode;

use crate::flags::{GATE, Permissions, Waiting, examples};
use crate::manage::Setup;
use crate::run::{Job, OWN_VARIABLES, Returns, label};
use crate::sys::Pid;
use crate::turn::{Verbosity, Wanted};
use crate::{exit, owner, values};

#[derive(Args)]
struct Request {
    #[arg(help = GATE)]
    name: OsString,
    /// Overlap no other turn (the default)
    #[arg(short = 'x', short_alias = 'e', long, conflicts_with_all = ["shared", "jobs", "permits"])]
    exclusive: bool,
    /// Overlap any turn but an exclusive one
    #[arg(short, long, conflicts_with_all = ["jobs", "permits"])]
    shared: bool,
    /// State the width (4, or 50% of the CPUs) and take one permit
    #[arg(short, long, value_name = "N", value_parser = values::width)]
    #[arg(allow_negative_numbers = true, value_hint = Other)]
    jobs: Option<u32>,
    /// Take K permits
    #[arg(short = 'k', long, value_name = "K", value_parser = values::permits)]
    #[arg(allow_negative_numbers = true, value_hint = Other)]
    permits: Option<u32>,
    /// Take a turn at this gate too; may be repeated
    #[arg(long, value_name = "NAME", value_hint = Other)]
    also: Vec<OsString>,
    /// Put the slots in VAR too, which inner runs leave alone
    #[arg(long, value_name = "VAR", conflicts_with_all = ["exclusive", "shared"])]
    #[arg(value_parser = |text: &str| values::variable(text, &OWN_VARIABLES), value_hint = Other)]
    slot_var: Option<String>,
    #[command(flatten)]
    waiting: Waiting,
    /// Exit with N, not 1, on giving up
    #[arg(short = 'E', long, value_name = "N", value_parser = values::exit_code)]
    #[arg(allow_negative_numbers = true, value_hint = Other)]
    conflict_exit_code: Option<u8>,
    /// What status calls this turn (default: the name of the program or the shell)
    #[arg(long, value_name = "TEXT", value_hint = Other)]
    label: Option<OsString>,
    #[command(flatten)]
    permissions: Permissions,
    /// Have a new gate's file go with its last user
    #[arg(long)]
    transient: bool,
    /// Report the wait, the grant and a command's end
    #[arg(short, long)]
    verbose: bool,
    /// Say nothing but errors, even on giving up
    #[arg(short, long, overrides_with = "verbose")]
    quiet: bool,
}

impl Request {
    /// `one_permit` is whether some other flag asks for a permit.
    fn wanted(self, default_label: String, one_permit: bool) -> Wanted {
        let one_permit = one_permit || self.jobs.is_some() || self.slot_var.is_some();
        let mode = match self.permits.or(one_permit.then_some(1)) {
            Some(count) => Mode::Permits(count),
            None if self.shared => Mode::Shared,
            None => Mode::Exclusive,
        };
        Wanted {
            name: self.name,
            also: self.also,
            setup: Setup {
                width: self.jobs,
                mode: self.permissions.mode,
            },
            mode,
            mode_is_named: mode != Mode::Exclusive || self.exclusive,
            reenter: false,
            ttl: None,
            transient: self.transient,
            slot_variable: self.slot_var,
            timeout: self.waiting.limit(),
            busy_code: self.conflict_exit_code.unwrap_or(exit::BUSY),
            label: (self.label).map_or(default_label, |label| label.to_string_lossy().into()),
            verbosity: match (self.quiet, self.verbose) {
                (true, _) => Verbosity::Quiet,
                (_, true) => Verbosity::Verbose,
                _ => Verbosity::Normal,
            },
        }
    }
}

#[derive(Parser)]
#[command(args_override_self = true)]
#[command(override_usage = "taketurns run [OPTIONS] <NAME> [--] <COMMAND>...
       taketurns run [OPTIONS] <NAME> -c <TEXT>")]
#[command(after_help = examples("  taketurns run -n backup ./backup.sh      skip if the last one still runs
  taketurns run -j 50% builds make         one for every two CPUs
  taketurns run -j 64 -k 24 ram ./job      take 24 of 64 permits
  taketurns run --also db cache ./sync     hold both gates
  taketurns run --queue -j 2 --slot-var CUDA_VISIBLE_DEVICES gpus ./train"))]
pub struct Run {
    /// Run TEXT with /bin/sh instead of COMMAND
    #[arg(short = 'c', long = "command", conflicts_with = "command", value_hint = CommandString)]
    text: Option<OsString>,
    #[command(flatten)]
    request: Request,
    /// The program to run, and its arguments
    #[arg(trailing_var_arg = true, required_unless_present = "text")]
    #[arg(value_hint = CommandWithArguments)]
    command: Vec<OsString>,
    /// Return once the turn is granted and the command started
    #[arg(long, conflicts_with = "transient")]
    bg: bool,
    /// Return once the job has its place in the line
    #[arg(long, conflicts_with = "transient")]
    queue: bool,
    /// Undo --bg, as with GNU sem
    #[arg(long, overrides_with = "bg", hide = true)]
    fg: bool,
    /// Go straight on if an enclosing run or acquire holds the gate
    #[arg(long, conflicts_with_all = ["bg", "queue"])]
    reenter: bool,
    /// Take a permit, and serve more to make, cargo and ninja
    #[arg(long, conflicts_with_all = ["exclusive", "shared"])]
    jobserver: bool,
    /// The lease of a turn on etcd (default: 10s)
    #[arg(long, value_name = "T", value_parser = values::duration)]
    #[arg(allow_negative_numbers = true, value_hint = Other)]
    ttl: Option<Duration>,
    /// Pass the command no descriptor of the gate
    #[arg(short = 'o', long)]
    close: bool,
}

impl Run {
    pub fn job(self) -> Job {
        let label = match &self.text {
            Some(text) => label::of_shell_text(text),
            None => label::of_program(&self.command[0]),
        };
        let in_shell = |text| vec!["/bin/sh".into(), "-c".into(), "--".into(), text];
        Job {
            wanted: Wanted {
                reenter: self.reenter,
                ttl: self.ttl,
                ..self.request.wanted(label, self.jobserver)
            },
            command: self.text.map_or(self.command, in_shell),
            returns: match (self.queue, self.bg) {
                (true, _) => Returns::OnceInLine,
                (_, true) => Returns::OnceStarted,
                _ => Returns::AtTheEnd,
            },
            close: self.close,
            jobserver: self.jobserver,
        }
    }
}

#[derive(Args)]
pub struct Owner {
    /// The process that has the turn (default: the calling shell)
    #[arg(long, value_parser = values::pid, allow_negative_numbers = true, value_hint = Other)]
    pub pid: Option<Pid>,
}

#[derive(Args)]
#[command(args_override_self = true)]
#[command(mut_arg("slot_var", |flag| flag.help("Print `export VAR=SLOTS`, for eval")))]
#[command(after_help = examples("  taketurns acquire db || exit
  ./dump && ./load
  taketurns release db"))]
pub struct Acquire {
    #[command(flatten)]
    owner: Owner,
    #[command(flatten)]
    request: Request,
}

impl Acquire {
    pub fn perform(self) -> Result<exit::Exit, exit::Failure> {
        let pid = self.owner.pid;
        let label = owner::find(pid).map(|owner| owner.name).unwrap_or_default();
        crate::acquire::acquire(&self.request.wanted(label, false), pid)
    }
}
