//! The updating line that tells somebody at a terminal what the wait is for.

use std::ffi::OsStr;
use std::io::{self, IsTerminal};
use std::time::{Duration, Instant};

use taketurns_client::{Gate, Status, Ticket};

use crate::sys::{signals, terminal};
use crate::{ours, output, text};

const TICK: Duration = Duration::from_secs(1);
const ERASE_REST: &str = "\x1b[K";

/// Erases its line when dropped.
pub struct Progress {
    began: Instant,
    /// How long after `began` to draw next; unset if nobody is watching.
    due: Option<Duration>,
    drawn: bool,
}

impl Progress {
    pub fn new(wanted: bool, began: Instant) -> Self {
        let watched = wanted
            && io::stderr().is_terminal()
            && std::env::var_os("TERM").is_none_or(|term| term != "dumb")
            // A script's `&` leaves its jobs in the foreground, but with SIGINT ignored.
            && !signals::is_ignored(signals::SIGINT);
        Self {
            began,
            due: watched.then_some(TICK),
            drawn: false,
        }
    }

    /// Draws the line if that is due, and returns the time until it is due again.
    pub fn update(&mut self, name: &OsStr, place: impl FnOnce() -> String) -> Duration {
        let Some(due) = &mut self.due else {
            return Duration::MAX;
        };
        let waited = self.began.elapsed();
        if waited >= *due {
            let seconds = Duration::from_secs(waited.as_secs());
            *due = seconds + TICK;
            self.drawn = may_draw();
            if self.drawn {
                draw(name, &place(), seconds);
            }
        }
        *due - waited
    }

    /// Makes way for a message.
    pub fn erase(&mut self) {
        if std::mem::take(&mut self.drawn) && may_draw() {
            output::write_stderr(&format!("\r{ERASE_REST}"));
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.erase();
    }
}

/// A job in the background must not write over the prompt.
fn may_draw() -> bool {
    terminal::is_foreground(io::stderr()) != Some(false)
}

fn draw(name: &OsStr, place: &str, waited: Duration) {
    let line = format!(
        "waiting {} for {}: {}",
        text::duration(waited).replace(".0s", "s"),
        text::clip(&text::escape(name), 24),
        place
    );
    // A line that wrapped could not be erased. Leave space for the echo of a `^C` too.
    let columns = terminal::columns(io::stderr()).unwrap_or(80);
    let line = text::clip(&line, columns.saturating_sub(3));
    output::write_stderr(&format!("\r{line}{ERASE_REST}"));
}

/// `position 3, held by train.py (pid 41)`.
pub fn place(gate: &Gate, ticket: &Ticket) -> String {
    let status = (ticket.is_answered() && ticket.outage().is_none()).then(|| gate.status());
    let Some(Ok(status)) = status else {
        return "the cluster is unavailable".into();
    };
    let is_me = |waiter| ours::pid_on_this_host(waiter) == Some(std::process::id());
    let ahead = (ticket.position()).or_else(|| status.waiters.iter().position(is_me));
    format!("position {}, {}", ahead.unwrap_or(0) + 1, obstacle(&status))
}

/// What is keeping a request from its turn.
pub fn obstacle(status: &Status) -> String {
    let held = format!(
        "held by {}",
        text::first_few(status.holders.iter().map(text::participant))
    );
    match (status.width, status.holders.is_empty()) {
        (0, true) => "paused".into(),
        (0, false) => format!("paused, {held}"),
        (width, true) => format!("no holder, width {width}"),
        (_, false) => held,
    }
}
