//! Reading and changing the width. Whoever changes it then wakes the front (I6).

use taketurns_core::seam::Ordering::SeqCst;

use super::Room;
use crate::format::width::Width;

impl Room {
    #[inline]
    pub(crate) fn width(&self) -> u32 {
        Width::decode(self.words.width().load(SeqCst)).current
    }

    /// Whether a resize has left the width different from the stated one.
    pub(crate) fn is_resized(&self) -> bool {
        let width = Width::decode(self.words.width().load(SeqCst));
        width.current != width.stated.max(1)
    }

    /// Applies `change` in one step, unless it declines. Says whether it did.
    pub(crate) fn change_width(&self, mut change: impl FnMut(Width) -> Option<Width>) -> bool {
        let change = |word| change(Width::decode(word)).map(Width::encode);
        let width = self.words.width();
        // Killed after this line: whoever now fits sleeps on, until a timer (I7).
        width.fetch_update(SeqCst, SeqCst, change).is_ok()
    }
}
