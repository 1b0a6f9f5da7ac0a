//! Following a job from the start of its command until its turn may be given back.
//!
//! | The command | The turn lasts for |
//! |---|---|
//! | succeeds | nothing else, so it may leave a daemon |
//! | fails | the processes that it has left in its session |
//! | is cut short, or was cancelled | every process of the job |

use std::collections::HashSet;
use std::ffi::c_int;
use std::time::{Duration, Instant};

use super::command::Started;
use super::deadline::{self, Deadline};
use super::ending::Ending;
use super::keeper::Keeper;
use super::stuck::is_stuck;
use super::tree::Tree;
use crate::exit::Exit;
use crate::ours::{self, KILL_JOB};
use crate::relay::{Event, Relay};
use crate::sys::Pid;
use crate::sys::process::{self, ADOPTS_ORPHANS, shares_group};
use crate::sys::process_table::{self, Id, Process};
use crate::sys::signals::{self, Delivery, SIGINT, SIGKILL, SIGQUIT, SIGTERM};
use crate::text;
use crate::turn::{Held, Verbosity, Wanted};

/// The pause before the first look at the job and its gates. Each is twice as long as the last.
const FIRST_PAUSE: Duration = Duration::from_millis(10);
/// Adopting an orphan raises no signal, and nor does the end of one that was not adopted.
const LONGEST_PAUSE: Duration = Duration::from_millis(if ADOPTS_ORPHANS { 1000 } else { 200 });
/// How long the rest of a job may take before the user is told what the wait is for.
const SILENT_WAIT: Duration = Duration::from_secs(1);

pub struct Supervisor<'a> {
    wanted: &'a Wanted,
    held: &'a mut [Held],
    relay: Relay,
    tree: Tree,
    child: Pid,
    keeper: Option<Keeper>,
    /// The last signal that asked the job to end.
    cancel: Option<Cancel>,
    /// The processes that have been sent it.
    signalled: HashSet<Id>,
    /// Whether the job is being ended at its deadline.
    is_overdue: bool,
    /// Whether the user has been told which processes keep the turn, and how to end them.
    has_named_rest: bool,
}

#[derive(Clone, Copy)]
struct Cancel {
    signal: c_int,
    /// Whether the terminal has sent it to the whole process group.
    reached_group: bool,
    /// Whether it is meant for processes that ignore the keyboard too.
    insists: bool,
}

impl<'a> Supervisor<'a> {
    /// Returns when the turns may be given back.
    pub fn follow(
        wanted: &'a Wanted,
        held: &'a mut [Held],
        relay: Relay,
        (child, keeper, tree): Started,
    ) -> Ending {
        let mut this = Self {
            wanted,
            held,
            relay,
            tree,
            child,
            keeper,
            cancel: None,
            signalled: HashSet::new(),
            is_overdue: false,
            has_named_rest: false,
        };
        let exit = this.follow_command();
        // The command may have answered a signal to the group before this process took its own.
        while let Some(delivery) = this.relay.take_ending(Duration::ZERO) {
            if delivery.cancels() && delivery.sender != Some(child) {
                this.note_cancel(delivery);
            }
        }
        let ending = this.ending(exit);
        if ending.failure().is_some() || ending.was_overdue {
            this.follow_the_rest(exit);
        }
        let ending = this.ending(exit);
        this.replace_keeper(None);
        ending
    }

    fn ending(&mut self, exit: Exit) -> Ending {
        self.hear_keeper();
        Ending {
            exit,
            was_cancelled: self.cancel.is_some(),
            was_overdue: self.is_overdue,
        }
    }

    fn follow_command(&mut self) -> Exit {
        let (mut due, mut pause) = (Instant::now() + FIRST_PAUSE, FIRST_PAUSE);
        loop {
            let left = due.saturating_duration_since(Instant::now());
            match self.relay.next(Some(self.child), left) {
                Event::Ended(pid, exit) if pid == self.child => return exit,
                Event::Ended(pid, _) => self.note_reaped(pid),
                Event::Signal(delivery) if delivery.signal == KILL_JOB => {
                    self.note_cancel(delivery);
                    // Listed first, while they still have their parents.
                    let members = self.tree.members();
                    signals::send(self.child, SIGKILL);
                    members.iter().for_each(|member| member.ask_to_end(SIGKILL));
                }
                Event::Signal(delivery) if delivery.cancels() => self.cancel_command(delivery),
                Event::Signal(delivery) => self.relay.pass_on(delivery, self.child),
                Event::TimedOut => {}
            }
            if Instant::now() >= due {
                self.tree.track();
                pause = self.look_after_turns(pause);
                due = Instant::now() + pause;
            }
        }
    }

    fn cancel_command(&mut self, delivery: Delivery) {
        if delivery.sender == Some(self.child) {
            return;
        }
        let cancel = self.note_cancel(delivery);
        // Listed before any is signalled, so that what they start to clean up is left alone.
        let members = self.tree.members();
        self.inform_keeper();
        self.relay.pass_on(delivery, self.child);
        let is_command = |member: &Process| member.id.pid == self.child;
        let (command, others): (Vec<_>, Vec<_>) = members.into_iter().partition(is_command);
        if command.iter().any(|member| member.is_stopped) {
            signals::send(self.child, signals::SIGCONT);
        }
        // A command may handle Ctrl-C and go on, with workers that it has put out of the terminal's
        // reach for that purpose. They get the signal only if they outlive it.
        if !cancel.reached_group {
            others
                .iter()
                .for_each(|member| member.ask_to_end(cancel.signal));
            self.signalled = process_table::ids(&others);
        }
    }

    /// Waits for the processes that the command has left.
    fn follow_the_rest(&mut self, exit: Exit) {
        let (began, mut pause) = (Instant::now(), FIRST_PAUSE);
        loop {
            let ending = self.ending(exit);
            let with_daemons = ending.was_cancelled || ending.is_cut_short();
            let mut members = self.tree.members();
            members.retain(|member| {
                with_daemons
                    || member.has_ended
                    || process::shares_session(member.id.pid, self.child)
            });
            if members.is_empty() {
                if !self.has_hidden_members(with_daemons) {
                    return;
                }
            } else if self.only_wait_for_this_turn(&members) {
                return;
            }
            if !self.has_named_rest && began.elapsed() >= SILENT_WAIT {
                self.has_named_rest = true;
                let rest = || describe_rest(&members, with_daemons);
                self.wanted.say(Verbosity::Normal, rest);
            }
            pause = self.look_after_turns(pause);
            self.signal_new_orphans(members);
            let mut timeout = pause;
            // Everything that is pending is taken before the next look, which reads every process.
            loop {
                match self.relay.next(None, timeout) {
                    Event::Ended(pid, _) => self.note_reaped(pid),
                    Event::Signal(sent) if sent.cancels() || sent.signal == KILL_JOB => {
                        self.note_cancel(sent);
                    }
                    Event::Signal(_) => {}
                    Event::TimedOut => break,
                }
                timeout = Duration::ZERO;
            }
        }
    }

    /// Whether the job has processes that the table does not show. This ends the keeper.
    fn has_hidden_members(&mut self, with_daemons: bool) -> bool {
        self.replace_keeper(None);
        self.tree.owns_every_child()
            && (process::has_children_in_group() || (with_daemons && process::has_children()))
    }

    fn only_wait_for_this_turn(&mut self, members: &[Process]) -> bool {
        // A remote gate may be slow to answer, while its deadline needs to be put off.
        let is_worth_asking = |held: &Held| {
            held.gate.local().is_some()
                || (held.turn.outage().is_none() && members.iter().any(ours::is_run))
        };
        let mut gates = Vec::new();
        for held in self.held.iter_mut() {
            if !held.check_removed() && is_worth_asking(held) {
                gates.extend(held.gate.status());
            }
        }
        is_stuck(&mut self.tree, members, gates)
    }

    /// What is done after each pause while the job lasts. Returns the next pause.
    fn look_after_turns(&mut self, last_pause: Duration) -> Duration {
        self.held
            .iter_mut()
            .for_each(|held| _ = held.check_removed());
        let needs_keeper = self.keeper.as_ref().is_none_or(|keeper| keeper.is_stand_in);
        if needs_keeper && !self.is_overdue && !self.held.is_empty() && !self.tree.known.is_empty()
        {
            // If this fails, it is tried again after the next pause.
            if let Ok(keeper) = Keeper::start(&mut self.tree, self.held, false) {
                self.replace_keeper(Some(keeper));
            }
        }
        self.inform_keeper();
        let Some(deadline) = Deadline::of(self.held) else {
            return LONGEST_PAUSE.min(2 * last_pause);
        };
        // The keeper does this too, unless it has been killed or stopped.
        if deadline.is_time_to_kill() || (self.is_overdue && self.keeper.is_none()) {
            for member in self
                .tree
                .members()
                .iter()
                .filter(|member| !member.has_ended)
            {
                self.is_overdue = true;
                member.ask_to_end(SIGKILL);
            }
        }
        deadline::LONGEST_SLEEP.min(2 * last_pause)
    }

    fn inform_keeper(&mut self) {
        if let Some(keeper) = &mut self.keeper {
            keeper.update(&self.tree.known, Deadline::of(self.held));
        }
    }

    fn hear_keeper(&mut self) {
        self.is_overdue |= self.keeper.as_mut().is_some_and(Keeper::found_job_overdue);
    }

    fn replace_keeper(&mut self, new: Option<Keeper>) {
        self.keeper.iter().for_each(Keeper::stop);
        self.hear_keeper();
        self.tree.keeper = new.as_ref().map(|keeper| keeper.pid);
        self.keeper = new;
    }

    fn note_reaped(&mut self, pid: Pid) {
        if self.tree.keeper == Some(pid) {
            self.hear_keeper();
            (self.keeper, self.tree.keeper) = (None, None);
        }
    }

    /// Sends the cancelling signal to orphans that have not had it, and to their descendants.
    fn signal_new_orphans(&mut self, members: Vec<Process>) {
        let Some(cancel) = self.cancel else { return };
        let pids: HashSet<_> = members.iter().map(|member| Some(member.id.pid)).collect();
        let is_new_orphan = |member: &Process| {
            !pids.contains(&member.parent) && !self.signalled.contains(&member.id)
        };
        for process in process_table::trees(members, is_new_orphan) {
            if !self.signalled.insert(process.id) {
                continue;
            }
            // A shell starts `work &` with the keyboard's signals ignored.
            let is_deaf =
                matches!(cancel.signal, SIGINT | SIGQUIT) && process.ignores(cancel.signal);
            if is_deaf && cancel.insists {
                process.ask_to_end(SIGTERM);
            } else if !(cancel.reached_group && shares_group(process.id.pid)) {
                process.ask_to_end(cancel.signal);
            }
        }
    }

    fn note_cancel(&mut self, delivery: Delivery) -> Cancel {
        self.signalled.clear();
        let is_being_killed = self.cancel.is_some_and(|last| last.signal == SIGKILL);
        *self.cancel.insert(Cancel {
            signal: match delivery.signal {
                KILL_JOB => SIGKILL,
                // Such as the `SIGTERM` of a second `cancel`.
                _ if is_being_killed => SIGKILL,
                signal => signal,
            },
            reached_group: self.relay.reached_group(delivery),
            insists: self.cancel.is_some() || self.has_named_rest,
        })
    }
}

fn describe_rest(members: &[Process], is_cut_short: bool) -> String {
    let name = |member: &Process| {
        format!(
            "{} (pid {})",
            text::escape(&member.name),
            member.id.number()
        )
    };
    let rest = match members {
        [] => "its other processes".into(),
        _ => text::first_few(members.iter().map(name)),
    };
    let end = if is_cut_short {
        "was cut short"
    } else {
        "failed"
    };
    format!(
        "the command {end}, and the job keeps its turn until the end of {rest}; \
         to end them, press Ctrl-C or signal them"
    )
}
