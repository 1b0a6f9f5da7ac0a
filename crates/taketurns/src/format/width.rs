//! The width, and the width last stated by an opener. They share a word, so they change together.

pub(crate) const MAX_WIDTH: u32 = i32::MAX as u32;

/// The contents of [`Head::width`](super::gate::Head::width).
#[derive(Clone, Copy)]
pub(crate) struct Width {
    /// 0 if none has been stated.
    pub(crate) stated: u32,
    pub(crate) current: u32,
}

impl Width {
    #[inline]
    pub(crate) fn decode(word: u64) -> Self {
        Self {
            stated: (word >> 32) as u32,
            current: (word as u32 ^ 1) & MAX_WIDTH,
        }
    }

    pub(crate) fn encode(self) -> u64 {
        (u64::from(self.stated) << 32) | u64::from(self.current ^ 1)
    }
}
