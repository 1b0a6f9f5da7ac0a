//! `taketurns top`: the loop of looking, drawing and reading keys.

mod screen;
mod state;
mod view;

use std::ffi::OsStr;
use std::io::{self, IsTerminal};
use std::time::Duration;

use taketurns_client::{Options, Survey, is_remote};

use self::screen::Screen;
use self::state::Top;
use crate::exit::{self, Exit, Failure};
use crate::output;
use crate::sys::signals;

/// How long each later look at a remote gate tries, during which no keys are read.
const REMOTE_TIMEOUT: Duration = Duration::from_secs(1);
const REFRESH: Duration = Duration::from_millis(250);

pub fn show(name: Option<&OsStr>) -> Result<Exit, Failure> {
    if !io::stdin().is_terminal() || !io::stdout().is_terminal() {
        let message = "top needs a terminal; use `taketurns status` in scripts and pipes";
        return Err(Failure::new(exit::USAGE, message));
    }
    // A mistake in the name is told at once. Later on, gates may come and go.
    Survey::of(name).map_err(Failure::opening)?;
    let options = Options {
        create: false,
        lazy: true,
        cluster_timeout: Some(REMOTE_TIMEOUT),
        ..Options::default()
    };
    let remote = name
        .filter(|name| is_remote(name))
        .map(|name| options.open(name));
    signals::catch_ending();
    signals::catch(signals::SIGTSTP);
    let mut top = Top {
        remote: remote.transpose().map_err(Failure::opening)?,
        colourful: output::is_colourful(),
        ..Top::default()
    };
    loop {
        // The terminal is back in order whenever this returns.
        match watch(&mut top, name).map_err(|error| Failure::system("use the terminal", error))? {
            Exit::Signal(signals::SIGTSTP) => screen::suspend(),
            exit => {
                // A job that ignores SIGTERM has yet to be killed.
                for cancellation in top.cancelling {
                    cancellation.join().unwrap_or(Ok(()))?;
                }
                return Ok(exit);
            }
        }
    }
}

fn watch(top: &mut Top, name: Option<&OsStr>) -> io::Result<Exit> {
    let mut screen = Screen::enter()?;
    loop {
        top.look(name);
        screen.draw(|frame| view::draw(top, frame))?;
        let keys = screen.keys(REFRESH);
        if let Some(signal) = signals::caught() {
            return Ok(Exit::Signal(signal));
        }
        if let Some(exit) = keys?.into_iter().find_map(|key| top.press(key)) {
            return Ok(exit);
        }
    }
}
