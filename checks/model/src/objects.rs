//! The event, the queue and the other objects of one run, at sizes that can be explored.

use std::cell::{Cell, RefCell};
use std::ops::Range;

use crate::error::Result;
use crate::format::bucket::Bucket;
use crate::format::objects::{BarrierHead, Block, EventState, QueueHead};
use crate::notices::ConditionState;
use crate::seam::{AtomicU64, Guarded};
use crate::stream::Storage;

const BLOCKS: usize = 8;
const WORDS_IN_BLOCK: usize = 4;

#[derive(Default)]
pub(crate) struct Objects {
    pub(crate) event: EventState,
    pub(crate) condition: ConditionState,
    pub(crate) barrier: BarrierHead,
    pub(crate) parties: [AtomicU64; 6],
    pub(crate) queue: QueueHead,
    pub(crate) claims: [AtomicU64; 2],
    pub(crate) blocks: [Block; BLOCKS],
    pub(crate) storage: Bytes,
    pub(crate) bucket: Bucket,
    pub(crate) count: AtomicU64,
    /// What the users have done, in order. No step sees it.
    pub(crate) log: RefCell<Vec<(&'static str, u64)>>,
}

impl Objects {
    pub(crate) fn record(&self, what: &'static str, number: u64) {
        self.log.borrow_mut().push((what, number));
    }

    pub(crate) fn recorded(&self, what: &str) -> Vec<u64> {
        let log = self.log.borrow();
        log.iter()
            .filter(|event| event.0 == what)
            .map(|event| event.1)
            .collect()
    }
}

/// The queue's blocks.
#[derive(Default)]
pub(crate) struct Bytes {
    words: [[Guarded; WORDS_IN_BLOCK]; BLOCKS],
    has_storage: [Cell<bool>; BLOCKS],
}

impl Bytes {
    pub(crate) fn word(&self, address: u32) -> &Guarded {
        let block = (address / Self::BLOCK) as usize;
        assert!(
            self.has_storage[block].get(),
            "a block with no storage was used"
        );
        &self.words[block][address as usize / 8 % WORDS_IN_BLOCK]
    }
}

impl Storage for Bytes {
    const BLOCK: u32 = 8 * WORDS_IN_BLOCK as u32;
    const KEPT: usize = 1;

    fn length(&self, address: u32) -> Result<u32> {
        Ok(self.word(address).get() as u32)
    }

    fn set_length(&self, address: u32, length: u32) -> Result<()> {
        self.word(address).set(length.into());
        Ok(())
    }

    fn reserve(&self, block: usize) -> Result<()> {
        self.has_storage[block].set(true);
        Ok(())
    }

    fn discard(&self, blocks: Range<usize>) {
        for block in blocks.filter(|&block| block < BLOCKS) {
            self.words[block][0].set(0);
            self.has_storage[block].set(false);
        }
    }
}
