//! How a queue keeps its messages: one stream of records, running through a chain of blocks.
//!
//! A record is a length, and the message padded to a multiple of 8 bytes. One producer at a time
//! writes beyond the tail and one consumer at a time reads at the head, as `ends` arranges. Each
//! commits by one store to its cursor, so a death leaves only bytes that nobody will read.
//!
//! There is no list of free blocks to keep in step. A block is needed if it lies between head and
//! tail or holds part of a claimed message, and producers work that out when they want one.

use std::ops::RangeInclusive;

use taketurns_core::seam::AtomicU64;
use taketurns_core::seam::Ordering::{Relaxed, Release, SeqCst};

use crate::error::{Error, ErrorKind, Result};
use crate::format::objects::{Block, Claimed, Cursor, QueueHead};
use crate::host::Host;

/// The longest message, in bytes.
pub(crate) const LONGEST: usize = 1 << 30;
/// The bytes of a record before its message, and what its length is rounded up to.
const HEADER: u32 = 8;
/// The entries of the table of blocks get storage this many at a time.
const ENTRIES_AT_ONCE: usize = 256;

/// The bytes of the blocks. An address is a block's index times [`Self::BLOCK`], plus an offset.
pub(crate) trait Storage {
    /// The bytes in a block: a multiple of 8.
    const BLOCK: u32;
    /// The first this many blocks never give their storage back.
    const KEPT: usize;

    /// The length in the record at `address`.
    fn length(&self, address: u32) -> Result<u32>;
    fn set_length(&self, address: u32, length: u32) -> Result<()>;
    /// Gives storage to a block that holds nothing.
    fn reserve(&self, block: usize) -> Result<()>;
    /// Takes the storage of blocks that hold nothing.
    fn discard(&self, blocks: std::ops::Range<usize>);
}

/// Part of a message that lies within one block.
#[derive(Clone, Copy)]
pub(crate) struct Piece {
    pub(crate) address: u32,
    /// Where it begins in the message.
    pub(crate) offset: usize,
    pub(crate) len: usize,
}

/// A committed message, which stays as it is while this consumer has its turn or its claim.
#[derive(Clone, Copy)]
pub(crate) struct Record {
    pub(super) address: u32,
    pub(crate) len: u32,
}

impl Record {
    /// The bytes that it takes in the stream.
    #[inline]
    fn size(self) -> u32 {
        HEADER + self.len.next_multiple_of(HEADER)
    }
}

/// A claim that this process holds.
#[derive(Clone, Copy)]
pub(crate) struct Receipt {
    pub(super) entry: usize,
    pub(crate) claim: Claimed,
}

/// What taking a message leaves behind.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Taking {
    Nothing,
    /// One more get that awaits its `task_done`.
    Counted,
    Claim,
    /// A claim, or as `Counted` if there are too many claims.
    Provisional,
}

pub(crate) struct Stream<'a, S> {
    pub(crate) words: &'a QueueHead,
    pub(crate) claims: &'a [AtomicU64],
    pub(crate) blocks: &'a [Block],
    pub(crate) storage: &'a S,
    pub(crate) host: &'a Host,
}

/// The serials of the blocks that are needed.
struct Needed {
    queued: RangeInclusive<u64>,
    claimed: Vec<RangeInclusive<u64>>,
}

impl Needed {
    fn has(&self, block: &Block) -> bool {
        let serial = block.serial.load(Relaxed);
        self.queued.contains(&serial)
            || self.claimed.iter().any(|serials| serials.contains(&serial))
    }
}

impl<S: Storage> Stream<'_, S> {
    #[inline]
    fn head(&self) -> Cursor {
        Cursor::load(&self.words.head.cursor)
    }

    #[inline]
    fn tail(&self) -> Cursor {
        Cursor::load(&self.words.tail.cursor)
    }

    /// The entries in use, with their indices.
    pub(super) fn claimed(&self) -> impl Iterator<Item = (usize, Claimed)> {
        let entries = self.words.in_reach(self.claims).iter().enumerate();
        entries.filter_map(|(index, entry)| Some((index, Claimed::load(entry)?)))
    }

    #[inline]
    pub(crate) fn is_drained(&self) -> bool {
        self.head() == self.tail()
    }

    /// Whether there is something to take, not counting the claims of the dead that are not yet reclaimed.
    #[inline]
    pub(crate) fn has_message(&self) -> bool {
        !self.is_drained() || self.claimed().any(|(_, claim)| claim.is_returned())
    }

    /// More messages than the blocks in use can hold, so that only damage gives such a count.
    #[inline]
    fn impossible_count(&self) -> u32 {
        (self.used_blocks().len() as u32 * (S::BLOCK / HEADER)).max(1)
    }

    /// Whether `tail` could lie some messages after `head`.
    #[inline]
    fn is_ahead(&self, tail: Cursor, head: Cursor) -> bool {
        (1..self.impossible_count()).contains(&tail.since(head))
    }

    #[inline]
    fn fits(&self, tail: Cursor, head: Cursor) -> bool {
        let (capacity, queued) = (self.words.settings.capacity.load(SeqCst), tail.since(head));
        (capacity == 0 || queued < capacity) && queued < self.impossible_count()
    }

    /// How many messages could be put, one after another. May be too high, never too low.
    #[inline]
    pub(crate) fn room(&self) -> usize {
        let (tail, head) = (self.tail(), self.head());
        match self.words.settings.capacity.load(SeqCst) {
            0 => usize::MAX,
            // The head has passed the tail that was read; or there is damage, which a put reports.
            capacity if !self.is_ahead(tail, head) => capacity as usize,
            capacity => capacity.saturating_sub(tail.since(head)) as usize,
        }
    }

    /// How many messages could be taken. May be too high, never too low.
    pub(crate) fn messages(&self) -> usize {
        let head = self.head();
        let returned = self.claimed().filter(|(_, claim)| claim.is_returned());
        returned
            .count()
            .saturating_add(self.tail().since(head) as usize)
    }

    /// Whether, at one moment, no message was queued, claimed or owed a `task_done`.
    pub(crate) fn is_finished(&self) -> bool {
        // In the order in which a message moves on, since it reaches each stage before it leaves
        // the last. The tail comes last: a consumer may put a new message before it finishes.
        let head = self.head();
        self.claimed().next().is_none()
            && self.words.head.owed.load(SeqCst) == 0
            && self.tail() == head
    }

    /// The entries of the blocks that have ever been used.
    #[inline]
    fn used_blocks(&self) -> &[Block] {
        let used = self.words.settings.blocks.load(SeqCst) as usize;
        &self.blocks[..used.min(self.blocks.len())]
    }

    /// The entry of the block that `address` lies in.
    #[inline]
    pub(super) fn block_at(&self, address: u32) -> Result<&Block> {
        let block = self.used_blocks().get((address / S::BLOCK) as usize);
        let aligned = address % HEADER == 0;
        block.filter(|_| aligned).ok_or_else(|| self.damaged())
    }

    #[inline]
    fn record_at(&self, address: u32) -> Result<Record> {
        self.block_at(address)?;
        match self.storage.length(address)? {
            len if len as usize <= LONGEST => Ok(Record { address, len }),
            _ => Err(self.damaged()),
        }
    }

    /// How many times the stream changes block between the start of `record` and that of the next.
    #[inline]
    fn crossings(record: Record) -> u32 {
        (record.address % S::BLOCK + record.size()) / S::BLOCK
    }

    /// How many bytes of the stream lie from `from` up to `to`, whose blocks are both needed.
    #[inline]
    fn distance(&self, from: u32, to: u32) -> Result<u64> {
        if from / S::BLOCK == to / S::BLOCK {
            return (to.checked_sub(from).map(u64::from)).ok_or_else(|| self.damaged());
        }
        let position = |address| -> Result<u64> {
            // Relaxed: the commit of the record that reached the block published it.
            let serial = self.block_at(address)?.serial.load(Relaxed);
            Ok(serial.wrapping_mul(S::BLOCK.into()) + u64::from(address % S::BLOCK))
        };
        (position(to)?.checked_sub(position(from)?)).ok_or_else(|| self.damaged())
    }

    /// Shows `visit` the pieces of the message in order, and returns the address of the next record.
    #[inline]
    pub(crate) fn walk(
        &self,
        record: Record,
        mut visit: impl FnMut(Piece) -> Result<()>,
    ) -> Result<u32> {
        let mut start = record.address - record.address % S::BLOCK;
        let mut within = record.address % S::BLOCK + HEADER;
        let mut offset = 0;
        loop {
            if within == S::BLOCK {
                // Relaxed: the commit of the record published it.
                let next = self.block_at(start)?.next.load(Relaxed);
                start = next.checked_mul(S::BLOCK).ok_or_else(|| self.damaged())?;
                self.block_at(start)?;
                within = 0;
            }
            let len = (record.len - offset).min(S::BLOCK - within);
            if len == 0 {
                return Ok(start + within);
            }
            visit(Piece {
                address: start + within,
                offset: offset as usize,
                len: len as usize,
            })?;
            offset += len;
            within += len.next_multiple_of(HEADER);
        }
    }

    /// Appends a message of `len` bytes, which `write` copies in. False if the queue is full.
    ///
    /// For the holder of the producers' gate. After an error the queue is as it was.
    #[inline]
    pub(crate) fn put(&self, len: u32, write: impl FnMut(Piece) -> Result<()>) -> Result<bool> {
        self.append(len, write).inspect_err(|error| {
            // The blocks that it did get may be what has filled the file system.
            if error.kind() != ErrorKind::Damaged {
                let _ = self.trim();
            }
        })
    }

    #[inline]
    fn append(&self, len: u32, write: impl FnMut(Piece) -> Result<()>) -> Result<bool> {
        let end = &self.words.tail;
        let tail = self.tail();
        if !self.fits(tail, Cursor::load(&end.other)) {
            let head = self.note_head();
            if tail.since(head) >= self.impossible_count() {
                return Err(self.damaged());
            }
            if !self.fits(tail, head) {
                return Ok(false);
            }
        }
        let address = tail.address;
        let record = Record { address, len };
        if self.used_blocks().is_empty() {
            self.assign(0, 1)?;
        }
        self.block_at(address)?;
        if Self::crossings(record) > 0 {
            self.extend(record)?;
        }
        self.storage.set_length(address, len)?;
        let next = Cursor {
            count: tail.count.wrapping_add(1),
            address: self.walk(record, write)?,
        };
        // Publishes the record and its blocks to the load in `take`.
        // Killed before this line: no message. After it: a whole one.
        end.cursor.store(next.encode(), SeqCst);
        Ok(true)
    }

    fn note_head(&self) -> Cursor {
        let head = self.head();
        self.words.tail.other.store(head.encode(), Relaxed);
        head
    }

    /// For the holder of the producers' gate. Consumers can only make the answer too large.
    fn needed(&self) -> Result<Needed> {
        let serial_at = |address| Ok(self.block_at(address)?.serial.load(Relaxed));
        // The head first: a claim is written before the head passes its record.
        let first = serial_at(self.note_head().address)?;
        let claimed = self.claimed().map(|(_, claim)| {
            let first = serial_at(claim.address)?;
            let crossings = Self::crossings(self.record_at(claim.address)?);
            Ok(first..=first.saturating_add(crossings.into()))
        });
        Ok(Needed {
            claimed: claimed.collect::<Result<_>>()?,
            queued: first..=serial_at(self.tail().address)?,
        })
    }

    /// Chains the lowest free blocks after the tail's, for `record` and the start of the next.
    fn extend(&self, record: Record) -> Result<()> {
        let needed = self.needed()?;
        let mut last = self.block_at(record.address)?;
        let is_free = |&index: &usize| {
            let block = self.used_blocks().get(index);
            block.is_none_or(|block| !needed.has(block))
        };
        let mut free = (0..self.blocks.len()).filter(is_free);
        // Killed in this loop: blocks beyond the tail, which count as free.
        for _ in 0..Self::crossings(record) {
            let index = free.next().ok_or_else(|| self.exhausted())?;
            self.assign(index, last.serial.load(Relaxed).wrapping_add(1))?;
            last.next.store(index as u32, Relaxed);
            last = &self.blocks[index];
        }
        Ok(())
    }

    /// Makes the free block `index`, which is at most the first unused one, number `serial`.
    fn assign(&self, index: usize, serial: u64) -> Result<()> {
        let settings = &self.words.settings;
        let is_new = index >= self.used_blocks().len();
        if is_new && index % ENTRIES_AT_ONCE == 0 {
            let end = self.blocks.len().min(index + ENTRIES_AT_ONCE);
            self.host.reserve(&self.blocks[index..end])?;
        }
        let block = &self.blocks[index];
        if is_new || block.serial.load(Relaxed) == 0 {
            if index >= S::KEPT {
                settings.extra.fetch_add(1, SeqCst);
            }
            self.storage.reserve(index)?;
        }
        block.serial.store(serial, Release);
        if is_new {
            settings.blocks.store(index as u32 + 1, SeqCst);
        }
        Ok(())
    }

    /// Gives back the storage of free blocks. For the holder of the producers' gate.
    pub(crate) fn trim(&self) -> Result<()> {
        let needed = self.needed()?;
        let used = self.used_blocks();
        let (mut from, mut extra) = (S::KEPT, 0);
        for (index, block) in used.iter().enumerate().skip(S::KEPT) {
            if needed.has(block) {
                self.storage.discard(from..index);
                (from, extra) = (index + 1, extra + 1);
            } else {
                // Killed after this line: storage that the next trim gives back.
                block.serial.store(0, SeqCst);
            }
        }
        // One more, for a producer that failed or died while it added a block.
        self.storage.discard(from..used.len() + 1);
        self.words.settings.extra.store(extra, SeqCst);
        Ok(())
    }

    /// Takes the oldest message, if there is one, after `read` has copied it out and said how.
    ///
    /// For the holder of the consumers' gate. After an error the message is still there.
    #[inline]
    pub(crate) fn take<R>(
        &self,
        read: impl FnOnce(Record) -> Result<(R, Taking)>,
    ) -> Result<Option<(R, Option<Receipt>)>> {
        let end = &self.words.head;
        let head = self.head();
        let returned = match self.words.in_reach(self.claims) {
            [] => None,
            _ => self.oldest_returned(head)?,
        };
        let mut tail = Cursor::load(&end.other);
        if returned.is_none() && !self.is_ahead(tail, head) {
            tail = self.tail();
            if tail == head {
                return Ok(None);
            }
            if !self.is_ahead(tail, head) {
                return Err(self.damaged());
            }
            // Release: passes on what the load of the tail acquired.
            end.other.store(tail.encode(), Release);
        }
        let (address, limit) = match returned {
            Some(returned) => (returned.claim.address, head.address),
            None => (head.address, tail.address),
        };
        // The length is checked before `read` can allocate that much.
        let (record, space) = (self.record_at(address)?, self.distance(address, limit)?);
        let is_last = returned.is_none() && tail.since(head) == 1;
        if u64::from(record.size()) > space
            || (is_last && u64::from(record.size()) != space)
            || (record.len >= S::BLOCK && record.len / S::BLOCK >= self.used_blocks().len() as u32)
        {
            return Err(self.damaged());
        }
        let next = Cursor {
            count: head.count.wrapping_add(1),
            address: self.walk(record, |_| Ok(()))?,
        };
        let (message, taking) = read(record)?;
        let receipt = match taking {
            Taking::Claim => Some(self.write_claim(record, returned)?),
            Taking::Provisional => self.write_claim(record, returned).ok(),
            Taking::Counted | Taking::Nothing => None,
        };
        if taking != Taking::Nothing && receipt.is_none() {
            // Killed after this line: a `task_done` that never comes, as after any counted `get`.
            end.owed.fetch_add(1, SeqCst);
        }
        // Either store pairs with a load in `needed`, which lets the record be overwritten.
        // Killed before it: the message is still queued. After it: taken.
        match returned {
            None => end.cursor.store(next.encode(), SeqCst),
            Some(old) if receipt.is_none() => self.claims[old.entry].store(0, SeqCst),
            Some(_) => {}
        }
        Ok(Some((message, receipt)))
    }

    #[cold]
    pub(crate) fn error(&self, kind: ErrorKind, text: impl std::fmt::Display) -> Error {
        Error::new(kind, self.host.name(), text)
    }

    #[cold]
    pub(crate) fn damaged(&self) -> Error {
        let text = "the queue is damaged: a message has an impossible place or length; \
                    end its users, then delete it";
        self.error(ErrorKind::Damaged, text)
    }

    #[cold]
    fn exhausted(&self) -> Error {
        let limit = (self.blocks.len() as u64 * u64::from(S::BLOCK)) >> 30;
        let text = format!(
            "its messages would take more than {limit} GiB, which is a queue's limit; \
             take some out, or give it a capacity so that producers wait"
        );
        self.error(ErrorKind::NoSpace, text)
    }
}
