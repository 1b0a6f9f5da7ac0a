//! Where a gate lies in memory, which tells the gates of one file apart.

use super::Engine;

impl Engine {
    /// The address of the gate's first word in this process.
    pub(crate) fn address(&self) -> usize {
        std::ptr::from_ref(self.head).addr()
    }
}
