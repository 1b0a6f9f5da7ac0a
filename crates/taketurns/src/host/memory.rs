//! The mapped parts of a file, and what to do if the file is emptied under it.

use std::io;
use std::mem::offset_of;
use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};

use crate::file::{GateFile, Opening};
use crate::format::identity::Identity;
use crate::format::layout::{FIXED_LEN, Layout, OWNER_AT, TRAILER_AT, User};
use crate::sys::{self, File, Mapping, ProcessWord};
use crate::tuning::NEARLY_FULL_BYTES;

const LEN: usize = FIXED_LEN as usize;

#[derive(Debug)]
pub(crate) struct Memory {
    /// The fixed part.
    mapping: Mapping,
    /// The user data, once it is found built.
    pub(super) data: OnceLock<Mapping>,
    /// Whether it is replaced by zeros if the file is lost. A value of the user's never is.
    pub(super) may_be_zeroed: AtomicBool,
    /// [`Identity::word`] of this process, or 0 until its first use and after [`Self::detach`].
    identity: ProcessWord,
    /// One more than the index of this process's entry in the roster, or 0.
    entry: ProcessWord,
    detached: AtomicBool,
}

impl Memory {
    pub(super) fn map(file: &GateFile, opening: Opening) -> io::Result<Self> {
        let (open, file_system) = (file.kept.get()?, file.file_system);
        let writes = matches!(opening, Opening::Create(_) | Opening::Existing);
        let mapping = match writes {
            false => Mapping::view(&open, LEN)?,
            true if file_system.mappings_keep_locks => Mapping::shared(&open, 0, LEN)?,
            // Here the kept opening will hold the token, which a forked child's copy of the
            // mapping must not keep alive.
            true => Mapping::shared(&file.kept.reopen()?, 0, LEN)?,
        };
        if !file_system.in_memory {
            mapping.avoid_read_ahead();
        }
        if writes && !file_system.in_memory && file_system.free < NEARLY_FULL_BYTES {
            // Some file systems need new space for each write, and some for the rest of a page.
            for stored in file.kept.reopen()?.stored_ranges()? {
                let [from, to] = [stored.start, stored.end].map(|at| at.min(FIXED_LEN) as usize);
                match sys::KEEPS_HOLES {
                    true => mapping.touch_for_writing(from..to)?,
                    // Nothing tells which pages are stored, so there must be space for them all.
                    false => open.reserve(&mapping, 0, from..to)?,
                }
            }
        }
        Ok(Self {
            mapping,
            data: OnceLock::new(),
            may_be_zeroed: false.into(),
            identity: ProcessWord::new()?,
            entry: ProcessWord::new()?,
            detached: false.into(),
        })
    }

    pub(crate) fn layout(&self) -> &Layout {
        // SAFETY: the mapping is page-aligned and at least a `Layout` long. That is all atomics, so
        // any bytes are valid and other processes may write them. A view is only loaded from.
        unsafe { self.mapping.start().cast().as_ref() }
    }

    pub(super) fn mapping(&self) -> &Mapping {
        &self.mapping
    }

    /// Whether `item` lies in the fixed part or the user data.
    pub(super) fn holds<T>(&self, item: &T) -> bool {
        let mut parts = self.data.get().into_iter().chain([&self.mapping]);
        parts.any(|part| part.range_of(std::slice::from_ref(item)).is_some())
    }

    pub(super) fn identity(&self) -> &AtomicU64 {
        &self.identity
    }

    /// Records who this process is, and which entry of the roster says so.
    pub(super) fn set_user(&self, identity: Identity, entry: u32) {
        self.identity.store(identity.word(), SeqCst);
        self.entry.store(u64::from(entry) + 1, SeqCst);
    }

    /// Gives storage to `bytes`.
    pub(super) fn reserve(&self, file: &File, bytes: Range<usize>) -> io::Result<()> {
        file.reserve(&self.mapping, 0, bytes)
    }

    pub(super) fn is_detached(&self) -> bool {
        self.detached.load(SeqCst)
    }

    /// Whether the file has been cut short or overwritten. If so, this is [detached](Self::detach).
    ///
    /// It costs one system call, and raises no `SIGBUS` unless the file is cut during it.
    pub(super) fn is_lost(&self) -> bool {
        if self.is_detached() {
            return true;
        }
        let lost = match (self.entry.load(SeqCst) as usize).checked_sub(1) {
            None => self.mapping.would_fault_at(TRAILER_AT as usize),
            Some(entry) => {
                let offset = offset_of!(Layout, roster) + entry * size_of::<User>();
                self.mapping.would_fault_at(offset) || self.is_overwritten()
            }
        };
        if lost {
            self.detach();
            // Other data stays, or its counts and locks would become private without a sign.
            if let Some(data) = self.data.get().filter(|_| self.may_be_zeroed.load(SeqCst)) {
                // SAFETY: an object is all atomics, which other processes could change as suddenly.
                let replace = |zeros| unsafe { data.replace_with(zeros) };
                let _ = Mapping::zeros(data.len()).and_then(replace);
            }
        }
        lost
    }

    /// Whether the roster no longer lists this process. It touches the file, with no system call.
    pub(super) fn is_overwritten(&self) -> bool {
        let entry = (self.entry.load(SeqCst) as usize).checked_sub(1);
        entry.is_some_and(|entry| {
            let listed = Identity::of(self.layout().roster[entry].claim.load(SeqCst));
            listed.word() != self.identity.load(SeqCst)
        })
    }

    /// Lets go of the file, and leaves private memory at its address.
    ///
    /// The process then has no identity, as after a fork. So its turns and tickets are inert, and a
    /// new request finds out when it asks for one.
    pub(super) fn detach(&self) {
        // In this order: whoever then finds no identity also finds `detached`.
        self.detached.store(true, SeqCst);
        self.identity.store(0, SeqCst);
        let Ok(private) = Mapping::zeros(LEN) else {
            return;
        };
        // SAFETY: the word is aligned and within `private`, which nobody else has yet. The layout is
        // all atomics, which other processes could change just as suddenly.
        unsafe {
            // A thread that has already read its identity must not find the gate free. All ones
            // are a tentative claim, which nothing lists as a holder.
            let owner = private.start().add(OWNER_AT as usize).cast::<u64>();
            owner.write(u64::MAX);
            let _ = self.mapping.replace_with(private);
        }
    }
}
