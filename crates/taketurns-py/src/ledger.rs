//! The turns that this process holds at one gate. Python's `release()` names none, so this says
//! which it means. It decides nothing about who may enter.
//!
//! By invariant 1 an [`Owner`] is never dropped here. It is returned to the caller.

use std::thread::ThreadId;

use pyo3::prelude::*;
use taketurns::{Mode, Request, Turn};

use crate::owner::{Owner, this_thread};

/// Which turns an object takes.
#[pyclass(
    frozen,
    from_py_object,
    module = "taketurns._native",
    rename_all = "UPPERCASE"
)]
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    Exclusive,
    Reentrant,
    Permit,
    Shared,
}

impl Kind {
    #[inline]
    pub(crate) fn request(self) -> Request {
        match self {
            Self::Exclusive | Self::Reentrant => Request::exclusive(),
            Self::Permit => Request::permits(1),
            Self::Shared => Request::shared(),
        }
    }

    pub(crate) fn mode(self, permits: u32) -> Mode {
        match self {
            Self::Exclusive | Self::Reentrant => Mode::Exclusive,
            Self::Permit => Mode::Permits(permits),
            Self::Shared => Mode::Shared,
        }
    }
}

/// How a turn was taken. The later in this list, the surer that only its thread will end it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Style {
    Acquire,
    With,
    Async,
}

/// How a turn ends.
#[derive(Clone, Copy, Default)]
pub(crate) struct Exit {
    /// At the end of a `with` block, which a forked child may have inherited.
    pub(crate) of_block: bool,
    pub(crate) unfinished: bool,
    /// The block is being unwound from outside, so its owner need not be the caller.
    pub(crate) for_owner: bool,
}

pub(crate) struct Entry {
    pub(crate) turn: Turn<'static>,
    /// The serial number of the object that took it.
    pub(crate) taker: u64,
    pub(crate) thread: ThreadId,
    pub(crate) style: Style,
}

/// Permits taken by a `turn()` block, which `release()` cannot give back.
struct BlockEntry {
    entry: Entry,
    block: u64,
    owner: Owner,
}

#[derive(Default)]
pub(crate) struct Ledger {
    /// By [`Kind`].
    entries: [Vec<Entry>; 4],
    blocks: Vec<BlockEntry>,
    /// One for each time that the reentrant turn has been entered and not left.
    owners: Vec<Owner>,
    /// Whether an inner block of the reentrant turn left its work unfinished.
    unfinished: bool,
    /// By [`Kind`]: how many `with` blocks may have been open when this process was forked.
    inherited: [usize; 4],
}

impl Ledger {
    /// Forgets the turns of the process that forked this one. Precedes every other call, so the
    /// entries are all this process's or all inherited, and one of them tells which.
    #[inline(always)]
    pub(crate) fn forget_inherited(&mut self) {
        if self.any().is_some_and(|it| it.turn.is_inherited()) {
            self.count_inherited();
        }
    }

    #[cold]
    fn count_inherited(&mut self) {
        self.inherited[Kind::Reentrant as usize] += self.owners.len().saturating_sub(1);
        self.inherited[Kind::Permit as usize] += self.blocks.len();
        for (inherited, entries) in self.inherited.iter_mut().zip(&mut self.entries) {
            *inherited += std::mem::take(entries).len();
        }
        self.unfinished = false;
        // Leaked, for invariant 1.
        let in_blocks = self.blocks.drain(..).map(|it| it.owner);
        in_blocks
            .chain(self.owners.drain(..))
            .for_each(std::mem::forget);
    }

    /// Whether the end of a `with` block can be that of one begun before `fork`.
    pub(crate) fn leave_inherited(&mut self, kind: Kind) -> bool {
        let open = &mut self.inherited[kind as usize];
        open.checked_sub(1).map(|left| *open = left).is_some()
    }

    #[inline]
    fn any(&self) -> Option<&Entry> {
        let plain = self.entries.iter().find_map(|entries| entries.first());
        plain.or_else(|| Some(&self.blocks.first()?.entry))
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.any().is_none()
    }

    #[inline(always)]
    pub(crate) fn add(&mut self, kind: Kind, entry: Entry) {
        self.entries[kind as usize].push(entry);
    }

    /// Ends the turn of `kind`, if there is exactly one.
    #[inline(always)]
    pub(crate) fn end_only(&mut self, kind: Kind) -> bool {
        let entries = &mut self.entries[kind as usize];
        (entries.len() == 1).then(|| entries.truncate(0)).is_some()
    }

    /// Ends `count` turns of `kind`, or none if there are fewer. Permits are all alike, so it picks
    /// those that were most likely meant, to keep true what the rest say of who will end them.
    #[inline]
    pub(crate) fn end(&mut self, kind: Kind, taker: u64, count: usize, exit: Exit) -> bool {
        let entries = &mut self.entries[kind as usize];
        if entries.len() < count {
            return false;
        }
        let likeness = |it: &Entry| {
            let same_style = exit.of_block == (it.style != Style::Acquire);
            [it.taker == taker, same_style, it.thread == this_thread()]
        };
        for _ in 0..count {
            let mut index = entries.len() - 1;
            if index > 0 && likeness(&entries[index]) != [true; 3] {
                index = (0..=index)
                    .max_by_key(|&it| likeness(&entries[it]))
                    .unwrap_or(index);
            }
            let turn = entries.swap_remove(index).turn;
            if exit.unfinished {
                turn.abandon();
            }
        }
        true
    }

    pub(crate) fn add_block(&mut self, block: u64, owner: Owner, entry: Entry) {
        self.blocks.push(BlockEntry {
            entry,
            block,
            owner,
        });
    }

    /// Ends the last turn that `caller` took through `block`, or failing that anybody's.
    pub(crate) fn end_block(&mut self, block: u64, caller: &Owner) -> Option<Owner> {
        let blocks = || self.blocks.iter();
        let own = blocks().rposition(|it| it.block == block && it.owner.is(caller));
        let index = own.or_else(|| blocks().rposition(|it| it.block == block))?;
        Some(self.blocks.remove(index).owner)
    }

    /// Who entered the reentrant turn last.
    pub(crate) fn owner(&self) -> Option<&Owner> {
        self.owners.last()
    }

    /// How often `caller` may leave the reentrant turn.
    pub(crate) fn depth_of(&self, caller: &Owner) -> usize {
        let innermost_first = self.owners.iter().rev();
        innermost_first.take_while(|it| it.encloses(caller)).count()
    }

    /// Counts one more entry to the reentrant turn.
    pub(crate) fn enter(&mut self, owner: Owner) {
        self.owners.push(owner);
    }

    /// Counts one fewer, and ends the turn after the last.
    pub(crate) fn leave(&mut self, unfinished: bool) -> Option<Owner> {
        let owner = self.owners.pop()?;
        self.unfinished |= unfinished;
        if self.owners.is_empty() {
            let unfinished = std::mem::take(&mut self.unfinished);
            let exit = Exit {
                unfinished,
                ..Exit::default()
            };
            self.end(Kind::Reentrant, 0, 1, exit);
        }
        Some(owner)
    }

    /// Abandons every turn that `taker` took.
    pub(crate) fn abandon(&mut self, taker: u64) -> Vec<Owner> {
        for entries in &mut self.entries {
            let taken: Vec<_>;
            (taken, *entries) = entries.drain(..).partition(|it| it.taker == taker);
            taken.into_iter().for_each(|it| it.turn.abandon());
        }
        let taken: Vec<_>;
        (taken, self.blocks) = self
            .blocks
            .drain(..)
            .partition(|it| it.entry.taker == taker);
        let mut owners: Vec<_> = taken.into_iter().map(|it| it.owner).collect();
        if self.entries[Kind::Reentrant as usize].is_empty() {
            self.unfinished = false;
            owners.append(&mut self.owners);
        }
        owners
    }

    /// Whether the gate is recovered, if a turn is held.
    pub(crate) fn recovered(&self) -> Option<bool> {
        Some(self.any()?.turn.recovered() || self.unfinished)
    }

    /// `None` unless an exclusive turn of `kind` is held.
    pub(crate) fn mark_repaired(&mut self, kind: Kind) -> Option<taketurns::Result<()>> {
        let turn = &mut self.entries[kind as usize].first_mut()?.turn;
        (turn.mode() == Mode::Exclusive).then(|| {
            self.unfinished = false;
            turn.mark_repaired()
        })
    }

    /// Whether the turns that this thread took in `style` or a later one leave no space for
    /// `wanted`, at a gate of `width`.
    pub(crate) fn thread_excludes(&self, style: Style, wanted: Mode, width: u32) -> bool {
        let all = (self.entries.iter().flatten()).chain(self.blocks.iter().map(|it| &it.entry));
        let own = all.filter(|it| it.thread == this_thread() && it.style >= style);
        let modes: Vec<_> = own.map(|it| it.turn.mode()).collect();
        !modes.is_empty() && excludes(&modes, wanted, width)
    }
}

/// Whether turns of the modes `held` leave no space for `wanted`, at a gate of `width`.
pub(crate) fn excludes(held: &[Mode], wanted: Mode, width: u32) -> bool {
    let permits = |mode: &Mode| match *mode {
        Mode::Permits(count) => u64::from(count),
        _ => 0,
    };
    match wanted {
        Mode::Exclusive => !held.is_empty(),
        _ if held.contains(&Mode::Exclusive) => true,
        Mode::Permits(_) => held.iter().chain([&wanted]).map(permits).sum::<u64>() > width.into(),
        _ => false,
    }
}
