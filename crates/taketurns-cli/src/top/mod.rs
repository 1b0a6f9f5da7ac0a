//! `taketurns top`: what is being looked at, and what the keys do.

mod screen;
mod view;

use std::ffi::{OsStr, OsString};
use std::io::{self, IsTerminal};
use std::time::Duration;

use ratatui::crossterm::event::{KeyCode, KeyEvent, KeyModifiers};
use taketurns::Status;

use self::screen::Screen;
use crate::exit::{self, Exit, Failure};
use crate::status::Survey;
use crate::sys::signals;
use crate::values::Resize;
use crate::{manage, output};

const REFRESH: Duration = Duration::from_millis(250);

#[derive(Default)]
struct Top {
    gates: Vec<Status>,
    /// Why a gate could not be read, at the last look.
    problem: Option<String>,
    /// Why the last key failed.
    complaint: Option<String>,
    /// By name, so that a key never resizes a neighbour that has moved into its row.
    chosen: Option<OsString>,
    /// How many of the chosen gate's rows are scrolled off, and how many fit.
    scroll: usize,
    page: usize,
    colourful: bool,
}

pub fn show(name: Option<&OsStr>) -> Result<Exit, Failure> {
    if !io::stdin().is_terminal() || !io::stdout().is_terminal() {
        let message = "top needs a terminal; use `taketurns status` in scripts and pipes";
        return Err(Failure::new(exit::USAGE, message));
    }
    // A mistake in the name is told at once. Later on, gates may come and go.
    Survey::of(name).map_err(Failure::opening)?;
    signals::catch_ending();
    signals::catch(libc::SIGTSTP);
    let mut top = Top {
        colourful: output::is_colourful(),
        ..Top::default()
    };
    loop {
        // The terminal is back in order whenever this returns.
        match top
            .watch(name)
            .map_err(|error| Failure::system("use the terminal", error))?
        {
            Exit::Signal(libc::SIGTSTP) => screen::suspend(),
            exit => return Ok(exit),
        }
    }
}

impl Top {
    fn watch(&mut self, name: Option<&OsStr>) -> io::Result<Exit> {
        let mut screen = Screen::enter()?;
        loop {
            self.look(name);
            screen.draw(|frame| view::draw(self, frame))?;
            let keys = screen.keys(REFRESH);
            if let Some(signal) = signals::caught() {
                return Ok(Exit::Signal(signal));
            }
            if let Some(exit) = keys?.into_iter().find_map(|key| self.press(key)) {
                return Ok(exit);
            }
        }
    }

    fn look(&mut self, name: Option<&OsStr>) {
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

    fn chosen_row(&self) -> Option<usize> {
        let chosen = self.chosen.as_ref()?;
        self.gates.iter().position(|gate| gate.name == *chosen)
    }

    fn choose(&mut self, row: usize) {
        let gate = self.gates.get(row).or(self.gates.last());
        self.chosen = gate.map(|gate| gate.name.clone());
        self.scroll = 0;
    }

    fn press(&mut self, key: KeyEvent) -> Option<Exit> {
        use KeyCode::{Char, Down, Esc, PageDown, PageUp, Up};
        self.complaint = None;
        let row = self.chosen_row().unwrap_or(0);
        match (key.code, key.modifiers.contains(KeyModifiers::CONTROL)) {
            (Char('c'), true) => return Some(Exit::Signal(libc::SIGINT)),
            (Char('z'), true) => return Some(Exit::Signal(libc::SIGTSTP)),
            (_, true) => {}
            (Char('q') | Esc, _) => return Some(Exit::SUCCESS),
            (Char('k') | Up, _) => self.choose(row.saturating_sub(1)),
            (Char('j') | Down, _) => self.choose(row + 1),
            (Char('+' | '='), _) => self.resize(1),
            (Char('-'), _) => self.resize(-1),
            (PageUp, _) => self.scroll = self.scroll.saturating_sub(self.page),
            (PageDown, _) => self.scroll += self.page,
            _ => {}
        }
        None
    }

    fn resize(&mut self, change: i64) {
        if let Some(name) = &self.chosen {
            let resized = manage::resize(name, Resize::By(change));
            self.complaint = resized.err().map(|failure| failure.message);
        }
    }
}
