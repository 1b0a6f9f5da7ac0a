//! The state of an event, a condition, a barrier or a queue, as a status shows it.

use std::time::Duration;

use crate::format::rate::Rate;

/// The state of an object that is not a lock, such as an [`Event`](crate::Event) or a
/// [`Queue`](crate::Queue), in its [`Status`](crate::Status).
///
/// ```
/// use taketurns::{Event, ObjectStatus};
///
/// let event = Event::anonymous()?;
/// assert!(matches!(event.status().object, Some(ObjectStatus::Event { set: false, .. })));
/// # Ok::<(), taketurns::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ObjectStatus {
    /// An event.
    #[non_exhaustive]
    Event {
        /// Whether it is set.
        set: bool,
    },
    /// A Python `Condition`.
    #[non_exhaustive]
    Condition {},
    /// A barrier.
    #[non_exhaustive]
    Barrier {
        /// How many make a round.
        parties: u32,
        /// How many have arrived for this round.
        arrived: u32,
        /// Whether a wait would fail.
        broken: bool,
    },
    /// A queue. The holders of its status are its claims, and the waiters are all who are blocked.
    #[non_exhaustive]
    Queue {
        /// How many messages can be taken.
        messages: usize,
        /// How many it holds before producers wait, or 0 for no limit.
        capacity: u32,
        /// How many of the waiters are waiting to put. They are listed first.
        producers: usize,
        /// How many are waiting to get. They are listed next.
        consumers: usize,
    },
    /// A rate limiter. Each waiter's cost is shown as its permits.
    #[non_exhaustive]
    RateLimiter {
        /// The rate and the burst that are in force.
        rate: Rate,
        /// How much is saved up.
        available: u32,
        /// What is left of a pause, or zero.
        paused_for: Duration,
    },
    /// A counter. Each waiter's amount is shown as its permits, up to 2³¹ − 1.
    #[non_exhaustive]
    Counter {
        /// Its value.
        value: i64,
    },
}

impl ObjectStatus {
    /// What [`Status::to_json`](crate::Status::to_json) has under the key `object`.
    pub(super) fn to_json(&self) -> String {
        match self {
            Self::Event { set } => format!(r#"{{"kind":"event","set":{set}}}"#),
            Self::Condition {} => r#"{"kind":"condition"}"#.into(),
            Self::Barrier {
                parties,
                arrived,
                broken,
            } => format!(
                r#"{{"kind":"barrier","parties":{parties},"arrived":{arrived},"broken":{broken}}}"#
            ),
            Self::Queue {
                messages,
                capacity,
                producers,
                consumers,
            } => format!(
                r#"{{"kind":"queue","messages":{messages},"capacity":{capacity},"producers":{producers},"consumers":{consumers}}}"#
            ),
            Self::RateLimiter {
                rate,
                available,
                paused_for,
            } => format!(
                r#"{{"kind":"rate_limiter","rate":{:?},"burst":{},"available":{available},"paused_seconds":{:?}}}"#,
                rate.per_second,
                rate.burst,
                paused_for.as_nanos().div_ceil(1_000_000) as f64 / 1000.0,
            ),
            Self::Counter { value } => format!(r#"{{"kind":"counter","value":{value}}}"#),
        }
    }
}

/// In a few words, such as `queue, 3 of 10 messages`.
impl std::fmt::Display for ObjectStatus {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match *self {
            Self::Event { set: true } => write!(f, "event, set"),
            Self::Event { set: false } => write!(f, "event, clear"),
            Self::Condition {} => write!(f, "condition"),
            Self::Barrier { broken: true, .. } => write!(f, "barrier, broken"),
            Self::Barrier {
                parties, arrived, ..
            } => write!(f, "barrier, {arrived} of {parties} arrived"),
            Self::Queue {
                messages, capacity, ..
            } => match (messages, capacity) {
                (1, 0) => write!(f, "queue, 1 message"),
                (_, 0) => write!(f, "queue, {messages} messages"),
                _ => write!(f, "queue, {messages} of {capacity} messages"),
            },
            Self::RateLimiter {
                rate,
                available,
                paused_for,
            } => {
                write!(
                    f,
                    "rate limiter, {rate}, {available} of {} saved",
                    rate.burst
                )?;
                match paused_for.as_nanos().div_ceil(1_000_000_000) {
                    0 => Ok(()),
                    seconds => write!(f, ", paused for {seconds}s"),
                }
            }
            Self::Counter { value } => write!(f, "counter, {value}"),
        }
    }
}
