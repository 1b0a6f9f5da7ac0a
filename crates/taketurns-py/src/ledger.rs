//! The turns that this process holds at one gate. Python's `release()` names none, so this says
//! which it means. It decides nothing about who may enter.

use pyo3::prelude::*;
use taketurns::Request;
use taketurns::raw::Handle;

use crate::owner::Owner;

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
}

pub(crate) struct Entry {
    pub(crate) number: u64,
    /// The serial number of the object that took it.
    pub(crate) taker: u64,
}

#[derive(Default)]
pub(crate) struct Ledger {
    /// By [`Kind`].
    entries: [Vec<Entry>; 4],
    /// Of the last reentrant turn. By invariant 1 it is dropped only after being taken out.
    pub(crate) owner: Option<Owner>,
    /// How often `owner` has entered and not left.
    pub(crate) depth: usize,
    /// By [`Kind`]: how many `with` blocks may have been open when this process was forked.
    inherited: [usize; 4],
}

impl Ledger {
    /// Forgets the turns of the process that forked this one. Precedes every other call, so the
    /// entries are all this process's or all inherited, and one of them tells which.
    #[inline]
    pub(crate) fn refresh(&mut self, handle: &Handle) {
        if self.any().is_some_and(|it| handle.recovered(it).is_none()) {
            self.inherited[Kind::Reentrant as usize] += self.depth.saturating_sub(1);
            self.depth = 0;
            for (inherited, entries) in self.inherited.iter_mut().zip(&mut self.entries) {
                *inherited += std::mem::take(entries).len();
            }
        }
    }

    /// The number of some turn.
    #[inline]
    pub(crate) fn any(&self) -> Option<u64> {
        let entry = self.entries.iter().find_map(|entries| entries.first());
        entry.map(|it| it.number)
    }

    #[inline]
    pub(crate) fn of(&mut self, kind: Kind) -> &mut Vec<Entry> {
        &mut self.entries[kind as usize]
    }

    /// How often `caller` has entered the reentrant turn; 0 if it is not its own.
    pub(crate) fn depth_of(&self, caller: &Owner) -> usize {
        match &self.owner {
            Some(owner) if owner.is(caller) => self.depth,
            _ => 0,
        }
    }

    /// Takes out a turn of `kind`, by preference one that `taker` took.
    #[inline]
    pub(crate) fn take(&mut self, kind: Kind, taker: u64) -> Option<u64> {
        let entries = self.of(kind);
        let own = entries.iter().rposition(|it| it.taker == taker);
        let index = own.or(entries.len().checked_sub(1))?;
        Some(entries.swap_remove(index).number)
    }

    /// Whether the end of a `with` block can be that of one begun before `fork`.
    pub(crate) fn leave_inherited(&mut self, kind: Kind) -> bool {
        let open = &mut self.inherited[kind as usize];
        open.checked_sub(1).map(|left| *open = left).is_some()
    }
}
