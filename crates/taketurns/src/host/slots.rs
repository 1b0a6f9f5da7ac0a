//! Reading who has which slot, for an observer.

use std::collections::HashMap;
use std::mem::offset_of;

use super::Host;
use crate::format::gate::MAX_SLOTS;
use crate::format::layout::Layout;

impl Host {
    /// The slots of the file's own gate, by the word that they hold.
    ///
    /// They are read through the descriptor, because they may have no storage, and on tmpfs even a
    /// read through the mapping would need some.
    pub(crate) fn slots_by_word(&self) -> HashMap<u64, Vec<u32>> {
        let mut bytes = vec![0; MAX_SLOTS * 8];
        let offset = offset_of!(Layout, gate.slots) as u64;
        let _ = self
            .file
            .descriptor()
            .map(|file| file.read_at(&mut bytes, offset));
        let mut slots = HashMap::<_, Vec<_>>::new();
        for (slot, word) in (0..).zip(bytes.chunks_exact(8)) {
            let word = word.try_into().map_or(0, u64::from_ne_bytes);
            if word != 0 {
                slots.entry(word).or_default().push(slot);
            }
        }
        slots
    }
}
