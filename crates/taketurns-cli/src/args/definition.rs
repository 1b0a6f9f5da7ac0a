//! The one definition of the command line. Parser, help, man page and completions all read it.

use std::ffi::{OsStr, OsString};

use clap::{Arg, Command, ValueHint, value_parser};
use clap_complete::Shell;

use super::parts::{
    examples, flag, jobs, mode, name, name_or_all, number, option, owner, timeout, word,
};
use super::{objects, request};
use crate::values;

pub const TTL_IS_REMOTE: &str =
    "--ttl is for gates on etcd, and a local turn has no lease; leave it out";

/// A subcommand's name, its summary, and the function that adds the rest.
type Verb = (&'static str, &'static str, fn(Command) -> Command);

const VERBS: &[Verb] = &[
    (
        "run",
        "Wait for a turn, run a command, and give the turn back",
        run,
    ),
    (
        "wait",
        "Wait until everything now holding or waiting has finished",
        wait,
    ),
    ("cancel", "Take jobs out of the line, or end them", cancel),
    ("acquire", "Take a turn for the calling shell", acquire),
    ("release", "Give back a turn that acquire took", release),
    (
        "flock",
        "Lock a file as flock(1) does, in arrival order",
        crate::flock::subcommand,
    ),
    (
        "throttle",
        "Wait until a shared rate allows one more",
        objects::throttle,
    ),
    (
        "counter",
        "Read, add to or take from a shared number",
        objects::counter,
    ),
    (
        "event",
        "Set, clear or wait for a shared flag",
        objects::event,
    ),
    (
        "barrier",
        "Wait until a number of callers have arrived",
        objects::barrier,
    ),
    (
        "queue",
        "Put, get or work through shared messages",
        objects::queue,
    ),
    ("create", "Create a gate, or state its width", create),
    (
        "resize",
        "Change the width of a gate while it is in use",
        resize,
    ),
    ("status", "Show who holds and who waits", status),
    ("top", "Watch gates live, resize them and cancel jobs", top),
    ("remove", "Remove a gate that is not in use", remove),
    (
        "completions",
        "Print the completion script for a shell",
        completions,
    ),
    ("man", "Print the manual page", man),
];

/// One subcommand by itself, which takes less time to build than the whole program.
pub fn verb(name: &OsStr) -> Option<(&'static str, Command)> {
    let &(name, _, define) = VERBS.iter().find(|verb| verb.0 == name)?;
    Some((name, define(Command::new(name))))
}

pub fn command() -> Command {
    let verb = |&(name, about, define): &Verb| Command::new(name).about(about).defer(define);
    Command::new("taketurns")
        .bin_name("taketurns")
        .version(env!("CARGO_PKG_VERSION"))
        .about("Run commands in turn: one at a time, or N at a time, in arrival order")
        .long_about(
            "Run commands in turn: one at a time, or N at a time, in arrival order.\n\n\
             Commands that name the same gate take turns at it. A gate is a small file in shared\n\
             memory, made on first use. There is no daemon, and the turn of a command that is\n\
             killed comes back by itself.",
        )
        .after_help(examples(
            "  taketurns run backup ./backup.sh         never two at once
  taketurns run -j 4 builds make           at most four at once
  taketurns status                         who holds, and who waits
  taketurns resize builds +2               let two more in, now",
        ))
        .subcommand_required(true)
        .arg_required_else_help(true)
        .subcommands(VERBS.iter().map(verb))
}

fn run(verb: Command) -> Command {
    verb.override_usage(
        "taketurns run [OPTIONS] <NAME> [--] <COMMAND>...\n       \
         taketurns run [OPTIONS] <NAME> -c <TEXT>",
    )
    .long_about(
        "Wait for a turn, run a command, and give the turn back.\n\n\
         The command gets this program's streams and signals, and its exit status is passed on.\n\
         A job that is cancelled keeps its turn until all its processes have ended.\n\
         Under -j or -k it finds one number per permit, from 0, in TAKETURNS_SLOT. It finds\n\
         TAKETURNS_RECOVERED=1 if an exclusive holder was killed and none has succeeded since.",
    )
    .args_override_self(true)
    .args([
        name().required(true),
        word("COMMAND", "The program to run, and its arguments")
            .num_args(1..)
            .trailing_var_arg(true)
            .value_hint(ValueHint::CommandWithArguments)
            .required_unless_present("command"),
        option("command", "TEXT", "Run TEXT with /bin/sh instead")
            .short('c')
            .value_parser(value_parser!(OsString))
            .value_hint(ValueHint::CommandString)
            .conflicts_with("COMMAND"),
    ])
    .args(request::flags(
        "What status calls this turn (default: the program's name)",
        "Put the slots in VAR too, which inner runs leave alone",
    ))
    .args([
        flag(
            "bg",
            "Return once the turn is granted and the command started",
        )
        .conflicts_with("transient"),
        flag("queue", "Return once the job has its place in the line").conflicts_with("transient"),
        flag("fg", "Undo --bg, as with GNU sem")
            .overrides_with("bg")
            .hide(true),
        flag(
            "reenter",
            "Go straight on if an enclosing run or acquire holds the gate",
        )
        .conflicts_with_all(["bg", "queue"]),
        flag(
            "jobserver",
            "Take a permit, and serve more to make, cargo and ninja",
        )
        .conflicts_with_all(["exclusive", "shared"]),
        number("ttl", "T", "The lease of a turn on etcd (default: 10s)")
            .value_parser(values::duration),
        flag("close", "Pass the command no descriptor of the gate").short('o'),
    ])
    .after_help(examples(
        "  taketurns run -n backup ./backup.sh      skip if the last one still runs
  taketurns run -j 50% builds make         one for every two CPUs
  taketurns run -j 64 -k 24 ram ./job      take 24 of 64 permits
  taketurns run --also db cache ./sync     hold both gates
  taketurns run --queue -j 2 --slot-var CUDA_VISIBLE_DEVICES gpus ./train",
    ))
}

fn wait(verb: Command) -> Command {
    verb.long_about(
        "Wait until everything now holding or waiting has finished.\n\n\
         This takes no turn, so it holds nobody up, and it does not wait for later arrivals.\n\
         A gate that does not exist has nothing to wait for, and this says so.",
    )
    .args([
        name().required(true),
        timeout(),
        flag(
            "check",
            "Name the background jobs that failed since the last check, and exit with 1",
        ),
    ])
    .after_help(examples(
        "  for f in *.log; do taketurns run --queue -j 4 q gzip \"$f\"; done
  taketurns wait --check q",
    ))
}

fn cancel(verb: Command) -> Command {
    verb.override_usage("taketurns cancel [OPTIONS] <NAME> <PID>...\n       taketurns cancel [OPTIONS] <NAME> --all")
        .long_about(
            "Take jobs out of the line, or end them.\n\n\
             Every process of a running job gets SIGTERM, and SIGKILL after the grace time. Only jobs\n\
             of `taketurns run` are signalled. This returns when they have ended.",
        )
        .args([
            name().required(true),
            Arg::new("PID")
                .help("The job's pid, as status shows it")
                .num_args(1..)
                .allow_negative_numbers(true)
                .value_parser(values::pid)
                .required_unless_present("all"),
            flag("all", "Cancel every job of the gate").conflicts_with("PID"),
            number("grace", "T", "Kill what is left after T (default: 5s)").value_parser(values::duration),
        ])
        .after_help(examples("  taketurns cancel gpus 4107\n  taketurns cancel gpus --all --grace 1m"))
}

fn acquire(verb: Command) -> Command {
    verb.long_about(
        "Take a turn for the calling shell.\n\n\
         The turn lasts until `taketurns release`. If the shell ends first, the turn comes back and\n\
         counts as a death.",
    )
    .args_override_self(true)
    .args([name().required(true), owner()])
    .args(request::flags(
        "What status calls this turn (default: the shell's name)",
        "Print `export VAR=SLOTS`, for eval",
    ))
    .after_help(examples(
        "  taketurns acquire db || exit
  ./dump && ./load
  taketurns release db",
    ))
}

fn release(verb: Command) -> Command {
    verb.long_about(
        "Give back a turn that acquire took.\n\n\
         Of several at one gate, it is the latest. Those that it took with --also go with it.",
    )
    .args([name().required(true), owner()])
}

fn create(verb: Command) -> Command {
    verb.args([
        name().required(true),
        jobs("State the width (4, or 50% of the CPUs); a new gate has 1 otherwise"),
        mode(),
    ])
    .after_help(examples("  taketurns create /dev/shm/gpus -j 4 --mode 660"))
}

fn resize(verb: Command) -> Command {
    verb.long_about(
        "Change the width of a gate while it is in use.\n\n\
         Holders beyond a narrower width finish their turns. Jobs that go on stating the same -j\n\
         as before do not undo the change.",
    )
    .args([
        name().required(true),
        Arg::new("WIDTH")
            .help("The new width (4, or 50% of the CPUs), or a change +N or -N; 0 pauses")
            .required(true)
            .allow_hyphen_values(true)
            .value_parser(values::resize),
    ])
    .after_help(examples(
        "  taketurns resize builds -1               one fewer at once
  taketurns resize builds 0                pause until the next resize",
    ))
}

fn status(verb: Command) -> Command {
    verb.args([
        name_or_all(),
        flag("json", "Print JSON"),
        flag(
            "prometheus",
            "Print metrics for a Prometheus textfile collector",
        )
        .conflicts_with("json"),
    ])
    .after_help(examples(
        "  taketurns status gpus --json | jq '.waiters | length'",
    ))
}

fn top(verb: Command) -> Command {
    verb.long_about(
        "Watch gates live, resize them and cancel jobs.\n\n\
         Up and Down choose a gate, and + and - widen and narrow it. Left and Right choose a job,\n\
         and c cancels it after asking. Page Up and Page Down scroll the line, and q quits.",
    )
    .arg(name_or_all())
}

fn remove(verb: Command) -> Command {
    verb.override_usage("taketurns remove <NAME>\n       taketurns remove --unused")
        .args([
            name().required_unless_present("unused"),
            flag(
                "unused",
                "Remove every gate with no user, data, setting or death to report",
            )
            .conflicts_with("NAME"),
        ])
}

fn completions(verb: Command) -> Command {
    verb.arg(
        Arg::new("SHELL")
            .help("The shell that will read the script")
            .required(true)
            .value_parser(value_parser!(Shell)),
    )
    .after_help(examples(
        "  taketurns completions bash > ~/.local/share/bash-completion/completions/taketurns
  taketurns completions fish > ~/.config/fish/completions/taketurns.fish",
    ))
}

fn man(verb: Command) -> Command {
    verb.after_help(examples("  taketurns man | man -l -"))
}

#[test]
fn the_definition_is_consistent() {
    command().debug_assert();
}
