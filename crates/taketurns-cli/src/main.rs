//! The `taketurns` command. All synchronisation is the library's; this is arguments, signals and
//! text.

// Rust's own start-up would ignore SIGPIPE and open /dev/null on closed streams, and the command
// that `run` starts must find both as the caller left them.
#![cfg_attr(not(test), no_main)]

mod acquire;
mod args;
mod background;
mod cancel;
mod exit;
mod flags;
mod flock;
mod manage;
mod manual;
mod name;
mod objects;
mod ours;
mod output;
mod owner;
mod program;
mod relay;
mod run;
mod status;
mod sys;
mod text;
mod top;
mod turn;
mod values;
mod wait;

use std::ffi::{CStr, OsStr, c_char, c_int};
use std::os::unix::ffi::OsStrExt;

use exit::{Exit, Failure};

/// # Safety
///
/// `argv` must point to `argc` C strings that last as long as the process.
#[cfg_attr(not(test), unsafe(no_mangle))]
#[cfg_attr(test, allow(dead_code, reason = "the test harness has its own"))]
unsafe extern "C" fn main(argc: c_int, argv: *const *const c_char) -> c_int {
    // SAFETY: the caller's promise, which the C runtime keeps.
    let word = |index| unsafe { CStr::from_ptr(*argv.add(index)) };
    let words: Vec<_> = (0..argc as usize)
        .map(|index| OsStr::from_bytes(word(index).to_bytes()))
        .collect();
    run::take_over_from_stand_in(&words);
    if let Some(arguments) = flock::arguments(&words) {
        return flock::run(arguments).into();
    }
    // Whatever prints has flushed, and the exit handlers would only cost page faults.
    sys::process::exit_at_once(perform(&words).unwrap_or_else(output::report).finish())
}

fn perform(words: &[&OsStr]) -> Result<Exit, Failure> {
    sys::descriptors::occupy_closed_streams()
        .map_err(|error| Failure::system("open /dev/null", error))?;
    sys::signals::disarm(sys::signals::SIGPIPE);
    sys::signals::explain_bus_errors();
    sys::signals::end_even_as_process_one();
    args::perform(words)
}
