//! A scenario at an untyped gate, and what must hold once its victim is killed or stopped.

use std::path::PathBuf;
use std::time::Duration;

use crate::audit::audit;
use crate::ledger::WIDEST;
use crate::support::{DEADLINE, eventually};
use taketurns::{ErrorKind, Gate, Mode, Request, Status};

use super::claims;
use super::others::{GRACE, Others};
use super::script::{Actor, DOOMED, VICTIM, WIDTH, request};
use super::trace::{self, Tracee};
use super::trial::{Fate, Scenario, Trial};

/// A name, a setting (see [`Run::set`]), and the victim's operation (see [`Actor`]).
pub struct Case(pub &'static str, pub &'static str, pub &'static str);

impl Case {
    fn setting(&self) -> impl Iterator<Item = (&'static str, &'static str)> {
        let clauses = self.1.split_terminator("; ");
        clauses.map(|clause| clause.split_once(' ').unwrap_or((clause, "")))
    }

    fn clause(&self, wanted: &str) -> Option<&'static str> {
        let mut setting = self.setting();
        setting.find_map(|(clause, words)| (clause == wanted).then_some(words))
    }
}

impl Scenario for Case {
    fn name(&self) -> &'static str {
        self.0
    }

    fn act(&self, file: PathBuf) {
        let mut actor = Actor::new(file, VICTIM);
        if self.clause("unopened").is_none() {
            actor.perform("open");
        }
        actor.perform(self.clause("victim").unwrap_or(""));
        trace::begin();
        actor.perform(self.2);
        trace::end();
    }

    fn check(&self, trial: &Trial) {
        let mut run = Run {
            case: self,
            trial,
            others: Others::new(trial),
            gate: None,
            dead_holders: 0,
        };
        let mut victim = run.set();
        let mut sleeps: usize = self
            .clause("sleeps")
            .map_or(0, |sleeps| sleeps.parse().unwrap());
        trial.advance(&mut victim, || match sleeps {
            0 => run.others.holders.clear(),
            _ => sleeps -= 1,
        });
        let seen = run.observe();
        let recovered = match trial.fate {
            Fate::Killed => run.kill(victim, seen),
            Fate::Stopped => run.stop(victim, seen),
        };
        run.finish(recovered);
    }
}

struct Run<'a> {
    case: &'a Case,
    trial: &'a Trial,
    others: Others<'a>,
    gate: Option<Gate>,
    dead_holders: u64,
}

/// The turns that `pid` is listed with.
fn holdings(status: Option<&Status>, pid: u32) -> Vec<Mode> {
    let holders = status.iter().flat_map(|status| &status.holders);
    let turns = holders.filter(|holder| holder.pid == Some(pid));
    turns.map(|holder| holder.mode).collect()
}

impl Run<'_> {
    /// The checker's own handle, opened on first use.
    fn gate(&mut self) -> Gate {
        let open = || Gate::options().width(WIDTH).open(self.trial.file());
        self.gate.get_or_insert_with(|| open().unwrap()).clone()
    }

    /// Follows the case's clauses, which semicolons separate, and returns the victim.
    fn set(&mut self) -> Tracee {
        let mut victim = None;
        let mut doomed = Vec::new();
        if self.case.clause("unopened").is_none() {
            self.gate();
        }
        for (clause, words) in self.case.setting() {
            let (count, word) = words.split_once('*').unwrap_or(("1", words));
            let times = || 0..count.parse::<usize>().unwrap();
            match clause {
                // The victim arrives, and performs these acts before its operation.
                "victim" => victim = Some(self.trial.victim()),
                // A process that performs these acts, and is killed once the setting is complete.
                "dead" => doomed.extend(times().map(|_| self.trial.spawn("dead", word))),
                "holder" => times().for_each(|_| {
                    let gate = self.gate();
                    let visit = self.others.visit(gate.acquire(request(word)).unwrap());
                    self.others.holders.push(visit);
                }),
                "waiter" | "task" => {
                    self.others.queue(&self.others.open(), word);
                    self.others.attend(clause == "task");
                }
                // A ticket that is not polled until after the cut.
                "idle" => times().for_each(|_| {
                    let gate = self.gate();
                    self.others.queue(&gate, word);
                }),
                "release" => self.others.holders.clear(),
                "width" => self
                    .others
                    .ledger
                    .resize(&self.gate(), word.parse().unwrap()),
                // The front is pinged, and lets its grace period go by.
                "overdue" => {
                    self.gate().try_acquire(Request::shared()).unwrap_err();
                    std::thread::sleep(GRACE + Duration::from_millis(5));
                }
                "empty" => std::fs::write(self.trial.file(), "").unwrap(),
                "made" => drop(self.gate()),
                // Nobody has the gate open: the victim opens it, or removes it.
                "unopened" => {}
                // The holders release when the victim sleeps for the first time, or after `sleeps`.
                "sleeps" => {}
                // What the checker holds when a stopped victim resumes; `x` unless given.
                "rival" => {}
                // The checker tries to remove the gate after the cut.
                "remover" => {}
                _ => panic!("unknown clause {clause:?}"),
            }
        }
        let victim = victim.unwrap_or_else(|| self.trial.victim());
        self.others.ledger.doom(DOOMED);
        for mut process in doomed {
            let status = taketurns::status(self.trial.file()).ok();
            self.dead_holders += holdings(status.as_ref(), process.pid()).len() as u64;
            process.kill();
        }
        if self.case.clause("unopened").is_some() {
            self.gate = None;
        }
        victim
    }

    /// To an observer there is a whole gate, with a width that somebody gave it, or none yet.
    fn observe(&self) -> Option<Status> {
        let file = self.trial.file();
        let status = match taketurns::status(&file) {
            Ok(status) => status,
            Err(error) => {
                let absent = match error.kind() {
                    ErrorKind::NotAGate => file.metadata().unwrap().len() == 0,
                    kind => kind == ErrorKind::NotFound,
                };
                assert!(absent && self.gate.is_none(), "{error}");
                return None;
            }
        };
        assert!(self.others.ledger.allows(status.width), "{status:?}");
        Some(status)
    }

    fn try_to_remove(&self) {
        if self.case.clause("remover").is_some() {
            let refusal = taketurns::remove(self.trial.file()).err();
            let kinds = [ErrorKind::InUse, ErrorKind::NotFound, ErrorKind::NotAGate];
            assert!(refusal.is_none_or(|error| kinds.contains(&error.kind())));
        }
    }

    /// Returns whether later turns should be recovered.
    fn kill(&mut self, mut victim: Tracee, seen: Option<Status>) -> bool {
        let held = holdings(seen.as_ref(), victim.pid());
        self.dead_holders += held.len() as u64;
        self.others.ledger.doom(VICTIM);
        victim.kill();
        self.try_to_remove();

        let gate = self.gate();
        let status = gate.status();
        let mut listed = status.holders.iter().chain(&status.waiters);
        assert!(
            listed.all(|user| user.pid != Some(victim.pid())),
            "{status:?}"
        );
        self.others.attend(false);
        self.others.serve(&[], gate.width());
        if !self.others.holders.is_empty() {
            // Reclaiming the victim's turns must not free those of live holders. The ledger would
            // show that.
            for word in ["x", "s", "1", "2"] {
                let _ = gate
                    .try_acquire(request(word))
                    .map(|turn| self.others.visit(turn));
            }
        }
        self.others.holders.clear();
        self.others.serve(&[], gate.width());
        let removed = self.case.clause("remover").is_some();
        !removed && (seen.is_some_and(|status| status.recovered) || held.contains(&Mode::Exclusive))
    }

    /// Returns whether later turns should be recovered.
    fn stop(&mut self, mut victim: Tracee, seen: Option<Status>) -> bool {
        let pid = Some(victim.pid());
        let held = holdings(seen.as_ref(), victim.pid());
        let in_line =
            seen.is_some_and(|status| status.waiters.iter().any(|waiter| waiter.pid == pid));
        self.try_to_remove();
        if self.gate.is_none() {
            match Gate::options().width(WIDTH).open(self.trial.file()) {
                // A remover that is stopped with the file locked is the one thing that bars an open.
                Err(error) if error.kind() == ErrorKind::Busy && self.case.2 == "remove" => {
                    victim.resume();
                    eventually("the victim finishes", || victim.has_finished());
                    return false;
                }
                gate => self.gate = Some(gate.unwrap()),
            }
        }

        let gate = self.gate();
        let claims = claims::of(victim.pid(), &self.trial.file());
        self.others.attend(false);
        if !in_line {
            self.others.serve(&claims, gate.width());
        }
        self.others.holders.clear();
        self.others.serve(&claims, gate.width());

        // The victim resumes with all that it has read out of date, and a rival inside.
        let rival = request(self.case.clause("rival").unwrap_or("x"));
        let patience = match (claims.is_empty(), self.others.has_waiters()) {
            (true, _) => DEADLINE,
            (false, true) => GRACE + GRACE / 4,
            (false, false) => Duration::from_millis(3),
        };
        let rival = match gate.acquire_timeout(rival, patience) {
            Err(error) if error.kind() == ErrorKind::TimedOut && !claims.is_empty() => None,
            turn => Some(self.others.visit(turn.unwrap())),
        };
        let still = holdings(Some(&gate.status()), victim.pid());
        assert_eq!(still, held, "the victim was robbed");
        self.others.queue(&gate, "x");
        self.others.attend(false);
        victim.resume();
        if rival.is_some() {
            eventually("the victim finishes or waits", || {
                let waiters = gate.status().waiters;
                victim.has_finished()
                    || waiters
                        .iter()
                        .any(|waiter| waiter.pid == pid && !waiter.passed)
            });
        }
        drop(rival);
        eventually("the victim finishes", || victim.has_finished());
        self.others.serve(&[], gate.width());
        self.others.ledger.is_torn()
    }

    fn finish(mut self, recovered: bool) {
        let (gate, ledger) = (self.gate(), self.others.ledger);
        assert!(ledger.allows(gate.width()) && !gate.is_removed());
        let resized = ["resize", "state"]
            .iter()
            .any(|act| self.case.2.contains(act));
        let (narrowest, widest) = if resized { (0, WIDEST) } else { (WIDTH, WIDTH) };
        if self.others.has_waiters() || gate.width() == 0 {
            ledger.resize(&gate, WIDTH);
            self.others.serve(&[], WIDTH);
        }
        self.others.check_order(narrowest, widest);
        audit(&gate);

        let status = gate.status();
        assert_eq!(status.recovered, recovered, "the report of a death");
        assert!(recovered || !ledger.is_torn(), "a death was not reported");
        // A process killed between reclaiming a turn and counting it leaves one death uncounted.
        let reclaims = self.trial.fate == Fate::Killed && self.case.clause("dead").is_some();
        let least = self.dead_holders.saturating_sub(reclaims.into());
        if self.case.clause("remover").is_none() {
            assert!(
                (least..=self.dead_holders).contains(&status.deaths),
                "{status:?}"
            );
        }
        assert_eq!(ledger.faults(), 0);

        let (file, directory) = (self.trial.file(), self.trial.scratch.root());
        drop((gate, self.gate, self.others));
        // A helper thread, or a child being spawned, may have the file for a moment more.
        eventually("the gate is removed", || taketurns::remove(&file).is_ok());
        assert_eq!(directory.read_dir().unwrap().count(), 1, "a file is left");
    }
}
