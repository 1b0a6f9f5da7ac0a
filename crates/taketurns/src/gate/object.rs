//! What [`Status`] says of an event, a barrier or a queue.

use std::sync::Arc;

use taketurns_core::seam::Ordering::SeqCst;

use crate::engine::{Engine, SLEEPER_MODE};
use crate::format::gate::GateState;
use crate::format::layout::LIMIT;
use crate::format::objects::{BarrierState, CONDITION_LABEL, EventState, Party, QueueState, Round};
use crate::format::request::Mode;
use crate::gate::{Participant, Status};
use crate::host::Host;

/// The state of an [`Event`](crate::Event), a [`Barrier`](crate::Barrier) or a
/// [`Queue`](crate::Queue), in its [`Status`].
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
}

impl ObjectStatus {
    /// What [`Status::to_json`] has under the key `object`.
    #[must_use]
    pub fn to_json(&self) -> String {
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
        }
    }
}

/// The engine of one of the two gates of the queue that `host` has mapped.
pub(crate) fn queue_gate(host: &Arc<Host>, pick: fn(&QueueState) -> &GateState<LIMIT>) -> Engine {
    Engine::new(Arc::clone(host), |host| pick(host.object()), true)
}

impl Status {
    /// The status of a file's own gate, with what there is to say of any object in the file.
    pub(crate) fn of_file(engine: &Engine) -> Self {
        let mut status = Self::of(engine);
        for waiter in &mut status.waiters {
            if waiter.mode == SLEEPER_MODE {
                waiter.mode = Mode::Shared;
            }
        }
        let host = &engine.host;
        let label = host.description().unwrap_or_default();
        if let Some(event) = host.view_object::<EventState>(&label) {
            let set = event.is_set();
            status.object = Some(ObjectStatus::Event { set });
        } else if label == CONDITION_LABEL {
            status.object = Some(ObjectStatus::Condition {});
        } else if let Some(barrier) = host.view_object(&label) {
            status.object = Some(describe_barrier(host, barrier));
        } else if let Some(queue) = host.view_object(&label) {
            status.describe_queue(host, queue);
        }
        status
    }

    fn describe_queue(&mut self, host: &Arc<Host>, queue: &QueueState) {
        let (messages, claims) = queue.head.census(&queue.claims, |it| host.is_alive(it));
        let descriptions = host.descriptions();
        self.holders.extend(claims.iter().map(|holder| {
            let description = descriptions.get(holder).cloned().unwrap_or_default();
            Participant {
                pid: description.pid,
                host: None,
                mode: Mode::Shared,
                label: description.label,
                age: None,
                passed: false,
                slots: Vec::new(),
            }
        }));
        let producers = Self::of(&queue_gate(host, |it| &it.producers)).waiters;
        let consumers = Self::of(&queue_gate(host, |it| &it.consumers)).waiters;
        self.object = Some(ObjectStatus::Queue {
            messages,
            capacity: queue.head.settings.capacity.load(SeqCst),
            producers: producers.len(),
            consumers: consumers.len(),
        });
        self.waiters.splice(..0, [producers, consumers].concat());
    }
}

fn describe_barrier(host: &Host, barrier: &BarrierState) -> ObjectStatus {
    let round = Round::decode(barrier.head.round.load(SeqCst));
    let reach = barrier.head.reach.load(SeqCst) as usize;
    let has_died = |entry: &taketurns_core::seam::AtomicU64| {
        let word = entry.load(SeqCst);
        let party = Party::decode(word).filter(|&party| round.needs(party));
        party.is_some_and(|party| !host.is_alive(party.identity)) && entry.load(SeqCst) == word
    };
    let broken = round.broken.is_some() || barrier.entries.iter().take(reach).any(has_died);
    ObjectStatus::Barrier {
        parties: barrier.head.parties.load(SeqCst),
        arrived: if broken { 0 } else { round.arrived },
        broken,
    }
}
