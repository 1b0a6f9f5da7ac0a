//! The turns that this process holds at one gate. A release that names no turn, as Python's does,
//! finds its turn here. The ledger decides nothing about who may enter.
//!
//! It is used under a mutex. So it never drops an [`Entry`] that has an owner or a remote turn, but
//! returns it.

use std::thread::ThreadId;

use taketurns::{Mode, Request};

use crate::owner::{Owner, this_thread};
use crate::turn::Turn;

/// Which turns a [`Lock`](crate::Lock) takes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// Exclusive ones, which any thread may end.
    Exclusive,
    /// Exclusive ones, which only their owner may end, and which it may enter again.
    Reentrant,
    /// Permits.
    Permit,
    /// Shared ones.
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

    #[inline]
    pub(crate) fn is_exclusive(self) -> bool {
        matches!(self, Self::Exclusive | Self::Reentrant)
    }
}

/// How a turn is taken. The later in this list, the surer that only its thread will end it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Style {
    /// By a call that returns.
    Call,
    /// By a block, whose end releases it.
    Block,
    /// By a task that awaits it.
    Task,
}

/// Who ends a turn, and how.
#[derive(Clone, Copy, Default)]
pub struct Exit<'a> {
    /// Needed if the lock [has owners](crate::Lock::has_owners), and with `scope`.
    pub caller: Option<&'a Owner>,
    /// As in the [`Wanted`](crate::Wanted) that took the turn.
    pub scope: Option<u64>,
    /// It is the end of a block, which may have lost its turn, as by `fork`.
    pub of_block: bool,
    /// The work is unfinished, so that later turns are recovered.
    pub unfinished: bool,
    /// The block is being unwound from outside, so its owner may be any in this thread.
    pub for_owner: bool,
}

pub(crate) struct Entry {
    pub(crate) turn: Turn,
    pub(crate) holder: Holder,
}

/// Who has a turn.
pub(crate) struct Holder {
    pub(crate) kind: Kind,
    pub(crate) style: Style,
    pub(crate) thread: ThreadId,
    /// The serial number of the lock through which it was taken.
    pub(crate) lock: u64,
    pub(crate) scope: Option<u64>,
    /// For a reentrant turn, one for each time that it has been entered and not left. For others,
    /// at most one.
    pub(crate) owners: Vec<Owner>,
    /// Whether an inner block of a reentrant turn left its work unfinished.
    pub(crate) unfinished: bool,
}

impl Holder {
    pub(crate) fn depth(&self) -> usize {
        self.owners.len().max(1)
    }

    pub(crate) fn owner_is(&self, is_wanted: impl FnOnce(&Owner) -> bool) -> bool {
        self.owners.last().is_some_and(is_wanted)
    }
}

#[derive(Default)]
pub(crate) struct Ledger {
    /// Oldest first.
    pub(crate) entries: Vec<Entry>,
    /// By [`Kind`]: how many blocks may have been open when this process was forked.
    inherited: [usize; 4],
    /// The open blocks whose turn a wait at a condition gave up and could not take again.
    emptied_blocks: Vec<(Kind, ThreadId)>,
}

impl Ledger {
    /// Forgets the turns of the process that forked this one. Precedes every other call, so the
    /// entries are all this process's or all inherited, and one of them tells which.
    #[inline(always)]
    pub(crate) fn forget_inherited(&mut self) {
        if (self.entries.first()).is_some_and(|entry| entry.turn.is_inherited()) {
            self.count_inherited();
        }
    }

    #[cold]
    fn count_inherited(&mut self) {
        for Entry { holder, .. } in std::mem::take(&mut self.entries) {
            self.inherited[holder.kind as usize] += holder.depth();
            std::mem::forget(holder.owners);
        }
    }

    /// Whether the end of a block can be that of one begun before `fork`.
    pub(crate) fn leave_inherited(&mut self, kind: Kind) -> bool {
        let open = &mut self.inherited[kind as usize];
        open.checked_sub(1).map(|left| *open = left).is_some()
    }

    /// Notes that the blocks of `holder` have no turn, so that their ends take nobody else's.
    pub(crate) fn empty_blocks_of(&mut self, holder: &Holder) {
        if holder.style != Style::Call {
            let blocks = std::iter::repeat_n((holder.kind, holder.thread), holder.depth());
            self.emptied_blocks.extend(blocks);
        }
    }

    /// Whether the end of a block is that of one so noted.
    pub(crate) fn leave_emptied(&mut self, kind: Kind) -> bool {
        let blocks = &mut self.emptied_blocks;
        let found = (blocks.iter()).position(|&block| block == (kind, this_thread()));
        found.map(|index| blocks.remove(index)).is_some()
    }

    /// Ends the only turn, if that is a plain one of `kind`. It must be local, and have no owner.
    #[inline(always)]
    pub(crate) fn end_only(&mut self, kind: Kind) -> bool {
        let is_only = matches!(&self.entries[..], [Entry { holder, .. }]
            if holder.kind == kind && holder.owners.is_empty() && self.emptied_blocks.is_empty());
        is_only.then(|| self.entries.truncate(0)).is_some()
    }

    /// The place of the turn that `exit`, through the lock with the serial number `lock`, most
    /// likely means. The choice keeps true what the other entries say of who will end them.
    pub(crate) fn find(&self, kind: Kind, lock: u64, exit: Exit) -> Option<usize> {
        let mut best = None;
        for (index, Entry { holder, .. }) in self.entries.iter().enumerate().rev() {
            let likeness = [
                holder.owners.last() == exit.caller,
                holder.lock == lock,
                exit.of_block == (holder.style != Style::Call),
                holder.thread == this_thread(),
            ];
            if (holder.kind, holder.scope) != (kind, exit.scope) {
                continue;
            } else if likeness == [true; 4] {
                return Some(index);
            }
            best = best.max(Some((likeness, index)));
        }
        best.map(|(_, index)| index)
    }

    /// The place of the reentrant turn whose innermost holder passes `test`. A gate has several only
    /// if some of them are lost.
    pub(crate) fn find_reentrant(&self, test: impl Fn(&Holder) -> bool) -> Option<usize> {
        let is_it = |Entry { holder, .. }: &Entry| holder.kind == Kind::Reentrant && test(holder);
        self.entries.iter().rposition(is_it)
    }

    /// Takes out the entries that pass `test`.
    pub(crate) fn take_all(&mut self, test: impl Fn(&Entry) -> bool) -> Vec<Entry> {
        let taken;
        (taken, self.entries) = self.entries.drain(..).partition(test);
        taken
    }

    /// The modes of the turns that this thread took in `style` or a later one.
    pub(crate) fn modes_in_thread(&self, style: Style) -> Vec<Mode> {
        let is_own = |Entry { holder, turn }: &&Entry| {
            holder.thread == this_thread() && holder.style >= style && !turn.is_lost()
        };
        let own = self.entries.iter().filter(is_own);
        own.map(|entry| entry.turn.mode()).collect()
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
