//! Getting a turn at every gate that the user named.

use std::time::{Duration, Instant};

use taketurns::{ErrorKind, Gate, Mode, Request, jobs};

use super::held::{Held, Turns};
use super::line::{NoTurn, Wait};
use super::nesting;
use super::role::Role;
use super::wanted::{Verbosity, Wanted};
use crate::exit::{self, Failure};
use crate::text;

pub fn wait_for_turns(wanted: &Wanted, role: &mut Role<'_>) -> Result<Turns, NoTurn> {
    let began = Instant::now();
    loop {
        let gates = open(wanted, role)?;
        match take_turns(&gates, Wait::new(wanted, role, &gates[0].0, began)) {
            Ok(Some(turns)) => {
                check_slots(wanted, &turns)?;
                wanted.say(Verbosity::Verbose, || describe(&turns, began.elapsed()));
                return Ok(turns);
            }
            Ok(None) => {}
            Err(NoTurn::Gate(error)) if error.kind() == ErrorKind::Removed => {}
            Err(no_turn) => return Err(no_turn),
        }
        for (gate, _) in gates.iter().filter(|(gate, _)| gate.is_removed()) {
            wanted.say_of(gate.name(), Verbosity::Normal, || {
                "its file was deleted, emptied or replaced during the wait; \
                 joining the gate that now has the name"
                    .into()
            });
        }
    }
}

/// The gates, in the order given, and the turn to take at each.
fn open(wanted: &Wanted, role: &Role<'_>) -> Result<Vec<(Gate, Mode)>, NoTurn> {
    let mut gates = Vec::new();
    for (name, setup, mode) in wanted.gates() {
        let options = taketurns_client::Options {
            label: Some(wanted.label.clone()),
            transient: wanted.transient,
            inherited: !matches!(role, Role::Agent(_)),
            ..setup.options()
        };
        let gate = options.open(name).map_err(Failure::opening)?;
        let gate = gate.into_local().expect("a remote name has its own flow");
        if let Role::Agent(owner) = role {
            jobs::show_as(&gate, owner.number())?;
        }
        gates.push((gate, mode));
    }
    Ok(gates)
}

/// `None` if a gate's name no longer leads to it by the time all turns are held.
fn take_turns(gates: &[(Gate, Mode)], mut wait: Wait<'_, '_>) -> Result<Option<Turns>, NoTurn> {
    let (mut turns, mut needed) = (Turns::default(), Vec::new());
    for (index, (gate, mode)) in gates.iter().enumerate() {
        let outer = wait
            .wanted
            .reenter
            .then(|| nesting::reenter(gate, *mode, wait.wanted));
        match outer.transpose()?.flatten() {
            Some(outer) => {
                turns.recovered |= gate.status().recovered;
                turns
                    .slots
                    .extend(outer.slots.iter().filter(|_| index == 0));
            }
            None => needed.push((gate, request(*mode))),
        }
    }
    let granted =
        taketurns::jobs::lock_all_with(needed.iter().copied(), |gate, it| wait.at(gate, it))?;
    wait.report_place()?;
    for ((gate, _), turn) in needed.into_iter().zip(granted) {
        let Some(held) = Held::new(gate, turn) else {
            return Ok(None);
        };
        turns.recovered |= held.recovered();
        if std::ptr::eq(gate, &gates[0].0) {
            turns.slots.extend(held.slots());
        }
        turns.held.push(held);
    }
    Ok(Some(turns))
}

pub fn request(mode: Mode) -> Request {
    match mode {
        Mode::Permits(count) => Request::permits(count),
        Mode::Shared => Request::shared(),
        _ => Request::exclusive(),
    }
}

/// A variable such as `CUDA_VISIBLE_DEVICES` that was left unset would mean every device.
pub fn check_slots(wanted: &Wanted, turns: &Turns) -> Result<(), Failure> {
    let Some(variable) = wanted
        .slot_variable
        .as_ref()
        .filter(|_| turns.slots.is_empty())
    else {
        return Ok(());
    };
    let message = format_args!(
        "gate {:?}: the turn has no slot to put in {variable}; only permits have slots, \
         at a gate up to 1024 wide",
        wanted.name
    );
    Err(Failure::new(exit::USAGE, message))
}

fn describe(turns: &Turns, waited: Duration) -> String {
    let mut said = match turns.held.is_empty() {
        true => "reentered the enclosing turn".into(),
        false => format!("got the turn after {}", text::duration(waited)),
    };
    if !turns.slots.is_empty() {
        said += &format!(", with slot {}", text::slots(&turns.slots));
    }
    if turns.recovered {
        said += "; an exclusive holder died, and none has succeeded since";
    }
    said
}
