//! The death sweep and the stop sweep: see `taketurns_processes::sweep`.

use std::process::ExitCode;

#[cfg(target_arch = "x86_64")]
fn main() -> ExitCode {
    taketurns_processes::sweep::main()
}

#[cfg(not(target_arch = "x86_64"))]
fn main() -> ExitCode {
    eprintln!("the sweep's tracer knows the registers of x86-64 only; run it there");
    ExitCode::FAILURE
}
