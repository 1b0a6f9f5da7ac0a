//! `taketurns acquire` and `release`: a turn that belongs to a shell.
//!
//! A turn lasts as long as the process that took it. So `acquire` leaves an *agent* behind, which
//! holds the turn until it is told to release it, and dies when its owner ends.

use std::ffi::OsStr;
use std::time::Duration;

use crate::background::{self, Caller, Side};
use crate::exit::{self, Exit, Failure};
use crate::sys::process_table::{Id, Process};
use crate::sys::signals::{self, Set};
use crate::sys::{Pid, descriptors, process};
use crate::turn::{self, Role, Turns, Verbosity, Wanted, Work};
use crate::{name, ours, output, owner, text};

pub fn acquire(wanted: &Wanted, pid: Option<Pid>) -> Result<Exit, Failure> {
    ours::require_process_table("acquire")?;
    let owner = owner::find(pid)?;
    if pid.is_none() && owner::has_nothing_else_to_do(&owner) {
        wanted.say(Verbosity::Normal, || {
            "the turn will end at once, with the `sh -c` that runs only this command; \
             use `taketurns run`, or name a process that lasts with --pid"
                .into()
        });
    }
    let owner = owner.id;
    signals::catch_ending();
    let caller = match background::split()? {
        Side::Caller(exit) => return Ok(exit),
        Side::Worker(caller) => caller,
    };
    match turn::wait_for_turns(wanted, &mut Role::Agent(owner)) {
        Ok(turns) => hold(wanted, turns, owner, &caller),
        Err(no_turn) => no_turn.exit(wanted),
    }
}

fn hold(wanted: &Wanted, turns: Turns, owner: Id, caller: &Caller) -> Result<Exit, Failure> {
    // From here on only its owner's end or `release` ends the turn, whatever the owner is sent.
    Set::all().block_exactly();
    if let Some(signal) = signals::caught().or((!caller.commit()).then_some(signals::SIGTERM)) {
        return Ok(Exit::Signal(signal));
    }
    if turns.recovered {
        wanted.say(Verbosity::Normal, || {
            "an exclusive holder died, and its work may be unfinished".into()
        });
    }
    if let Some(variable) = &wanted.slot_variable {
        output::print(format!("export {variable}={}\n", text::slots(&turns.slots)).as_bytes())?;
    }
    let failed = |error| Failure::system("leave a process to hold the turn", error);
    let watch = std::thread::Builder::new();
    let (start, started) = std::sync::mpsc::channel();
    let die_with_owner = move || {
        if started.recv().is_ok() {
            while !owner.wait(Duration::MAX) {}
            // The turn is not given back, so this is a death.
            process::exit_at_once(0);
        }
    };
    watch.spawn(die_with_owner).map_err(failed)?;
    process::detach_as(&ours::agent_name(owner.pid));
    let _ = std::env::set_current_dir("/");
    descriptors::let_go_of_all_but(&turn::files(&turns.held)).map_err(failed)?;
    // The thread opens descriptors, so it starts after the line above.
    let _ = start.send(());
    caller.dismiss();
    while Set::of(&[ours::RELEASE])
        .wait_timeout(Duration::MAX)
        .is_none()
    {}
    turns.release(Work::Succeeded)?;
    Ok(Exit::SUCCESS)
}

pub fn release(name: &OsStr, pid: Option<Pid>) -> Result<Exit, Failure> {
    ours::require_process_table("release")?;
    let status = taketurns::status(name);
    let path = match &status {
        Ok(status) => status.path.clone(),
        Err(_) => name::path(name),
    };
    let agent_of = |owner: Id| {
        let mut agents = ours::agents_of(owner).into_iter();
        Some((owner, agents.find(|agent| agent.has_opened(&path))?.id))
    };
    // A shell may become the last command of its script, which is then the owner itself.
    let itself = pid
        .is_none()
        .then(|| Process::read(process::getpid()))
        .flatten();
    let found = match itself.and_then(|me| agent_of(me.id)) {
        Some(found) => Ok(found),
        None => owner::find(pid).map(|owner| agent_of(owner.id).ok_or(owner.id))?,
    };
    let (owner, agent) = found.map_err(|owner| nothing_to_release(name, owner))?;
    let is_owners = |holder: &taketurns::Participant| holder.pid == Some(owner.number());
    if !status.is_ok_and(|status| status.holders.iter().any(is_owners)) {
        output::say_of(name, turn::REMOVED_DURING_TURN);
    }
    if !agent.signal(ours::RELEASE) {
        return Err(nothing_to_release(name, owner));
    }
    agent.signal(signals::SIGCONT);
    while !agent.wait(Duration::MAX) {}
    Ok(Exit::SUCCESS)
}

fn nothing_to_release(name: &OsStr, owner: Id) -> Failure {
    let message = format_args!(
        "gate {name:?}: process {} holds no turn from `taketurns acquire`; release a turn once, \
         as the account that took it, and in a subshell or a pipeline pass `--pid $$` to both",
        owner.number()
    );
    Failure::new(exit::USAGE, message)
}
