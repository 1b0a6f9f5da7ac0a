//! What is explored, and what exploring it took.

use super::world::Rules;

/// A user's number, and its script, ready to run.
pub(crate) type Part = (usize, Box<dyn FnOnce()>);

pub(crate) trait Program: Clone + Send + Sync + 'static {
    /// What the users of one run share.
    type Shared;

    fn rules(&self) -> Rules;
    fn users(&self) -> usize;
    fn begin(&self) -> (Self::Shared, Vec<Part>);
    /// Follows the last step of the last user. Panics if the result is wrong.
    fn end(&self, shared: &Self::Shared);
}

#[derive(Clone, Copy, Default)]
pub(super) struct Effort {
    pub(super) runs: u64,
    pub(super) steps: u64,
}
