//! What `top` is looking at, and what the keys do to it.

use std::ffi::{OsStr, OsString};

use ratatui::crossterm::event::{KeyCode, KeyEvent, KeyModifiers};
use taketurns::Status;

use crate::exit::Exit;
use crate::status::survey::Survey;
use crate::values::Resize;
use crate::{manage, text};

#[derive(Default)]
pub struct Top {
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
    pub colourful: bool,
}

/// An action that is taken only if the user says yes.
pub enum Question {
    Pause(OsString),
}

impl Question {
    pub fn text(&self) -> String {
        match self {
            Self::Pause(name) => format!(
                "Pause {}? No job gets a permit until it is widened. y/n",
                text::escape(name)
            ),
        }
    }
}

impl Top {
    pub fn look(&mut self, name: Option<&OsStr>) {
        let survey = Survey::of(name).unwrap_or_else(|error| Survey {
            gates: Vec::new(),
            problems: vec![error],
        });
        self.gates = survey.gates;
        self.problem = survey.problems.first().map(ToString::to_string);
        if self.chosen_row().is_none() {
            self.choose(0);
        }
    }

    pub fn chosen_row(&self) -> Option<usize> {
        let chosen = self.chosen.as_ref()?;
        self.gates.iter().position(|gate| gate.name == *chosen)
    }

    fn choose(&mut self, row: usize) {
        let gate = self.gates.get(row).or(self.gates.last());
        self.chosen = gate.map(|gate| gate.name.clone());
        self.scroll = 0;
    }

    pub fn press(&mut self, key: KeyEvent) -> Option<Exit> {
        use KeyCode::{Char, Down, Esc, PageDown, PageUp, Up};
        self.complaint = None;
        let (row, question) = (self.chosen_row().unwrap_or(0), self.question.take());
        match (key.code, key.modifiers.contains(KeyModifiers::CONTROL)) {
            (Char('c'), true) => return Some(Exit::Signal(libc::SIGINT)),
            (Char('z'), true) => return Some(Exit::Signal(libc::SIGTSTP)),
            (_, true) => {}
            (Char('y' | 'Y'), _) => question.into_iter().for_each(|it| self.confirm(it)),
            _ if question.is_some() => {}
            (Char('q') | Esc, _) => return Some(Exit::SUCCESS),
            (Char('k') | Up, _) => self.choose(row.saturating_sub(1)),
            (Char('j') | Down, _) => self.choose(row + 1),
            (Char('+' | '='), _) => self.widen(),
            (Char('-'), _) => self.narrow(),
            (PageUp, _) => self.scroll = self.scroll.saturating_sub(self.page),
            (PageDown, _) => self.scroll += self.page,
            _ => {}
        }
        None
    }

    fn widen(&mut self) {
        if let Some(name) = self.chosen.clone() {
            self.resize(&name, Resize::By(1));
        }
    }

    fn narrow(&mut self) {
        let Some(name) = self.chosen.clone() else {
            return;
        };
        // Read afresh, since several keys can come between two looks.
        match taketurns::status(&name) {
            Ok(gate) if gate.width == 1 => self.question = Some(Question::Pause(name)),
            _ => self.resize(&name, Resize::By(-1)),
        }
    }

    fn confirm(&mut self, question: Question) {
        match question {
            Question::Pause(name) => self.resize(&name, Resize::To(0)),
        }
    }

    fn resize(&mut self, name: &OsStr, to: Resize) {
        self.complaint = manage::resize(name, to)
            .err()
            .map(|failure| failure.message);
    }
}
