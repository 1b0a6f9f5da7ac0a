//! The commands for objects other than gates: their definition, and reading them.

use std::ffi::OsString;

use clap::{Arg, ArgMatches, Command, ValueHint, value_parser};
use taketurns::{Options, Rate};

use super::parts::{
    all, examples, flag, mode, number, optional, required, wait_limit, waiting, word,
};
use crate::exit::{Exit, Failure};
use crate::objects::Object;
use crate::run::label;
use crate::values;

/// What every one of them has.
fn named(verb: Command) -> Command {
    let mode = mode().help("Permissions of a new file, whatever the umask (default: 600)");
    verb.args([
        word("NAME", "A name, or a path if it has a /").required(true),
        mode,
    ])
}

fn action(name: &'static str, about: &'static str) -> Command {
    named(Command::new(name).about(about))
}

fn with_actions(verb: Command, actions: impl IntoIterator<Item = Command>) -> Command {
    let verb = verb.subcommand_required(true).arg_required_else_help(true);
    verb.disable_help_subcommand(true).subcommands(actions)
}

fn amount(id: &'static str, help: &'static str) -> Arg {
    Arg::new(id)
        .help(help)
        .required(true)
        .allow_negative_numbers(true)
}

fn command() -> Arg {
    word("COMMAND", "The program to run, and its arguments")
        .num_args(1..)
        .trailing_var_arg(true)
        .value_hint(ValueHint::CommandWithArguments)
}

pub fn throttle(verb: Command) -> Command {
    let rate = |text: &str| text.parse::<Rate>().map_err(|error| error.to_string());
    named(verb)
        .long_about(
            "Wait until a rate allows one more, and then run a command, if one is given.\n\n\
             All who give the same name share the rate, in arrival order. A rate or a burst that\n\
             differs from the one last stated changes it for everybody.",
        )
        .args([
            amount("RATE", "Such as 10/s, 100/m or 5/30s").value_parser(rate),
            command(),
            number(
                "burst",
                "N",
                "How much may be saved up, and spent at once (default: 1)",
            )
            .value_parser(values::count),
            number("cost", "N", "How much this use counts for (default: 1)")
                .value_parser(value_parser!(u32)),
        ])
        .args(waiting("Give up unless the rate allows it now"))
        .after_help(examples(
            "  taketurns throttle api 10/s curl -sO \"$url\"
  taketurns throttle -n alerts 1/10m ./page-me     skip the rest",
        ))
}

pub fn counter(verb: Command) -> Command {
    let add = amount("N", "A whole number, which may be negative").value_parser(value_parser!(i64));
    let take = amount("N", "A whole number").value_parser(value_parser!(i64).range(0..));
    let actions = [
        action("get", "Print the value").mut_arg("mode", |mode| mode.hide(true)),
        action(
            "add",
            "Add N, and print the new value; a new counter starts at 0",
        )
        .arg(add),
        action(
            "take",
            "Wait, in order, until N can be subtracted without going below 0",
        )
        .arg(take)
        .args(waiting("Give up unless that can be done now")),
    ];
    with_actions(verb, actions).after_help(examples(
        "  id=$(taketurns counter add ids 1)
  taketurns counter take done 8                    wait for eight adds of 1",
    ))
}

pub fn event(verb: Command) -> Command {
    let actions = [
        action("set", "Set the event, which ends every wait for it"),
        action("clear", "Clear the event, so that later waits block"),
        action("wait", "Wait until the event is set; a new one is clear")
            .args(waiting("Give up unless it is set now")),
    ];
    with_actions(verb, actions).after_help(examples(
        "  ./migrate && taketurns event set ready
  taketurns event wait -w 5m ready && ./serve",
    ))
}

pub fn barrier(verb: Command) -> Command {
    named(verb)
        .long_about(
            "Wait until a number of callers have arrived, round after round.\n\n\
             One that gives up takes its arrival back. One that is killed breaks the barrier, and\n\
             every wait then fails until `taketurns remove`.",
        )
        .arg(amount("PARTIES", "How many make a round").value_parser(values::count))
        .args(waiting("Give up unless all the others are waiting"))
        .after_help(examples(
            "  ./map $part && taketurns barrier mapped 4 && ./reduce $part",
        ))
}

pub fn queue(verb: Command) -> Command {
    let null = || flag("null", "End each message with a NUL, not a line end").short('0');
    let actions = [
        action("put", "Append messages, waiting while the queue is full")
            .args([
                word("MESSAGE", "The messages (default: each line of standard input)").num_args(1..).allow_negative_numbers(true),
                null().conflicts_with("MESSAGE"),
                number("capacity", "N", "Have puts wait while N messages do (default: no limit)").value_parser(values::count),
            ])
            .args(waiting("Give up if the queue is full")),
        action("get", "Print the oldest message and take it out, waiting for one")
            .arg(null())
            .args(waiting("Give up if the queue is empty")),
        action("work", "Run a command for each message")
            .long_about(
                "Run a command for each message, one at a time. Start several for more.\n\n\
                 The message is the command's standard input, and replaces any argument that is\n\
                 exactly {}. No shell reads it. It leaves the queue when the command succeeds. If the\n\
                 command fails, the message goes back to the front, and this exits with its status.\n\
                 At SIGTERM, this lets the command finish and then ends.",
            )
            .arg(command().required(true))
            .args(waiting("Exit with 0 once the queue is empty"))
            .mut_arg("timeout", |timeout| timeout.help("Exit with 0 after T with no message")),
    ];
    with_actions(verb, actions).after_help(examples(
        "  find . -name '*.log' -print0 | taketurns queue put -0 logs
  taketurns queue work -n logs gzip {}",
    ))
}

/// `action` is empty for a command that has none.
pub fn perform(verb: &str, action: &str, given: &ArgMatches) -> Result<Exit, Failure> {
    let defined = |id| given.try_contains_id(id).unwrap_or(false);
    let command: Vec<OsString> = if defined("COMMAND") {
        all(given, "COMMAND")
    } else {
        Vec::new()
    };
    let label = command
        .first()
        .map_or(verb.into(), |program| label::of_program(program));
    let options = Options::new().label(label);
    let object = Object {
        name: required(given, "NAME"),
        options: optional(given, "mode")
            .into_iter()
            .fold(options, Options::mode),
        timeout: defined("nonblock").then(|| wait_limit(given)).flatten(),
    };
    let end = || if given.get_flag("null") { 0 } else { b'\n' };
    match (verb, action) {
        ("throttle", _) => {
            let [burst, cost] = ["burst", "cost"].map(|id| optional(given, id).unwrap_or(1));
            let rate = required::<Rate>(given, "RATE").with_burst(burst)?;
            object.throttle(rate, cost, &command)
        }
        ("counter", "get") => object.print_count(),
        ("counter", "add") => object.add(required(given, "N")),
        ("counter", "take") => object.take(required::<i64>(given, "N").unsigned_abs()),
        ("event", "set") => object.set_event(),
        ("event", "clear") => object.clear_event(),
        ("event", "wait") => object.wait_for_event(),
        ("barrier", _) => object.pass_barrier(required(given, "PARTIES")),
        ("queue", "put") => {
            let capacity = optional(given, "capacity").unwrap_or(0);
            object.put(capacity, &all(given, "MESSAGE"), end())
        }
        ("queue", "get") => object.get(end()),
        ("queue", "work") => object.work(&command),
        _ => unreachable!("{verb} {action} is defined but not read"),
    }
}
