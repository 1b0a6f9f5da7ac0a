//! Kills, or stops, a process before each step of each operation, and checks the promises.
//!
//! Usage: `sweep [WORD...]` runs the scenarios whose names have all the words.

mod case;
mod cases;
mod claims;
mod objects;
mod others;
mod runner;
mod script;
mod supplies;
mod trace;
mod trial;
mod typed;

use std::process::ExitCode;

use trial::Scenario;

fn scenarios() -> impl Iterator<Item = &'static dyn Scenario> {
    let cases = cases::CASES.iter().map(|case| case as &dyn Scenario);
    cases.chain(
        typed::TYPED
            .iter()
            .chain(objects::OBJECTS)
            .chain(supplies::SUPPLIES)
            .map(|case| case as &dyn Scenario),
    )
}

/// The whole program, in any of its roles.
pub fn main() -> ExitCode {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let arguments: Vec<_> = arguments.iter().map(String::as_str).collect();
    match arguments[..] {
        ["victim", name, file] => {
            crate::roles::end_with_parent();
            let scenario = scenarios()
                .find(|scenario| scenario.name() == name)
                .unwrap();
            scenario.act(file.into());
        }
        ["dead", script, file] => {
            crate::roles::end_with_parent();
            let mut process = script::Actor::new(file.into(), script::DOOMED);
            process.perform(script);
            trace::begin();
        }
        _ => {
            let words = &arguments;
            let wanted = |name: &str| words.iter().all(|word| name.contains(word));
            let chosen: Vec<_> = scenarios()
                .filter(|scenario| wanted(scenario.name()))
                .collect();
            if chosen.is_empty() {
                eprintln!("no scenario has the words {words:?}; usage: sweep [WORD...]");
                return ExitCode::FAILURE;
            }
            return runner::run(&chosen);
        }
    }
    ExitCode::SUCCESS
}
