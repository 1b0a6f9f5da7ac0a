//! What a store keeps about a holder or a waiter, as JSON. Unknown fields are ignored.

use serde::{Deserialize, Serialize};
use taketurns::Mode;

/// As for a local gate.
pub(super) const MOST_SLOTS: u32 = 1024;

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum ModeName {
    Exclusive,
    Shared,
    Permits,
}

impl From<Mode> for ModeName {
    fn from(mode: Mode) -> Self {
        match mode {
            Mode::Shared => Self::Shared,
            Mode::Permits(_) => Self::Permits,
            _ => Self::Exclusive,
        }
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Record {
    pub(super) mode: ModeName,
    pub(super) permits: u32,
    pub slots: Vec<u32>,
    pub host: String,
    pub pid: u32,
    pub label: String,
    /// When it joined or was granted its turn, by its own host's clock.
    pub since_ms: u64,
    /// The length of its lease, in seconds.
    pub ttl: u64,
    /// The [term](super::Lease::term) of its lease.
    pub term: u64,
}

impl Record {
    pub fn mode(&self) -> Mode {
        match self.mode {
            ModeName::Exclusive => Mode::Exclusive,
            ModeName::Shared => Mode::Shared,
            ModeName::Permits => Mode::Permits(self.permits),
        }
    }

    pub fn encode(&self) -> String {
        serde_json::json!(self).to_string()
    }

    pub fn decode(text: &str) -> Option<Self> {
        let record: Self = serde_json::from_str(text).ok()?;
        (record.slots.len() <= MOST_SLOTS as usize).then_some(record)
    }
}

pub(crate) fn permits(mode: Mode) -> u32 {
    match mode {
        Mode::Permits(count) => count,
        _ => 0,
    }
}
