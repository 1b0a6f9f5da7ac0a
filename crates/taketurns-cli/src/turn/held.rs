//! The turns that this process holds.

use taketurns::{Gate, Mode, Turn};

use crate::output;
use crate::sys::descriptors::FileId;

pub const REMOVED_DURING_TURN: &str = "its file was deleted, emptied or replaced during this turn, so others may not have been kept \
     out; use `taketurns remove`, and keep other programs away from it";

/// All that a request was granted.
#[derive(Default)]
pub struct Turns {
    /// In the order given. There is none for a gate that was reentered.
    pub held: Vec<Held>,
    /// Those at the first gate.
    pub slots: Vec<u32>,
    /// Whether any of the gates needs repair.
    pub recovered: bool,
}

impl Turns {
    pub fn release(self, work: Work) {
        self.held.into_iter().for_each(|held| held.release(work));
    }
}

pub fn files(held: &[Held]) -> Vec<FileId> {
    held.iter().filter_map(|it| it.file).collect()
}

/// A turn at one gate.
pub struct Held {
    pub gate: Gate,
    /// The gate's file at the grant.
    file: Option<FileId>,
    turn: Turn<'static>,
    removal_reported: bool,
}

/// How the work of a turn ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Work {
    /// Also repairs whatever an earlier holder left unfinished.
    Succeeded,
    /// Changes nothing for later turns.
    Failed,
    /// Later turns are told, as after a death.
    Unfinished,
}

impl Held {
    /// `None` if the gate's name no longer leads to it, so that the turn excludes no newcomer.
    pub(super) fn new(gate: &Gate, turn: Turn<'_>) -> Option<Self> {
        let file = FileId::at(gate.path());
        (!gate.is_removed()).then(|| Self {
            gate: gate.clone(),
            file,
            turn: turn.into_owned(),
            removal_reported: false,
        })
    }

    pub(super) fn slots(&self) -> impl Iterator<Item = u32> {
        self.turn.slots()
    }

    pub fn mode(&self) -> Mode {
        self.turn.mode()
    }

    pub(super) fn recovered(&self) -> bool {
        self.turn.recovered()
    }

    /// Whether the gate's file has been deleted, emptied or replaced. Tells the user once.
    pub fn check_removed(&mut self) -> bool {
        if !self.removal_reported && self.gate.is_removed() {
            self.removal_reported = true;
            output::say_of(self.gate.name(), REMOVED_DURING_TURN);
        }
        self.removal_reported
    }

    fn release(mut self, work: Work) {
        // This comes first, since it is what makes an emptied file safe to touch.
        if self.check_removed() && work == Work::Succeeded {
            return;
        }
        match work {
            Work::Unfinished => self.turn.abandon(),
            Work::Succeeded if self.recovered() && self.turn.mode() == Mode::Exclusive => {
                // This fails on a gate with typed data, which no command can have repaired.
                let _ = self.turn.mark_repaired();
            }
            Work::Succeeded | Work::Failed => {}
        }
    }
}
