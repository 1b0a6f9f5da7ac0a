//! Getting a turn at every gate that the user named.

use std::time::{Duration, Instant};

use taketurns::jobs;
use taketurns_client::{ErrorKind, Gate, Mode, Options, Request};

use super::held::{Held, Turns};
use super::line::{Need, NoTurn, Wait};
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
        let options = Options {
            label: Some(wanted.label.clone()),
            transient: wanted.transient,
            inherited: !matches!(role, Role::Agent(_)),
            ttl: wanted.ttl,
            // So that an outage is waited out in the line.
            lazy: true,
            ..setup.options()
        };
        let gate = options.open(name).map_err(Failure::opening)?;
        if let (Role::Agent(owner), Some(gate)) = (role, gate.local()) {
            jobs::show_as(gate, owner.number())?;
        }
        gates.push((gate, mode));
    }
    Ok(gates)
}

/// `None` if a turn is [no good](Held::new) by the time all are held.
fn take_turns(gates: &[(Gate, Mode)], mut wait: Wait<'_, '_>) -> Result<Option<Turns>, NoTurn> {
    let (mut turns, mut needs) = (Turns::default(), Vec::new());
    let locals: Option<Vec<_>> = gates.iter().map(|(gate, _)| gate.local()).collect();
    // A remote gate comes alone.
    for index in locals.map_or(Ok(vec![0]), jobs::locking_order)? {
        let (gate, mode) = &gates[index];
        let reentered = gate.local().filter(|_| wait.wanted.reenter);
        let outer = reentered.map(|gate| nesting::reenter(gate, *mode, wait.wanted));
        match outer.transpose()?.flatten() {
            Some(outer) => {
                turns.recovered |= gate.status()?.recovered;
                turns
                    .slots
                    .extend(outer.slots.iter().filter(|_| index == 0));
            }
            None => needs.push(Need::new(index, gate, request(*mode))),
        }
    }
    for (index, turn) in wait.for_all(needs)? {
        let Some(held) = Held::new(&gates[index].0, turn) else {
            return Ok(None);
        };
        turns.recovered |= held.turn.recovered();
        if index == 0 {
            turns.slots = held.turn.slots();
        }
        turns.held.push(held);
    }
    Ok(Some(turns))
}

fn request(mode: Mode) -> Request {
    match mode {
        Mode::Permits(count) => Request::permits(count),
        Mode::Shared => Request::shared(),
        _ => Request::exclusive(),
    }
}

/// A variable such as `CUDA_VISIBLE_DEVICES` that was left unset would mean every device.
fn check_slots(wanted: &Wanted, turns: &Turns) -> Result<(), Failure> {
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
    let mut said = match turns.held[..] {
        [] => "reentered the enclosing turn".into(),
        _ => format!("got the turn after {}", text::duration(waited)),
    };
    if let Some(fence) = turns.fence() {
        said += &format!(", with fence {fence}");
    }
    if !turns.slots.is_empty() {
        said += &format!(", with slot {}", text::slots(&turns.slots));
    }
    if turns.recovered {
        said += "; an exclusive holder died, and none has succeeded since";
    }
    said
}
