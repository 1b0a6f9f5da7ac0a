//! Reading the file of an event, a condition, a barrier or a queue for its [`Status`].

use std::sync::Arc;
use std::time::Duration;

use taketurns_core::seam::Ordering::SeqCst;

use crate::engine::{Engine, SLEEPER_MODE};
use crate::format::bucket::Bucket;
use crate::format::gate::GateState;
use crate::format::layout::LIMIT;
use crate::format::objects::{
    BarrierState, BreakCause, CONDITION_LABEL, CounterWord, EventState, ObjectState, Party,
    QueueState, Round, SupplyState,
};
use crate::format::rate::Rate;
use crate::format::request::Mode;
use crate::gate::remote::participant;
use crate::gate::{ObjectStatus, Participant, Status};
use crate::host::Host;

/// The engine of one of the two gates of the queue that `host` has mapped.
pub(crate) fn queue_gate(host: &Arc<Host>, pick: fn(&QueueState) -> &GateState<LIMIT>) -> Engine {
    Engine::new(Arc::clone(host), |host| pick(host.object()), true)
}

/// The engine of the gate of the rate limiter or the counter that `host` has mapped.
pub(crate) fn takers_gate<W>(host: &Arc<Host>) -> Engine
where
    SupplyState<W>: ObjectState,
{
    let host = Arc::clone(host);
    Engine::new(host, |host| &host.object::<SupplyState<W>>().takers, true)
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
        } else if let Some(limiter) = host.view_object::<SupplyState<Bucket>>(&label) {
            status.describe_rate_limiter(host, &limiter.words);
        } else if let Some(counter) = host.view_object::<SupplyState<CounterWord>>(&label) {
            let value = counter.words.0.load(SeqCst) as i64;
            status.object = Some(ObjectStatus::Counter { value });
            status.waiters = Self::of(&takers_gate::<CounterWord>(host)).waiters;
        }
        status
    }

    fn describe_rate_limiter(&mut self, host: &Arc<Host>, bucket: &Bucket) {
        let takers = takers_gate::<Bucket>(host);
        let (per_second, burst, level) = (bucket.per_second(), takers.width(), bucket.level());
        self.object = Some(ObjectStatus::RateLimiter {
            rate: Rate { per_second, burst },
            available: level.available(burst),
            paused_for: Duration::from_nanos(level.paused_for()),
        });
        self.waiters = Self::of(&takers).waiters;
    }

    fn describe_queue(&mut self, host: &Arc<Host>, queue: &QueueState) {
        let (messages, claims) = queue
            .head
            .census(&queue.claims, |identity| host.is_alive(identity));
        let descriptions = host.descriptions();
        self.holders.extend(claims.iter().map(|holder| {
            let description = descriptions.get(holder).cloned().unwrap_or_default();
            Participant {
                pid: description.pid,
                label: description.label,
                ..participant(Mode::Shared)
            }
        }));
        let producers = Self::of(&queue_gate(host, |queue| &queue.producers)).waiters;
        let consumers = Self::of(&queue_gate(host, |queue| &queue.consumers)).waiters;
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
    // The next to use the barrier finishes a reset that is under way.
    let is_reset = round.broken == Some(BreakCause::Reset);
    let has_failed = round.broken.is_some() || barrier.entries.iter().take(reach).any(has_died);
    ObjectStatus::Barrier {
        parties: barrier.head.parties.load(SeqCst),
        arrived: if has_failed { 0 } else { round.arrived },
        broken: has_failed && !is_reset,
    }
}
