//! The values of a gate's keys, which are JSON. Members that this version does not know are ignored.

use std::time::Duration;

use serde_json::{Value, json};
use taketurns::Mode;

use crate::tuning::LONGEST_TTL;

/// Changes only if older programs could not safely share a gate with newer ones.
pub(crate) const FORMAT: u64 = 1;

/// As for a local gate.
pub(crate) const MAX_WIDTH: u32 = i32::MAX as u32;

#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Width {
    /// 0 if none has been stated.
    pub stated: u32,
    pub current: u32,
    /// Tells whoever lost the answer to a resize whether this is its own.
    pub change: u64,
}

impl Width {
    /// A gate's first, before any is stated.
    pub const NEW: Self = Self {
        stated: 0,
        current: 1,
        change: 0,
    };

    /// A width that differs from the last one stated resizes the gate, unless it is paused.
    pub fn with_stated(&self, stated: Option<u32>) -> Self {
        match stated {
            Some(stated) if stated != self.stated => Self {
                stated,
                current: if self.current == 0 { 0 } else { stated },
                change: 0,
            },
            _ => self.clone(),
        }
    }

    pub fn encode(&self) -> String {
        let (width, stated, change) = (self.current, self.stated, self.change);
        json!({"format": FORMAT, "width": width, "stated": stated, "change": change}).to_string()
    }

    pub fn decode(value: &Value) -> Option<Self> {
        (value["format"] == FORMAT).then_some(Self {
            stated: small(&value["stated"])?,
            current: small(&value["width"])?,
            change: value["change"].as_u64()?,
        })
    }
}

/// A holder or a waiter.
#[derive(Clone)]
pub(crate) struct Record {
    pub mode: Mode,
    pub slots: Vec<u32>,
    pub host: String,
    pub pid: u32,
    pub label: String,
    /// When it joined or was granted its turn, by its own host's clock.
    pub since_ms: u64,
    pub ttl: Duration,
    /// The election term in which the lease of its leased key was granted.
    pub term: u64,
}

impl Record {
    pub fn encode(&self) -> String {
        let mode = match self.mode {
            Mode::Shared => "shared",
            Mode::Permits(_) => "permits",
            _ => "exclusive",
        };
        let value = json!({
            "mode": mode,
            "permits": permits(self.mode),
            "slots": self.slots,
            "host": self.host,
            "pid": self.pid,
            "label": self.label,
            "since_ms": self.since_ms,
            "ttl": self.ttl.as_secs(),
            "term": self.term,
        });
        value.to_string()
    }

    pub fn decode(value: &Value) -> Option<Self> {
        let slots = value["slots"].as_array()?.iter().map(small);
        Some(Self {
            mode: match value["mode"].as_str()? {
                "exclusive" => Mode::Exclusive,
                "shared" => Mode::Shared,
                "permits" => Mode::Permits(small(&value["permits"])?),
                _ => return None,
            },
            slots: slots.collect::<Option<_>>()?,
            host: value["host"].as_str()?.into(),
            pid: small(&value["pid"])?,
            label: value["label"].as_str()?.into(),
            since_ms: value["since_ms"].as_u64()?,
            ttl: LONGEST_TTL.min(Duration::from_secs(value["ttl"].as_u64()?)),
            term: value["term"].as_u64()?,
        })
    }
}

pub(crate) fn permits(mode: Mode) -> u32 {
    match mode {
        Mode::Permits(count) => count,
        _ => 0,
    }
}

fn small(value: &Value) -> Option<u32> {
    let number = u32::try_from(value.as_u64()?).ok()?;
    (number <= MAX_WIDTH).then_some(number)
}
