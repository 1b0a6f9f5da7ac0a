//! Races taketurns against other locks and prints Markdown tables. `scripts/bench.sh` runs it.
//!
//! Arguments name the sections to run, all by default. `BENCH_ROWS` keeps only the rows whose
//! title contains it, in the sections that have many. `BENCH_BRIEF` makes rounds fewer and shorter.
//! `BENCH_CHART` names a file to draw the ratios in, and `BENCH_STATIC` a static build of the
//! command, which then also queues the jobs.

mod chart;
mod contended;
mod crowds;
mod file_locks;
mod formed;
mod jobs;
mod locks;
mod os;
mod programs;
mod queues;
mod race;
mod rates;
mod report;
mod settings;
mod threads;
mod uncontended;
mod waiting;

use std::process::ExitCode;

use report::Report;

type Section = (&'static str, fn(&mut Report));

/// A section is a function that prints its tables.
const SECTIONS: &[Section] = &[
    ("formed", formed::line),
    ("sqlite", programs::sqlite),
    ("arrivals", formed::arrivals),
    ("uncontended", uncontended::run),
    ("opening", crowds::opening),
    ("permits", crowds::permits),
    ("threads", threads::run),
    ("short", contended::short_turns),
    ("long", contended::long_turns),
    ("unfair", contended::unfair),
    ("fairness", contended::fairness),
    ("deaths", waiting::deaths),
    ("backstops", waiting::backstops),
    ("idle", waiting::idle),
    ("programs", programs::run),
    ("drop-ins", file_locks::run),
    ("queues", queues::rust),
    ("python-queues", queues::python),
    ("grants", rates::free_grant),
    ("python-grants", rates::python),
    ("rate-lines", rates::lines),
    ("rate-idle", rates::idle),
    ("jobs", jobs::run),
    ("scaling", contended::scaling),
];

fn main() -> ExitCode {
    let asked: Vec<_> = std::env::args().skip(1).collect();
    let names: Vec<_> = SECTIONS.iter().map(|section| section.0).collect();
    if let Some(unknown) = asked.iter().find(|name| !names.contains(&name.as_str())) {
        eprintln!(
            "there is no section {unknown:?}; choose among {}",
            names.join(", ")
        );
        return ExitCode::FAILURE;
    }
    let mut report = Report::default();
    for &(name, run) in SECTIONS {
        if asked.is_empty() || asked.iter().any(|section| section == name) {
            let (began, stolen) = (os::now(), os::stolen());
            run(&mut report);
            let share = (os::stolen() - stolen) * 1e11 / (os::now() - began) as f64;
            if share >= 2.0 {
                println!("\nThe host withheld {share:.0}% of a core during this section.");
            }
        }
    }
    if let Some(path) = std::env::var_os("BENCH_CHART") {
        std::fs::write(path, chart::svg(&report.bars).unwrap()).unwrap();
    }
    ExitCode::SUCCESS
}
