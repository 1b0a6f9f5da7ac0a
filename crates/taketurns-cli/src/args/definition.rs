//! The one definition of the command line. Parser, help, man page and completions all read it.

use std::ffi::OsString;

use clap::builder::StyledStr;
use clap::{Arg, ArgAction, Command, ValueHint, value_parser};
use clap_complete::Shell;

use crate::values;

pub fn command() -> Command {
    // Deferred, so that a run builds only the subcommand that it uses.
    let verb = |name, about: &'static str, define| Command::new(name).about(about).defer(define);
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
        .subcommands([
            verb(
                "run",
                "Wait for a turn, run a command, and give the turn back",
                run,
            ),
            verb(
                "wait",
                "Wait until everything now holding or waiting has finished",
                wait,
            ),
            verb(
                "flock",
                "Lock a file as flock(1) does, in arrival order",
                crate::flock::subcommand,
            ),
            verb("create", "Create a gate, or state its width", create),
            verb(
                "resize",
                "Change the width of a gate while it is in use",
                resize,
            ),
            verb("status", "Show who holds and who waits", status),
            verb("top", "Watch gates live, and resize them", top),
            verb("remove", "Remove a gate that is not in use", remove),
            verb(
                "completions",
                "Print the completion script for a shell",
                completions,
            ),
            verb("man", "Print the manual page", man),
        ])
}

fn run(verb: Command) -> Command {
    let weights = ["jobs", "permits"];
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
        flag("exclusive", "Overlap no other turn (the default)")
            .short('x')
            .short_alias('e')
            .conflicts_with("shared")
            .conflicts_with_all(weights),
        flag("shared", "Overlap any turn but an exclusive one")
            .short('s')
            .conflicts_with_all(weights),
        jobs("State the width (4, or 50% of the CPUs) and take one permit"),
        number("permits", "K", "Take K permits")
            .short('k')
            .value_parser(values::permits),
        flag("nonblock", "Give up unless the turn is free now")
            .short('n')
            .aliases(["nb", "nonblocking"])
            .conflicts_with("timeout"),
        timeout(),
        number(
            "conflict-exit-code",
            "N",
            "Exit with N, not 1, on giving up",
        )
        .short('E')
        .value_parser(values::exit_code),
        flag(
            "bg",
            "Return once the turn is granted and the command started",
        ),
        flag("fg", "Undo --bg, as with GNU sem")
            .overrides_with("bg")
            .hide(true),
        flag(
            "jobserver",
            "Take a permit, and serve more to make, cargo and ninja",
        )
        .conflicts_with_all(["exclusive", "shared"]),
        flag("close", "Pass the command no descriptor of the gate").short('o'),
        option(
            "label",
            "TEXT",
            "What status calls this turn (default: the program's name)",
        )
        .value_parser(value_parser!(OsString)),
        mode(),
        flag(
            "verbose",
            "Report the wait, the grant and the command's end",
        )
        .short('v'),
        flag("quiet", "Say nothing but errors, even on giving up")
            .short('q')
            .overrides_with("verbose"),
    ])
    .after_help(examples(
        "  taketurns run -n backup ./backup.sh      skip if the last one still runs
  taketurns run -j 50% builds make         one for every two CPUs
  taketurns run -j 64 -k 24 ram ./job      take 24 of 64 permits
  taketurns run -j 2 gpus -c 'CUDA_VISIBLE_DEVICES=$TAKETURNS_SLOT ./train'",
    ))
}

fn wait(verb: Command) -> Command {
    verb.long_about(
        "Wait until everything now holding or waiting has finished.\n\n\
         This takes no turn, so it holds nobody up, and it does not wait for later arrivals.\n\
         A gate that does not exist has nothing to wait for.",
    )
    .args([name().required(true), timeout()])
    .after_help(examples(
        "  for f in *.log; do taketurns run --bg -j 4 q gzip \"$f\"; done
  taketurns wait q",
    ))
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
        "Watch gates live, and resize them.\n\n\
         Up and Down choose a gate, + and - widen and narrow it, Page Up and Page Down scroll\n\
         its line, and q quits.",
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

fn name() -> Arg {
    word("NAME", "The gate: a name, or a path if it has a /")
}

fn name_or_all() -> Arg {
    word("NAME", "The gate (default: every gate in the directory)")
}

fn jobs(help: &'static str) -> Arg {
    number("jobs", "N", help)
        .short('j')
        .value_parser(values::width)
}

fn timeout() -> Arg {
    number("timeout", "T", "Give up after T (2, 0.5, 500ms, 5m, 1h)")
        .short('w')
        .alias("wait")
        .value_parser(values::duration)
}

fn mode() -> Arg {
    number(
        "mode",
        "OCTAL",
        "Permissions of a new gate, whatever the umask (default: 600)",
    )
    .value_parser(values::mode)
}

/// A positional argument that need not be UTF-8.
fn word(id: &'static str, help: &'static str) -> Arg {
    Arg::new(id)
        .help(help)
        .value_parser(value_parser!(OsString))
}

fn flag(long: &'static str, help: &'static str) -> Arg {
    Arg::new(long)
        .long(long)
        .help(help)
        .action(ArgAction::SetTrue)
}

fn option(long: &'static str, value: &'static str, help: &'static str) -> Arg {
    let option = Arg::new(long).long(long).value_name(value).help(help);
    option.value_hint(ValueHint::Other)
}

/// A negative value reaches the parser, whose complaint is more useful than "unknown flag".
fn number(long: &'static str, value: &'static str, help: &'static str) -> Arg {
    option(long, value, help).allow_negative_numbers(true)
}

fn examples(lines: &str) -> StyledStr {
    let heading = anstyle::Style::new().bold().underline();
    format!("{heading}Examples:{heading:#}\n{lines}").into()
}

#[test]
fn the_definition_is_consistent() {
    command().debug_assert();
}
