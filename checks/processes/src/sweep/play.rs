//! A scenario at an untyped gate, and what must hold once its victim is killed or stopped.

use std::path::PathBuf;
use std::time::Duration;

use crate::audit;
use crate::ledger::WIDEST;
use crate::support::{DEADLINE, eventually};
use taketurns::{ErrorKind, Gate, Mode, Request, Status};

use super::claims;
use super::scene::{GRACE, Scene};
use super::script::{Actor, GHOST, VICTIM, WIDTH, request};
use super::trace::{self, Tracee};
use super::trial::{Fate, Scenario, Trial};

/// A name, a setting (see [`Stage::set`]), and the victim's operation (see [`Actor`]).
pub struct Play(pub &'static str, pub &'static str, pub &'static str);

impl Play {
    fn setting(&self) -> impl Iterator<Item = (&'static str, &'static str)> {
        let cues = self.1.split_terminator("; ");
        cues.map(|cue| cue.split_once(' ').unwrap_or((cue, "")))
    }

    fn cue(&self, wanted: &str) -> Option<&'static str> {
        let mut setting = self.setting();
        setting.find_map(|(cue, words)| (cue == wanted).then_some(words))
    }
}

impl Scenario for Play {
    fn name(&self) -> &'static str {
        self.0
    }

    fn act(&self, file: PathBuf) {
        let mut actor = Actor::new(file, VICTIM);
        if self.cue("unopened").is_none() {
            actor.perform("open");
        }
        actor.perform(self.cue("victim").unwrap_or(""));
        trace::begin();
        actor.perform(self.2);
        trace::end();
    }

    fn check(&self, trial: &Trial) {
        let mut stage = Stage {
            play: self,
            trial,
            scene: Scene::new(trial),
            gate: None,
            dead_holders: 0,
        };
        let mut victim = stage.set();
        let mut naps: usize = self.cue("naps").map_or(0, |naps| naps.parse().unwrap());
        trial.advance(&mut victim, || match naps {
            0 => stage.scene.holders.clear(),
            _ => naps -= 1,
        });
        let seen = stage.observe();
        let recovered = match trial.fate {
            Fate::Killed => stage.kill(victim, seen),
            Fate::Stopped => stage.stop(victim, seen),
        };
        stage.finish(recovered);
    }
}

struct Stage<'a> {
    play: &'a Play,
    trial: &'a Trial,
    scene: Scene<'a>,
    gate: Option<Gate>,
    dead_holders: u64,
}

/// The turns that `pid` is listed with.
fn holdings(status: Option<&Status>, pid: u32) -> Vec<Mode> {
    let holders = status.iter().flat_map(|it| &it.holders);
    let its = holders.filter(|it| it.pid == Some(pid));
    its.map(|it| it.mode).collect()
}

impl Stage<'_> {
    /// The checker's own handle, opened on first use.
    fn gate(&mut self) -> Gate {
        let open = || Gate::options().width(WIDTH).open(self.trial.file());
        self.gate.get_or_insert_with(|| open().unwrap()).clone()
    }

    /// Follows the play's cues, which semicolons separate, and returns the victim.
    fn set(&mut self) -> Tracee {
        let mut victim = None;
        let mut ghosts = Vec::new();
        if self.play.cue("unopened").is_none() {
            self.gate();
        }
        for (cue, words) in self.play.setting() {
            let (count, word) = words.split_once('*').unwrap_or(("1", words));
            let times = || 0..count.parse::<usize>().unwrap();
            match cue {
                // The victim arrives, and performs these acts before its operation.
                "victim" => victim = Some(self.trial.victim()),
                // A process that performs these acts, and is killed once the scene is set.
                "ghost" => ghosts.extend(times().map(|_| self.trial.spawn("ghost", word))),
                "holder" => times().for_each(|_| {
                    let gate = self.gate();
                    let visit = self.scene.visit(gate.acquire(request(word)).unwrap());
                    self.scene.holders.push(visit);
                }),
                "waiter" | "task" => {
                    self.scene.queue(&self.scene.open(), word);
                    self.scene.attend(cue == "task");
                }
                // A ticket that is not polled until after the cut.
                "idle" => times().for_each(|_| {
                    let gate = self.gate();
                    self.scene.queue(&gate, word);
                }),
                "release" => self.scene.holders.clear(),
                "width" => self
                    .scene
                    .ledger
                    .resize(&self.gate(), word.parse().unwrap()),
                // The front is called, and lets its grace period go by.
                "overdue" => {
                    self.gate().try_acquire(Request::shared()).unwrap_err();
                    std::thread::sleep(GRACE + Duration::from_millis(5));
                }
                "empty" => std::fs::write(self.trial.file(), "").unwrap(),
                "made" => drop(self.gate()),
                // Nobody has the gate open: the victim opens it, or removes it.
                "unopened" => {}
                // The holders release when the victim sleeps for the first time, or after `naps`.
                "naps" => {}
                // What the checker holds when a stopped victim resumes; `x` unless given.
                "rival" => {}
                // The checker tries to remove the gate after the cut.
                "remover" => {}
                _ => panic!("unknown cue {cue:?}"),
            }
        }
        let victim = victim.unwrap_or_else(|| self.trial.victim());
        self.scene.ledger.doom(GHOST);
        for mut ghost in ghosts {
            let status = taketurns::status(self.trial.file()).ok();
            self.dead_holders += holdings(status.as_ref(), ghost.pid()).len() as u64;
            ghost.kill();
        }
        if self.play.cue("unopened").is_some() {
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
        assert!(self.scene.ledger.allows(status.width), "{status:?}");
        Some(status)
    }

    fn try_to_remove(&self) {
        if self.play.cue("remover").is_some() {
            let refusal = taketurns::remove(self.trial.file()).err();
            let kinds = [ErrorKind::InUse, ErrorKind::NotFound, ErrorKind::NotAGate];
            assert!(refusal.is_none_or(|it| kinds.contains(&it.kind())));
        }
    }

    /// Returns whether later turns should be recovered.
    fn kill(&mut self, mut victim: Tracee, seen: Option<Status>) -> bool {
        let held = holdings(seen.as_ref(), victim.pid());
        self.dead_holders += held.len() as u64;
        self.scene.ledger.doom(VICTIM);
        victim.kill();
        self.try_to_remove();

        let gate = self.gate();
        let status = gate.status();
        let mut listed = status.holders.iter().chain(&status.waiters);
        assert!(listed.all(|it| it.pid != Some(victim.pid())), "{status:?}");
        self.scene.attend(false);
        self.scene.serve(&[], gate.width());
        if !self.scene.holders.is_empty() {
            // Burying the victim must not take the living along: the ledger would show it.
            for word in ["x", "s", "1", "2"] {
                let _ = gate
                    .try_acquire(request(word))
                    .map(|it| self.scene.visit(it));
            }
        }
        self.scene.holders.clear();
        self.scene.serve(&[], gate.width());
        let removed = self.play.cue("remover").is_some();
        !removed && (seen.is_some_and(|it| it.recovered) || held.contains(&Mode::Exclusive))
    }

    /// Returns whether later turns should be recovered.
    fn stop(&mut self, mut victim: Tracee, seen: Option<Status>) -> bool {
        let pid = Some(victim.pid());
        let held = holdings(seen.as_ref(), victim.pid());
        let in_line = seen.is_some_and(|it| it.waiters.iter().any(|it| it.pid == pid));
        self.try_to_remove();
        if self.gate.is_none() {
            match Gate::options().width(WIDTH).open(self.trial.file()) {
                // A remover that is stopped with the file locked is the one thing that bars an open.
                Err(error) if error.kind() == ErrorKind::Busy && self.play.2 == "remove" => {
                    victim.resume();
                    eventually("the victim finishes", || victim.has_finished());
                    return false;
                }
                gate => self.gate = Some(gate.unwrap()),
            }
        }

        let gate = self.gate();
        let claims = claims::of(victim.pid(), &self.trial.file());
        self.scene.attend(false);
        if !in_line {
            self.scene.serve(&claims, gate.width());
        }
        self.scene.holders.clear();
        self.scene.serve(&claims, gate.width());

        // The victim resumes with all that it has read out of date, and a rival inside.
        let rival = request(self.play.cue("rival").unwrap_or("x"));
        let patience = match (claims.is_empty(), self.scene.has_waiters()) {
            (true, _) => DEADLINE,
            (false, true) => GRACE + GRACE / 4,
            (false, false) => Duration::from_millis(3),
        };
        let rival = match gate.acquire_timeout(rival, patience) {
            Err(error) if error.kind() == ErrorKind::TimedOut && !claims.is_empty() => None,
            turn => Some(self.scene.visit(turn.unwrap())),
        };
        let still = holdings(Some(&gate.status()), victim.pid());
        assert_eq!(still, held, "the victim was robbed");
        self.scene.queue(&gate, "x");
        self.scene.attend(false);
        victim.resume();
        if rival.is_some() {
            eventually("the victim finishes or waits", || {
                let waiters = gate.status().waiters;
                victim.has_finished() || waiters.iter().any(|it| it.pid == pid && !it.passed)
            });
        }
        drop(rival);
        eventually("the victim finishes", || victim.has_finished());
        self.scene.serve(&[], gate.width());
        self.scene.ledger.is_torn()
    }

    fn finish(mut self, recovered: bool) {
        let (gate, ledger) = (self.gate(), self.scene.ledger);
        assert!(ledger.allows(gate.width()) && !gate.is_removed());
        let resized = ["resize", "state"]
            .iter()
            .any(|it| self.play.2.contains(it));
        let (narrowest, widest) = if resized { (0, WIDEST) } else { (WIDTH, WIDTH) };
        if self.scene.has_waiters() || gate.width() == 0 {
            ledger.resize(&gate, WIDTH);
            self.scene.serve(&[], WIDTH);
        }
        self.scene.check_order(narrowest, widest);
        audit(&gate);

        let status = gate.status();
        assert_eq!(status.recovered, recovered, "the report of a death");
        assert!(recovered || !ledger.is_torn(), "a death was not reported");
        // A burier that is killed between the burial and the count leaves one death uncounted.
        let buries = self.trial.fate == Fate::Killed && self.play.cue("ghost").is_some();
        let least = self.dead_holders.saturating_sub(buries.into());
        if self.play.cue("remover").is_none() {
            assert!(
                (least..=self.dead_holders).contains(&status.deaths),
                "{status:?}"
            );
        }
        assert_eq!(ledger.faults(), 0);

        let (file, directory) = (self.trial.file(), self.trial.scratch.root());
        drop((gate, self.gate, self.scene));
        // A helper thread, or a child being spawned, may have the file for a moment more.
        eventually("the gate is removed", || taketurns::remove(&file).is_ok());
        assert_eq!(directory.read_dir().unwrap().count(), 1, "a file is left");
    }
}
