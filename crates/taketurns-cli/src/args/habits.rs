//! Advice for words that belong to other tools: flock, GNU sem, task-spooler and pueue.

use clap::error::{ContextKind, ContextValue, ErrorKind};

const GENERAL: &str = "to run a command at a gate, use `taketurns run NAME COMMAND`, \
                       or `taketurns run --queue NAME COMMAND` to return at once";

/// Our way to do what `word` does in another tool.
fn advice(word: &str) -> Option<&'static str> {
    Some(match word {
        "-F" | "--no-fork" => {
            "leave it out: `run` stays to give the turn back, and passes signals and the exit status on"
        }
        "-u" | "--unlock" | "unlock" => {
            "the turn of `taketurns run` ends with its command; in a script, use `taketurns acquire` and `taketurns release`"
        }
        "--id" | "--semaphorename" => "the name needs no flag: `taketurns run NAME COMMAND`",
        "--st" | "--semaphoretimeout" => "use -w to give up after a time",
        "-P" | "-S" | "--max-procs" | "--width" | "--limit" | "--parallel" => {
            "use -j to say how many may run at once"
        }
        "lock" => "use `taketurns run`, or in a script `taketurns acquire`",
        "add" | "enqueue" => {
            "use `taketurns run --queue` for a command, or `taketurns queue put` for a message"
        }
        "push" | "send" | "pop" | "receive" => {
            "use `taketurns queue put` and `taketurns queue get`"
        }
        "inc" | "incr" | "dec" | "decr" => "use `taketurns counter add NAME N`",
        "set" | "reset" => "for a counter or a barrier, `taketurns remove NAME` starts it afresh",
        "rate" | "ratelimit" | "limit" => "use `taketurns throttle`",
        "kill" => "use `taketurns cancel`",
        "-L" => "use --label",
        "list" | "ls" | "-l" => "use `taketurns status`",
        "rm" | "delete" | "clean" => "use `taketurns remove`",
        "pause" => "use `taketurns resize NAME 0`",
        "resume" | "unpause" => "use `taketurns resize NAME WIDTH`",
        "exec" | "with" | "sem" => "use `taketurns run NAME COMMAND`",
        "version" => "use `taketurns --version`",
        _ => return None,
    })
}

/// Puts our advice, if there is any, in the place of clap's guesses.
pub fn advise(mut error: clap::Error) -> clap::Error {
    let of = |kind| advice(&error.get(kind)?.to_string());
    let has_no_guess = error.get(ContextKind::SuggestedSubcommand).is_none();
    let advice = match error.kind() {
        ErrorKind::UnknownArgument => of(ContextKind::InvalidArg),
        ErrorKind::InvalidSubcommand => {
            of(ContextKind::InvalidSubcommand).or(has_no_guess.then_some(GENERAL))
        }
        _ => None,
    };
    if let Some(advice) = advice {
        error.remove(ContextKind::SuggestedArg);
        error.remove(ContextKind::SuggestedSubcommand);
        let tips = vec![advice.into()];
        error.insert(ContextKind::Suggested, ContextValue::StyledStrs(tips));
    }
    error
}
