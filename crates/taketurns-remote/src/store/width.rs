//! The rules for creating a gate, stating its width and resizing it.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32};

use serde::{Deserialize, Serialize};
use taketurns::ErrorKind;

use super::not_found;
use crate::fault::{Attempt, Fault};

/// As for a local gate.
pub(crate) const MAX_WIDTH: u32 = i32::MAX as u32;

/// Changes only if older programs could not safely share a gate with newer ones.
const FORMAT: u64 = 1;

/// What a store keeps about a gate itself, as JSON. Unknown fields are ignored.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Width {
    format: u64,
    #[serde(rename = "width")]
    pub current: u32,
    /// 0 if none has been stated.
    stated: u32,
    /// The [`Resize::id`] of the last change.
    pub change: u64,
}

impl Width {
    /// A gate's first, before any is stated.
    const NEW: Self = Self {
        format: FORMAT,
        current: 1,
        stated: 0,
        change: 0,
    };

    pub fn encode(&self) -> String {
        serde_json::json!(self).to_string()
    }

    /// `None` if taketurns did not write `text`.
    pub fn decode(text: &str) -> Attempt<Option<Self>> {
        #[derive(Deserialize)]
        struct Version {
            format: u64,
        }
        if serde_json::from_str(text).is_ok_and(|Version { format }| format > FORMAT) {
            let text = "it was made by a later version of taketurns; upgrade this program";
            return Err(Fault::refused(ErrorKind::NewerFormat, text));
        }
        let width = serde_json::from_str::<Self>(text).ok();
        Ok(width.filter(|width| width.format == FORMAT && width.current <= MAX_WIDTH))
    }
}

/// What a handle wants its gate to be. The atomics publish no other data.
pub(crate) struct Setup {
    /// The width that the handle stated last, or 0. A gate that was removed is made again with it.
    pub stated: AtomicU32,
    pub create: bool,
    /// The gate has been seen with that width stated. The handle then leaves the width to others.
    pub is_done: AtomicBool,
}

impl Setup {
    /// What to store in place of the width that was `found`, if anything. A width that differs from
    /// the last one stated resizes the gate, unless it is paused.
    pub fn replacement(&self, found: Option<Width>) -> Attempt<Option<Width>> {
        let old = found.or(self.create.then_some(Width::NEW));
        let mut new = old.ok_or_else(not_found)?;
        let stated = self.stated.load(Relaxed);
        if stated != 0 && stated != new.stated {
            new.current = if new.current == 0 { 0 } else { stated };
            (new.stated, new.change) = (stated, 0);
        }
        let is_done = found == Some(new);
        self.is_done.store(is_done, Relaxed);
        Ok((!is_done).then_some(new))
    }
}

/// One change of width, through all its attempts.
pub(crate) struct Resize {
    pub amount: i64,
    /// Whether `amount` is added to the width, or replaces it.
    pub is_relative: bool,
    /// Random, so that whoever lost an answer can tell whether the last change is its own.
    pub id: u64,
    /// The store's version of the width that an unanswered attempt tried to replace.
    pub unanswered: Option<u64>,
}

impl Resize {
    pub fn apply(&self, old: Width) -> Attempt<Width> {
        let base = if self.is_relative { old.current } else { 0 };
        let asked = self.amount.saturating_add(base.into());
        match u32::try_from(asked) {
            Ok(current @ ..=MAX_WIDTH) => Ok(Width {
                current,
                change: self.id,
                ..old
            }),
            _ => {
                let text = format!("the width would be {asked}; keep it from 0 to {MAX_WIDTH}");
                Err(Fault::refused(ErrorKind::InvalidInput, text))
            }
        }
    }
}
