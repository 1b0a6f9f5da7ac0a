//! The width, and the width last stated by an opener. They share a word, so they change together.

use taketurns_core::seam::Ordering::SeqCst;

use super::Engine;
use crate::error::{ErrorKind, Result};

pub(crate) const MAX_WIDTH: u32 = i32::MAX as u32;

#[derive(Clone, Copy)]
struct Width {
    /// 0 if none has been stated.
    stated: u32,
    current: u32,
}

impl Width {
    #[inline]
    fn decode(word: u64) -> Self {
        Self {
            stated: (word >> 32) as u32,
            current: (word as u32 ^ 1) & MAX_WIDTH,
        }
    }

    fn encode(self) -> u64 {
        (u64::from(self.stated) << 32) | u64::from(self.current ^ 1)
    }
}

impl Engine {
    #[inline]
    pub(crate) fn width(&self) -> u32 {
        Width::decode(self.head.width.load(SeqCst)).current
    }

    /// Whether a resize has left the width different from the stated one.
    pub(crate) fn is_resized(&self) -> bool {
        let width = Width::decode(self.head.width.load(SeqCst));
        width.current != width.stated.max(1)
    }

    /// Records a width from 1 to [`MAX_WIDTH`]. One that differs from the last resizes the gate,
    /// unless it is paused.
    pub(crate) fn state_width(&self, stated: u32) {
        self.change_width(|old| {
            let current = if old.current == 0 { 0 } else { stated };
            (old.stated != stated).then_some(Width { stated, current })
        });
    }

    /// Sets the width to what `to` makes of it, and returns that.
    pub(crate) fn resize(&self, to: impl Fn(u32) -> i64) -> Result<u32> {
        let mut asked = 0;
        let changed = self.change_width(|old| {
            asked = to(old.current);
            let current = u32::try_from(asked).ok().filter(|&new| new <= MAX_WIDTH)?;
            Some(Width { current, ..old })
        });
        if !changed {
            let text = format_args!("the width would be {asked}; keep it from 0 to {MAX_WIDTH}");
            return Err(self.error(ErrorKind::InvalidInput, text));
        }
        Ok(asked as u32)
    }

    fn change_width(&self, mut change: impl FnMut(Width) -> Option<Width>) -> bool {
        let change = |word| change(Width::decode(word)).map(Width::encode);
        // Killed after this line: whoever now fits sleeps on, until a patrol finds out.
        let changed = self.head.width.fetch_update(SeqCst, SeqCst, change).is_ok();
        if changed {
            self.hand_over();
        }
        changed
    }
}
