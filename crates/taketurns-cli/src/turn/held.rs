//! The turns that this process holds.

use taketurns_client::{ErrorKind, Gate, Mode, Result, Turn};

use super::wanted::Wanted;
use crate::exit::{self, Failure};
use crate::sys::descriptors::FileId;
use crate::{output, text};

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
    /// Gives all of them back. Fails if a remote one had been lost, or its store cannot be told.
    pub fn release(self, work: Work) -> Result<()> {
        let released: Vec<_> = self
            .held
            .into_iter()
            .map(|held| held.release(work))
            .collect();
        released.into_iter().collect()
    }

    /// That of the first gate, if it is remote.
    pub fn fence(&self) -> Option<u64> {
        self.held.first()?.turn.fence()
    }

    /// The failure of a job whose lease was about to run out. `fate` completes "the job ...".
    pub fn lost(&self, wanted: &Wanted, fate: &str) -> Failure {
        let turns = || self.held.iter().map(|held| &held.turn);
        let cause = turns().find_map(Turn::outage);
        let message = format_args!(
            "gate {:?}: {} {fate}, because the lease of its turn could not be renewed: {}; \
             run it again, with a --ttl above {:?} if this recurs",
            wanted.name,
            text::escape(&wanted.label),
            cause.unwrap_or("this run was stopped or slow, or the lease was revoked".into()),
            turns()
                .find_map(Turn::lease)
                .map(|lease| lease.ttl)
                .unwrap_or_default(),
        );
        Failure::new(exit::LOST, message)
    }
}

pub fn files(held: &[Held]) -> Vec<FileId> {
    held.iter().filter_map(|held| held.file).collect()
}

/// A turn at one gate.
pub struct Held {
    pub gate: Gate,
    /// The file of a local gate, at the grant.
    pub file: Option<FileId>,
    pub turn: Turn,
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
    /// `None` if the turn is no good: the gate's name no longer leads to it, so that it excludes no
    /// newcomer; or this process was stopped or cut off as it came, and half of its lease is gone.
    pub(super) fn new(gate: &Gate, turn: Turn) -> Option<Self> {
        let file = gate.local().and_then(|gate| FileId::at(gate.path()));
        let is_fresh = (turn.lease()).is_none_or(|lease| lease.time_left > lease.ttl / 2);
        (is_fresh && !gate.is_removed()).then(|| Self {
            gate: gate.clone(),
            file,
            turn,
            removal_reported: false,
        })
    }

    /// Whether the gate's file has been deleted, emptied or replaced. Tells the user once.
    pub fn check_removed(&mut self) -> bool {
        if !self.removal_reported && self.gate.is_removed() {
            self.removal_reported = true;
            output::say_of(self.gate.name(), REMOVED_DURING_TURN);
        }
        self.removal_reported
    }

    fn release(mut self, work: Work) -> Result<()> {
        // This comes first, since it is what makes an emptied file safe to touch.
        let is_removed = self.check_removed();
        let needs_repair = self.turn.recovered() && self.turn.mode() == Mode::Exclusive;
        match work {
            Work::Unfinished => return self.turn.abandon(),
            Work::Succeeded if needs_repair && !is_removed => match self.turn.mark_repaired() {
                Err(error) if matches!(error.kind(), ErrorKind::Lost | ErrorKind::Unavailable) => {
                    return Err(error);
                }
                // It also fails on a gate with typed data, which no command can have repaired.
                _ => {}
            },
            Work::Succeeded | Work::Failed => {}
        }
        self.turn.release()
    }
}
