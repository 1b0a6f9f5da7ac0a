//! The user data of an event, a barrier or a queue: telling which it is, and reaching its words.

use std::io;
use std::ops::Range;
use std::ptr::NonNull;
use std::sync::OnceLock;

use super::object_label::{PLAIN_GATE, QUEUE, describe};
use super::{Host, Shape};
use crate::error::{Error, ErrorKind, Result};
use crate::format::objects::{BLOCK_LEN, MOST_BLOCKS, ObjectState};
use crate::sys::Mapping;

impl Host {
    /// The words of the object that this host has mapped, which must be a `T`.
    #[inline]
    pub(crate) fn object<T: ObjectState>(&self) -> &T {
        let data = self.memory.data.get().expect("the object is mapped");
        let offset = data.len().checked_sub(size_of::<T>());
        let offset = offset.filter(|offset| offset % align_of::<T>() == 0);
        // SAFETY: the value is the end of the mapping, which is page-aligned and lasts as long as
        // `self`. `T` is all atomics, so any bytes are valid and other processes may write them.
        unsafe {
            data.start()
                .add(offset.expect("it is a `T`"))
                .cast()
                .as_ref()
        }
    }

    /// Whether the file holds a queue, whose blocks follow its data.
    pub(super) fn holds_queue(&self) -> bool {
        self.description()
            .is_some_and(|description| description.starts_with(QUEUE))
    }

    /// Refuses a file that holds an event, a barrier or a queue.
    pub(crate) fn refuse_object(&self) -> Result<()> {
        match self.description().as_deref().and_then(describe) {
            Some(found) => Err(self.wrong_kind(&found, PLAIN_GATE)),
            None => Ok(()),
        }
    }

    #[cold]
    pub(crate) fn wrong_kind(&self, found: &str, expected: &str) -> Error {
        let text = format!(
            "it is {found}, but this program expects {expected}; \
             open it as what it is, or remove it, or choose another name"
        );
        Error::new(ErrorKind::LayoutMismatch, self.name(), text)
    }

    /// For an observer: maps the data, for reading, if it is a `T`.
    pub(crate) fn view_object<T: ObjectState>(&self, description: &str) -> Option<&T> {
        let rest = description.strip_prefix(T::LABEL)?;
        let messages = rest.strip_prefix(", of ");
        (rest.is_empty() || messages.is_some()).then_some(())?;
        if self.memory.data.get().is_none() {
            let shape = Shape::of_object::<T>(messages);
            self.check_label(&shape).ok()?;
            let view =
                Mapping::view(&*self.file.descriptor().ok()?, shape.file_len() as usize).ok()?;
            self.memory.data.set(view).ok()?;
        }
        Some(self.object())
    }
}

/// The blocks are mapped in runs that double in length, each on its first use.
const FIRST_RUN: usize = 16;
const RUNS: usize = (MOST_BLOCKS / FIRST_RUN).ilog2() as usize + 1;

/// A queue's blocks, which follow its words in the file.
#[derive(Debug)]
pub(crate) struct Blocks {
    /// The offset of the first in the file.
    start: u64,
    runs: [OnceLock<Mapping>; RUNS],
}

impl Blocks {
    pub(crate) fn after(shape: &Shape) -> Self {
        Self {
            start: shape.file_len().next_multiple_of(BLOCK_LEN.into()),
            runs: Default::default(),
        }
    }

    fn offset_of(&self, block: usize) -> u64 {
        self.start + block as u64 * u64::from(BLOCK_LEN)
    }

    /// Refuses a file that ends before the first `count` blocks do.
    pub(crate) fn check(&self, host: &Host, count: usize) -> Result<()> {
        match count == 0 || host.file_len()? >= self.offset_of(count) {
            true => Ok(()),
            false => Err(host.file.damaged("its messages are truncated")),
        }
    }

    /// The mapping that has `block`, and the first block in it.
    #[inline]
    fn run_of(&self, host: &Host, block: usize) -> Result<(&Mapping, usize)> {
        let run = (usize::BITS - (block / FIRST_RUN).leading_zeros()) as usize;
        let first = if run == 0 { 0 } else { FIRST_RUN << (run - 1) };
        match self.runs[run].get() {
            Some(mapping) => Ok((mapping, first)),
            None => Ok((self.map(host, run, first)?, first)),
        }
    }

    #[cold]
    fn map(&self, host: &Host, run: usize, first: usize) -> Result<&Mapping> {
        let len = first.max(FIRST_RUN).saturating_mul(BLOCK_LEN as usize);
        let mapping = (host.file.kept.reopen())
            .and_then(|again| Mapping::shared(&again, self.offset_of(first), len))
            .map_err(|error| host.file.failed("map", error))?;
        Ok(self.runs[run].get_or_init(|| mapping))
    }

    /// Where `address` is in memory. It is valid to the end of its block while `self` lives, and
    /// may be touched if that block has storage.
    #[inline]
    pub(crate) fn pointer(&self, host: &Host, address: u32) -> Result<NonNull<u8>> {
        let (mapping, first) = self.run_of(host, (address / BLOCK_LEN) as usize)?;
        // SAFETY: the run has the block, so the offset is within the mapping.
        Ok(unsafe {
            mapping
                .start()
                .add(address as usize - first * BLOCK_LEN as usize)
        })
    }

    /// Gives storage to `block`, which must hold nothing, lengthening the file if need be.
    pub(crate) fn reserve(&self, host: &Host, block: usize) -> Result<()> {
        let (mapping, first) = self.run_of(host, block)?;
        let from = (block - first) * BLOCK_LEN as usize;
        let file = host.file.descriptor()?;
        let reserve = || -> io::Result<()> {
            file.lengthen(self.offset_of(block + 1))?;
            let bytes = from..from + BLOCK_LEN as usize;
            file.reserve(mapping, self.offset_of(first), bytes)
        };
        reserve().map_err(|error| host.file.failed("make space for a message in", error))
    }

    /// Gives back the storage of `blocks`, if the file system can.
    pub(crate) fn discard(&self, host: &Host, blocks: Range<usize>) {
        if !blocks.is_empty() {
            let bytes = self.offset_of(blocks.start)..self.offset_of(blocks.end);
            let _ = host.file.descriptor().map(|file| file.discard(bytes));
        }
    }
}
