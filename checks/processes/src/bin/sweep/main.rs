//! Kills, or stops, a process before each step of each operation, and checks the promises.
//!
//! Usage: `sweep [--full] [WORD...]`. Words choose scenarios by name. With `--full`, reads of
//! shared memory are steps of the stop sweep too; to a death they make no difference.

mod claims;
mod play;
mod plays;
mod runner;
mod scene;
mod script;
mod trace;
mod trial;

#[cfg(not(target_arch = "x86_64"))]
compile_error!("the tracer knows the registers of x86-64 only");

use std::process::ExitCode;

use trial::Scenario;

fn scenarios() -> impl Iterator<Item = &'static dyn Scenario> {
    plays::PLAYS.iter().map(|it| it as &dyn Scenario)
}

fn main() -> ExitCode {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let arguments: Vec<_> = arguments.iter().map(String::as_str).collect();
    match arguments[..] {
        ["victim", name, file] => {
            taketurns_processes::end_with_parent();
            let scenario = scenarios().find(|it| it.name() == name).unwrap();
            scenario.act(file.into());
        }
        ["ghost", script, file] => {
            taketurns_processes::end_with_parent();
            let mut ghost = script::Actor::new(file.into(), script::GHOST);
            ghost.perform(script);
            trace::begin();
        }
        _ => {
            let (full, words) = match &arguments[..] {
                ["--full", words @ ..] => (true, words),
                words => (false, words),
            };
            let wanted = |name: &str| words.iter().all(|word| name.contains(word));
            let chosen: Vec<_> = scenarios().filter(|it| wanted(it.name())).collect();
            if chosen.is_empty() {
                eprintln!("no scenario has the words {words:?}; usage: sweep [--full] [WORD...]");
                return ExitCode::FAILURE;
            }
            return runner::run(&chosen, full);
        }
    }
    ExitCode::SUCCESS
}
