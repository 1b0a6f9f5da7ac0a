//! A queue's open file, and a put or a get that has to wait.

use std::marker::PhantomData;
use std::sync::Arc;

use taketurns_core::seam::Ordering::SeqCst;

use super::ends::{Attempt, EndWait, Ends, Side};
use super::message::FileBlocks;
use super::open::open;
use super::stream::Stream;
use crate::engine::{Engine, Sleep};
use crate::error::{Error, Result};
use crate::format::gate::GateState;
use crate::format::layout::LIMIT;
use crate::format::objects::QueueState;
use crate::gate::{Gate, Options, queue_gate};
use crate::host::{Blocks, Host, Shape};
use crate::sys::{self, Nanos};
use crate::tuning::{QUEUE_COSTLY_YIELD_NS, QUEUE_RETRY_NS, QUEUE_YIELD_BAN_NS, QUEUE_YIELDS};
use crate::wait::Wait;

/// What the clones of a queue's handle share.
pub(super) struct OpenQueue {
    pub(super) gate: Gate,
    producers: Engine,
    consumers: Engine,
    storage: FileBlocks,
}

type PickGate = fn(&QueueState) -> &GateState<LIMIT>;
const GATES: [PickGate; 2] = [|queue| &queue.producers, |queue| &queue.consumers];

impl OpenQueue {
    pub(super) fn open(
        options: &Options,
        host: Arc<Host>,
        messages: &str,
        capacity: u32,
    ) -> Result<Self> {
        let shape = Shape::of_object::<QueueState>(Some(messages));
        let blocks = Blocks::after(&shape);
        let prepare = |host: &Arc<Host>| {
            let state = host.object::<QueueState>();
            blocks.check(host, state.head.settings.blocks.load(SeqCst) as usize)?;
            for pick in GATES {
                host.reserve(std::slice::from_ref(&pick(state).head))?;
                let gate = queue_gate(host, pick);
                if gate.capacity() == 0 {
                    gate.grow(0)?;
                }
            }
            Ok(())
        };
        let build = |state: &QueueState| state.head.settings.capacity.store(capacity, SeqCst);
        let gate = open(options, Arc::clone(&host), &shape, build, prepare)?;
        let [producers, consumers] = GATES.map(|pick| queue_gate(&host, pick));
        let this = Self {
            gate,
            producers,
            consumers,
            storage: FileBlocks { blocks, host },
        };
        if capacity != 0 {
            this.ends().set_capacity(capacity);
        }
        Ok(this)
    }

    #[inline]
    pub(super) fn ends(&self) -> Ends<'_, FileBlocks> {
        let host = &*self.storage.host;
        let state = host.object::<QueueState>();
        Ends {
            stream: Stream {
                words: &state.head,
                claims: &state.claims,
                blocks: &state.blocks,
                storage: &self.storage,
                host,
            },
            producers: &self.producers,
            consumers: &self.consumers,
            gate: &self.gate.engine,
        }
    }
}

/// A put or a get that may have to wait. Its place in the line is given up on drop.
pub(super) struct Transfer<A, R> {
    queue: Arc<OpenQueue>,
    side: Side,
    attempt: A,
    wait: EndWait,
    /// Why it cannot succeed, to be reported at its first step.
    pub(super) refusal: Option<Error>,
    output: PhantomData<fn() -> R>,
}

impl<A: Attempt<FileBlocks, R>, R> Transfer<A, R> {
    pub(super) fn new(queue: &Arc<OpenQueue>, side: Side, attempt: A) -> Self {
        Self {
            queue: Arc::clone(queue),
            side,
            attempt,
            wait: EndWait::default(),
            refusal: None,
            output: PhantomData,
        }
    }

    /// One step; with no sleep, the last try.
    fn run(&mut self, sleep: Option<Sleep>) -> Result<Option<R>> {
        self.refusal.take().map_or(Ok(()), Err)?;
        let (ends, side, attempt) = (&self.queue.ends(), self.side, &mut self.attempt);
        if !self.wait.is_in_line() {
            let blocking = sleep.filter(|sleep| sleep.waker.is_none());
            let deadline = blocking.map_or(0, |sleep| sleep.until);
            if let Some(output) = before_joining(ends, side, attempt, deadline)? {
                return Ok(Some(output));
            }
        }
        match sleep {
            Some(sleep) => self.wait.step(ends, side, attempt, sleep),
            None => self.wait.last_try(ends, side, attempt),
        }
    }
}

impl<A: Attempt<FileBlocks, R>, R> Wait for Transfer<A, R> {
    type Output = R;

    fn step(&mut self, sleep: Sleep) -> Result<Option<R>> {
        self.run(Some(sleep))
    }

    fn last_try(&mut self) -> Result<Option<R>> {
        self.run(None)
    }
}

impl<A, R> Drop for Transfer<A, R> {
    fn drop(&mut self) {
        self.wait.cancel(self.queue.ends().gate_of(self.side));
    }
}

thread_local! {
    /// Until when this thread joins a line without yielding first.
    static BANNED_UNTIL: std::cell::Cell<Nanos> = const { std::cell::Cell::new(0) };
}

/// Tries the fast path for a little while. Once a line has formed, each message costs a context
/// switch, and most waits in a busy queue are shorter than that.
fn before_joining<R>(
    ends: &Ends<FileBlocks>,
    side: Side,
    attempt: &mut impl Attempt<FileBlocks, R>,
    deadline: Nanos,
) -> Result<Option<R>> {
    let mut now = sys::now();
    for _ in 0..QUEUE_YIELDS {
        if ends.is_ready(side) {
            if let Some(output) = ends.try_fast_path(side, attempt)? {
                return Ok(Some(output));
            }
        }
        if now >= deadline || now < BANNED_UNTIL.get() {
            break;
        }
        let before = now;
        sys::yield_now();
        // Keeps off the other end's cursor meanwhile, so that it gets some messages ahead.
        loop {
            now = sys::now();
            if now - before >= QUEUE_RETRY_NS {
                break;
            }
            std::hint::spin_loop();
        }
        if now - before > QUEUE_COSTLY_YIELD_NS {
            BANNED_UNTIL.set(now + QUEUE_YIELD_BAN_NS);
        }
    }
    Ok(None)
}
