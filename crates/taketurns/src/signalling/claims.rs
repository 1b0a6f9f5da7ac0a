//! The messages of a queue that consumers have claimed, and giving back those of the dead.
//!
//! A claim is an entry that names a record behind the head. It is written before the head moves. So
//! an entry that names the record *at* the head is a dead consumer's, and is ignored.

use taketurns_core::seam::AtomicU64;
use taketurns_core::seam::Ordering::{Relaxed, SeqCst};

use super::stream::{Receipt, Record, Storage, Stream};
use crate::error::{ErrorKind, Result};
use crate::format::identity::Identity;
use crate::format::objects::{Claimed, Cursor};
use crate::tuning::CLAIM_PROBES;

impl<S: Storage> Stream<'_, S> {
    /// Tidies the claims, and finds the oldest message that has gone back to the queue.
    #[inline(never)]
    pub(super) fn oldest_returned(&self, head: Cursor) -> Result<Option<Receipt>> {
        let entries = self.words.in_reach(self.claims);
        let probed = (0..CLAIM_PROBES.min(entries.len())).map(|step| {
            (head.count as usize)
                .wrapping_mul(CLAIM_PROBES)
                .wrapping_add(step)
        });
        probed.for_each(|index| _ = self.return_if_dead(&entries[index % entries.len()]));
        if entries.len() == self.claims.len() && self.claimed().count() == entries.len() {
            // Only the living may make a claim fail at the limit.
            self.return_claims_of_the_dead();
        }
        let (mut oldest, mut reach) = (None, 0);
        for (entry, claim) in self.claimed() {
            if claim.address == head.address {
                self.claims[entry].store(0, SeqCst);
                continue;
            }
            reach = entry + 1;
            if claim.is_returned() {
                let serial = self.block_at(claim.address)?.serial.load(Relaxed);
                let age = (serial, claim.address);
                if oldest.is_none_or(|(first, _)| age < first) {
                    oldest = Some((age, Receipt { entry, claim }));
                }
            }
        }
        if reach < entries.len() {
            self.words.settings.reach.store(reach as u32, SeqCst);
        }
        Ok(oldest.map(|(_, receipt)| receipt))
    }

    /// Claims `record`, in the entry that it was `returned` in or else in a free one.
    pub(super) fn write_claim(&self, record: Record, returned: Option<Receipt>) -> Result<Receipt> {
        let claim = Claimed {
            holder: self.host.identity()?,
            address: record.address,
        };
        let free = || {
            self.claims
                .iter()
                .position(|entry| Claimed::load(entry).is_none())
        };
        let Some(entry) = returned.map(|claim| claim.entry).or_else(free) else {
            let limit = self.claims.len();
            let text = format!("{limit} messages are claimed, which is its limit; finish some");
            return Err(self.error(ErrorKind::TooManyRequests, text));
        };
        self.words
            .settings
            .reach
            .fetch_max(entry as u32 + 1, SeqCst);
        // Killed after this line: a dead consumer's claim, or an entry that names the head.
        self.claims[entry].store(claim.encode(), SeqCst);
        Ok(Receipt { entry, claim })
    }

    /// Ends a claim of this process. The message goes back to the queue unless it is `finished`.
    pub(crate) fn end_claim(&self, receipt: Receipt, finished: bool) {
        let returned = receipt.claim.returned().encode();
        // Killed before this line: the message goes back.
        self.claims[receipt.entry].store(if finished { 0 } else { returned }, SeqCst);
    }

    /// Returns the message of `entry` to the queue if its holder is dead. Otherwise gives the holder.
    fn return_if_dead(&self, entry: &AtomicU64) -> Option<Identity> {
        let claim = Claimed::load(entry).filter(|claim| !claim.is_returned())?;
        let (held, returned) = (claim.encode(), claim.returned().encode());
        // Killed after this line: a returned message, which the consumers' timers find.
        let give_back = || _ = entry.compare_exchange(held, returned, SeqCst, SeqCst);
        (!self.host.if_dead(claim.holder, give_back)).then_some(claim.holder)
    }

    /// Returns to the queue every message whose claim's holder is dead. Needs no turn.
    pub(crate) fn return_claims_of_the_dead(&self) {
        let mut alive = None;
        for (entry, claim) in self.claimed() {
            if alive != Some(claim.holder) {
                alive = self.return_if_dead(&self.claims[entry]);
            }
        }
    }
}
