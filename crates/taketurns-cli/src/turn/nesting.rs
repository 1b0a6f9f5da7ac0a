//! A request made inside a turn at the same gate.

use taketurns::{Gate, Mode, Participant, jobs};

use super::wanted::{Verbosity, Wanted};
use crate::exit::{self, Failure};
use crate::sys::Pid;
use crate::sys::descriptors::{FileId, Inheritable};
use crate::sys::process_table::Process;
use crate::{ours, text};

/// The turn that `--reenter` uses at `gate`, if this process is inside one.
///
/// Only those of `run` and `acquire` count. Another program's turn may be for any of its threads.
pub fn reenter(gate: &Gate, mode: Mode, wanted: &Wanted) -> Result<Option<Participant>, Failure> {
    let outer = jobs::enclosing_holder(gate).filter(is_ours);
    let Some(outer) = outer.or_else(|| dead_ancestor(gate)) else {
        return Ok(None);
    };
    let (who, kind) = (text::participant(&outer), text::mode(outer.mode));
    match (outer.mode, mode) {
        (Mode::Exclusive, _) | (_, Mode::Shared) => {}
        (Mode::Permits(held), Mode::Permits(asked)) if asked <= held => {}
        (Mode::Permits(_), _) if !wanted.mode_is_named => {
            wanted.say_of(gate.name(), Verbosity::Normal, || {
                format!("going on inside the turn of {who}, which is {kind} and not exclusive")
            });
        }
        _ => {
            let message = format_args!(
                "gate {:?}: cannot reenter the turn of {who}, which is {kind} and not {}; \
                 ask for no more than that, or for more in the outer job",
                gate.name(),
                text::mode(mode)
            );
            return Err(Failure::new(exit::USAGE, message));
        }
    }
    Ok(Some(outer))
}

/// Tells the user if the turn that this process must wait for may be its own ancestor's.
pub fn warn_of_enclosing_turn(gate: &Gate, wanted: &Wanted) {
    if wanted.verbosity < Verbosity::Normal {
        return;
    }
    if let Some(outer) = jobs::enclosing_holder(gate).or_else(|| dead_ancestor(gate)) {
        wanted.say_of(gate.name(), Verbosity::Normal, || {
            format!(
                "it is held by this job's own ancestor, {}, so waiting may be a deadlock; \
                 `run --reenter` goes on inside an enclosing run or acquire",
                text::participant(&outer)
            )
        });
    }
}

/// Keeps this process, which waits at `gate`, from holding a turn there for its ancestor. If that
/// were killed, it would wait for itself.
pub fn let_go_of_enclosing_turn(gate: &Gate) {
    for (descriptor, _) in inherited_turns(gate) {
        let _ = descriptor.let_go();
    }
}

/// The holder that has ended, or cannot be seen, while this process keeps its turn.
fn dead_ancestor(gate: &Gate) -> Option<Participant> {
    let mut holders = inherited_turns(gate).map(|(_, holder)| holder);
    holders.find(|holder| holder.pid.is_none())
}

/// The descriptors that this process was started with and that keep a turn alive, with its holder.
fn inherited_turns(gate: &Gate) -> impl Iterator<Item = (Inheritable, Participant)> {
    let descriptors = Inheritable::all_of(FileId::at(gate.path()).as_slice());
    // One of them is the handle's own.
    let has_others = descriptors.len() > 1;
    let descriptors = descriptors.into_iter().filter(move |_| has_others);
    descriptors.filter_map(|descriptor| {
        let holder = jobs::holder_kept_by(gate, descriptor.duplicate().ok()?)?;
        Some((descriptor, holder))
    })
}

fn is_ours(holder: &Participant) -> bool {
    let process = holder
        .pid
        .and_then(|pid| Process::read(Pid::from_raw(pid as i32)?));
    process.is_some_and(|holder| ours::is_run(&holder) || !ours::agents_of(holder.id).is_empty())
}
