//! How a job ended, and what that means for its turn.

use taketurns::jobs::Outcome;

use crate::exit::Exit;
use crate::sys::signals::{ENDING, SIGKILL};
use crate::turn::Work;

/// The status of timeout(1) when it has ended its command.
const TIMED_OUT: u8 = 124;

#[derive(Clone, Copy)]
pub struct Ending {
    /// The command's.
    pub exit: Exit,
    pub was_cancelled: bool,
    /// Whether the job was ended at its [deadline](super::deadline).
    pub was_overdue: bool,
}

impl Ending {
    /// Whether the command did not come to its own end, by a signal or by a status that stands for
    /// one, as a shell's does.
    pub fn is_cut_short(self) -> bool {
        let mut signals = ENDING.into_iter().chain([SIGKILL]);
        self.was_overdue
            || matches!(self.exit, Exit::Signal(_) | Exit::Code(TIMED_OUT))
            || signals.any(|signal| Exit::Signal(signal).code() == self.exit.code())
    }

    pub fn work(self) -> Work {
        match self.failure() {
            _ if self.is_cut_short() => Work::Unfinished,
            Some(_) => Work::Failed,
            None => Work::Succeeded,
        }
    }

    pub fn failure(self) -> Option<Outcome> {
        match self.exit {
            Exit::SUCCESS => self.was_cancelled.then_some(Outcome::Cancelled),
            Exit::Code(code) => Some(Outcome::Exited(code)),
            Exit::Signal(signal) => Some(Outcome::Signalled(signal as u8)),
        }
    }
}
