//! What `top` is looking at, and what the keys do to it.

use std::ffi::{OsStr, OsString};
use std::thread::{self, JoinHandle};

use ratatui::crossterm::event::{KeyCode, KeyEvent, KeyModifiers};
use taketurns_client::{Gate, Participant, Status, Survey, require_local};

use crate::cancel::{self, Targets};
use crate::exit::{Exit, Failure};
use crate::sys::{Pid, signals};
use crate::values::Resize;
use crate::{manage, text};

#[derive(Default)]
pub struct Top {
    /// The gate, if it is remote, so that every look shares one connection and login.
    pub remote: Option<Gate>,
    pub gates: Vec<Status>,
    /// Why a gate could not be read, at the last look.
    pub problem: Option<String>,
    /// Why the last key failed.
    pub complaint: Option<String>,
    /// By name, so that a key never resizes a neighbour that has moved into its row.
    pub chosen: Option<OsString>,
    /// How many of the chosen gate's rows are scrolled off, and how many fit.
    pub scroll: usize,
    pub page: usize,
    /// What the next key confirms or declines.
    pub question: Option<Question>,
    /// The pid of the chosen gate's holder or waiter that the user has moved to.
    pub job: Option<u32>,
    /// Cancellations that may take until the end of their grace time.
    pub cancelling: Vec<JoinHandle<Result<(), Failure>>>,
    pub colourful: bool,
}

/// An action that is taken only if the user says yes.
pub enum Question {
    Pause(OsString),
    /// A job as people call it, and as it was found when the question was put.
    Cancel(String, Targets),
}

impl Question {
    pub fn text(&self) -> String {
        match self {
            Self::Pause(name) => format!(
                "Pause {}? No job gets a permit until it is widened. y/n",
                text::escape(name)
            ),
            Self::Cancel(job, _) => format!("Cancel {job}? y/n"),
        }
    }
}

impl Top {
    pub fn look(&mut self, name: Option<&OsStr>) {
        let found = match &self.remote {
            Some(gate) => gate.status().map(|status| (vec![status], Vec::new())),
            None => Survey::of(name).map(|survey| (survey.gates, survey.problems)),
        };
        let problems;
        (self.gates, problems) = found.unwrap_or_else(|error| (Vec::new(), vec![error]));
        self.problem = problems.first().map(ToString::to_string);
        if self.chosen_row().is_none() {
            self.choose(0);
        }
        if let Some(index) = self.cancelling.iter().position(JoinHandle::is_finished)
            && let Ok(Err(failure)) = self.cancelling.swap_remove(index).join()
        {
            self.complaint = Some(failure.message);
        }
    }

    pub fn chosen_row(&self) -> Option<usize> {
        let chosen = self.chosen.as_ref()?;
        self.gates.iter().position(|gate| gate.name == *chosen)
    }

    fn choose(&mut self, row: usize) {
        let gate = self.gates.get(row).or(self.gates.last());
        self.chosen = gate.map(|gate| gate.name.clone());
        (self.scroll, self.job) = (0, None);
    }

    /// The chosen gate's holders and then its waiters, as they are shown.
    fn jobs(&self) -> impl Iterator<Item = &Participant> {
        let gate = self.chosen_row().map(|row| &self.gates[row]);
        gate.into_iter()
            .flat_map(|gate| gate.holders.iter().chain(&gate.waiters))
    }

    /// Where the job that the user has moved to is among them.
    pub fn job_row(&self) -> Option<usize> {
        self.jobs()
            .position(|job| job.pid.is_some() && job.pid == self.job)
    }

    /// Moves to the next or the previous process that has a pid, and scrolls to it.
    fn choose_job(&mut self, forwards: bool) {
        let mut pids: Vec<_> = self.jobs().filter_map(|job| job.pid).collect();
        let mut seen = std::collections::HashSet::new();
        pids.retain(|&pid| seen.insert(pid));
        let next = match pids.iter().position(|&pid| Some(pid) == self.job) {
            Some(index) if forwards => index + 1,
            Some(index) => index.saturating_sub(1),
            None => 0,
        };
        self.job = pids.get(next).or(pids.last()).copied();
        if let Some(row) = self.job_row() {
            self.scroll = self
                .scroll
                .max((row + 1).saturating_sub(self.page))
                .min(row);
        }
    }

    fn ask_to_cancel(&mut self) -> Result<Question, String> {
        if self.job.is_none() {
            self.choose_job(true);
        }
        let job = self.job_row().and_then(|row| self.jobs().nth(row));
        let pid = self.job.and_then(|pid| Pid::from_raw(pid as i32));
        let (Some(row), Some(job), Some(pid)) = (self.chosen_row(), job, pid) else {
            return Err("no job is chosen; choose one with ← and →".into());
        };
        let gate = &self.gates[row];
        require_local(&gate.name, "cancel", cancel::ON_ANOTHER_HOST)
            .map_err(|error| error.to_string())?;
        let targets = Targets::named(gate, &[pid]).map_err(|failure| failure.message)?;
        Ok(Question::Cancel(text::participant(job), targets))
    }

    pub fn press(&mut self, key: KeyEvent) -> Option<Exit> {
        use KeyCode::{Char, Down, Esc, Left, PageDown, PageUp, Right, Up};
        self.complaint = None;
        let (row, question) = (self.chosen_row().unwrap_or(0), self.question.take());
        match (key.code, key.modifiers.contains(KeyModifiers::CONTROL)) {
            (Char('c'), true) => return Some(Exit::Signal(signals::SIGINT)),
            (Char('z'), true) => return Some(Exit::Signal(signals::SIGTSTP)),
            (_, true) => {}
            (Char('y' | 'Y'), _) => question.into_iter().for_each(|asked| self.confirm(asked)),
            _ if question.is_some() => {}
            (Char('q') | Esc, _) => return Some(Exit::SUCCESS),
            (Char('k') | Up, _) => self.choose(row.saturating_sub(1)),
            (Char('j') | Down, _) => self.choose(row + 1),
            (Char('h') | Left, _) => self.choose_job(false),
            (Char('l') | Right, _) => self.choose_job(true),
            (Char('c'), _) => match self.ask_to_cancel() {
                Ok(question) => self.question = Some(question),
                Err(complaint) => self.complaint = Some(complaint),
            },
            (Char('+' | '='), _) => self.resize_chosen(1),
            (Char('-'), _) => self.resize_chosen(-1),
            (PageUp, _) => self.scroll = self.scroll.saturating_sub(self.page),
            (PageDown, _) => self.scroll += self.page,
            _ => {}
        }
        None
    }

    fn resize_chosen(&mut self, change: i64) {
        let Some(name) = self.chosen.clone() else {
            return;
        };
        // Read afresh, since several keys can come between two looks.
        let read = || (self.remote.as_ref()).map_or_else(|| taketurns::status(&name), Gate::status);
        if change < 0 && read().is_ok_and(|gate| gate.width == 1) {
            self.question = Some(Question::Pause(name));
        } else {
            self.resize(&name, Resize::By(change));
        }
    }

    fn confirm(&mut self, question: Question) {
        match question {
            Question::Pause(name) => self.resize(&name, Resize::To(0)),
            Question::Cancel(_, targets) => {
                let end = move || targets.end(cancel::DEFAULT_GRACE);
                self.cancelling.push(thread::spawn(end));
            }
        }
    }

    fn resize(&mut self, name: &OsStr, to: Resize) {
        self.complaint = manage::resize(name, to)
            .err()
            .map(|failure| failure.message);
    }
}
