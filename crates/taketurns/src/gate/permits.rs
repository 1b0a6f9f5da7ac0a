//! Splitting a turn's permits among several guards, and merging guards into one.

use crate::error::{ErrorKind, Result};
use crate::format::request::Mode;
use crate::gate::Turn;

impl<'a> Turn<'a> {
    /// Moves `count` of this turn's permits into a turn of their own, which ends separately.
    ///
    /// It never waits, and others see one holder whose permits go down as the parts end.
    ///
    /// ```
    /// # let directory = tempfile::tempdir()?;
    /// let gigabytes = taketurns::Semaphore::open(directory.path().join("memory"), 16)?;
    /// let mut result = gigabytes.acquire_many(12)?;
    /// let scratch = result.split(8)?;
    /// drop(scratch);
    /// result.merge(gigabytes.try_acquire_many(12)?)?;
    /// assert_eq!(result.mode(), taketurns::Mode::Permits(16));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`InvalidInput`](ErrorKind::InvalidInput) unless both turns would have at least one permit,
    /// and for a turn that has slots or came through `fork`. The turn is then unchanged.
    pub fn split(&mut self, count: u32) -> Result<Turn<'a>> {
        let held = self.divisible_permits()?;
        if !(1..held).contains(&count) {
            let text = format!(
                "{count} of a turn's {held} permits cannot be split off; \
                 leave at least one in each part"
            );
            return Err(self.gate.engine.error(ErrorKind::InvalidInput, text));
        }
        let mut kept = self.take_grants();
        let (mut moved, mut missing) = (Vec::new(), count);
        while let Some(last) = kept.last_mut().filter(|_| missing > 0) {
            if last.permits() > missing {
                moved.push(last.split(missing));
                break;
            }
            missing -= last.permits();
            moved.extend(kept.pop());
        }
        let mut part = Turn::of(self.gate.again(), self.grant);
        self.set_grants(kept);
        part.set_grants(moved);
        Ok(part)
    }

    /// Takes over the permits of `other`, so that they come back when this turn ends.
    ///
    /// It never waits. Others still see turns that were granted separately as separate holders.
    ///
    /// # Errors
    ///
    /// [`InvalidInput`](ErrorKind::InvalidInput) if the two came from different handles, or either
    /// has no permits, has slots or came through `fork`. `other` then ends, as on a drop.
    pub fn merge(&mut self, mut other: Turn<'_>) -> Result<()> {
        self.divisible_permits()?;
        other.divisible_permits()?;
        if self.gate.engine.address() != other.gate.engine.address() {
            let text = "the turns to merge came from different handles; \
                        take both through one handle or its clones";
            return Err(self.gate.engine.error(ErrorKind::InvalidInput, text));
        }
        let mut grants = self.take_grants();
        for grant in other.take_grants() {
            if !grants.iter_mut().any(|mine| mine.absorb(grant)) {
                grants.push(grant);
            }
        }
        self.set_grants(grants);
        Ok(())
    }

    fn divisible_permits(&self) -> Result<u32> {
        let text = match self.mode() {
            _ if self.is_inherited() => {
                "this turn belongs to the process that forked this one; take a turn here"
            }
            Mode::Permits(count) if self.grant.is_divisible() => return Ok(count),
            Mode::Permits(_) => "a turn with slots cannot be split or merged; ask for each part",
            _ => "only permits can be split or merged; ask for permits",
        };
        Err(self.gate.engine.error(ErrorKind::InvalidInput, text))
    }
}
