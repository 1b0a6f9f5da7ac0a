//! Model checks of the gate. The engine's source files are compiled into this program as they are
//! shipped, beside stand-ins for the atomics, the futex, the clock and the kernel's liveness locks.
//!
//! Usage: `taketurns-model [--deep] [--list] [PREFIX...]`, or through scripts/check.sh model.

// The engine takes its atomics from `taketurns_core::seam`, which this makes our `seam`.
extern crate self as taketurns_core;

macro_rules! shipped {
    ($($name:ident = $path:literal),* $(,)?) => {$(
        #[allow(dead_code, unused_imports, clippy::forget_non_drop)]
        #[path = $path]
        mod $name;
    )*};
}

// Through links, which `cargo package` follows.
shipped! {
    claims = "shipped/signalling/claims.rs",
    engine = "shipped/engine/mod.rs",
    ends = "shipped/signalling/ends.rs",
    epoch = "shipped/data/epoch.rs",
    flag = "shipped/signalling/flag.rs",
    flip = "shipped/data/flip.rs",
    error = "shipped/error.rs",
    format = "shipped/format/mod.rs",
    notices = "shipped/signalling/notices.rs",
    rounds = "shipped/signalling/rounds.rs",
    stream = "shipped/signalling/stream.rs",
    supplies = "shipped/signalling/supplies.rs",
    tuning = "shipped/tuning.rs",
    weak_atomics = "weak_atomics.rs",
}

/// What `notices` takes from the library's module of this name.
mod data {
    pub(crate) use crate::epoch::{Epoch, EpochWait};
}
mod explore;
mod fixture;
mod ledger;
mod objects;
mod scenario;
mod scenarios;
mod seam;
mod system;
mod user;

use std::cell::Cell;
use std::process::{ExitCode, exit};
use std::time::Instant;

use system::{host, last_seat, spin, sys};

thread_local! {
    static RUNNING: Cell<String> = const { Cell::new(String::new()) };
}

fn main() -> ExitCode {
    let (flags, prefixes): (Vec<_>, Vec<_>) = std::env::args()
        .skip(1)
        .partition(|argument| argument.starts_with('-'));
    if let Some(flag) = flags
        .iter()
        .find(|&flag| flag != "--deep" && flag != "--list")
    {
        eprintln!("unknown option {flag:?}; usage: [--deep] [--list] [PREFIX...]");
        return ExitCode::from(2);
    }
    let has = |flag: &str| flags.iter().any(|given| given == flag);
    let mut checks = Vec::new();
    for scenario in scenarios::all() {
        for method in scenario.methods() {
            let name = format!("{}/{}", scenario.name, method.name());
            checks.push((name, scenario.clone(), method));
        }
    }
    let begins_none = |prefix: &&String| !checks.iter().any(|check| check.0.starts_with(*prefix));
    if let Some(prefix) = prefixes.iter().find(begins_none) {
        eprintln!("no check begins with {prefix:?}; --list names them");
        return ExitCode::from(2);
    }
    checks.retain(|check| prefixes.is_empty() || prefixes.iter().any(|p| check.0.starts_with(p)));

    // Ends the program at once, since unwinding through a checker would only panic again. Set only
    // once, because loom's coroutines wrap it in a filter for panics of their own.
    std::panic::set_hook(Box::new(|panic| {
        println!("FAILED {}: {panic}\n{}", RUNNING.take(), explore::story());
        exit(1);
    }));
    let mut totals = std::collections::BTreeMap::new();
    for (name, scenario, method) in checks {
        if has("--list") {
            println!("{name}");
            continue;
        }
        RUNNING.set(name.clone());
        let began = Instant::now();
        let (runs, bound) = method.explore(&scenario, has("--deep"));
        let bound = bound
            .map(|bound| format!("preemptions <= {bound}"))
            .unwrap_or_default();
        let seconds = began.elapsed().as_secs_f64();
        println!("ok {name:<40} {bound:<17} {runs:>9} runs {seconds:>6.1} s");
        let total = totals.entry(method.name()).or_insert((0, 0));
        *total = (total.0 + 1, total.1 + runs);
    }
    for (method, (checks, runs)) in totals {
        println!("{method}: {checks} checks, {runs} runs");
    }
    ExitCode::SUCCESS
}
