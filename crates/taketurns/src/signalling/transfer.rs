//! A queue's open file, and a put or a get that has to wait.

use std::borrow::Borrow;
use std::marker::PhantomData;
use std::sync::Arc;

use taketurns_core::seam::Ordering::SeqCst;

use super::ends::{EndWait, Ends, Operation, Put, Side, Take};
use super::message::{FileBlocks, Message, Source};
use super::open::open;
use super::stream::{LONGEST, Receipt, Stream, Taking};
use super::wait::{How, Wait};
use crate::engine::{Engine, Sleep, Sleeper};
use crate::error::{ErrorKind, Result};
use crate::format::gate::GateState;
use crate::format::layout::LIMIT;
use crate::format::objects::QueueState;
use crate::gate::{Gate, Options, queue_gate};
use crate::host::{Blocks, Host, Shape};
use crate::sys::{self, Nanos};
use crate::tuning::{QUEUE_COSTLY_YIELD_NS, QUEUE_RETRY_NS, QUEUE_YIELD_BAN_NS, QUEUE_YIELDS};

/// What the clones of a queue's handle share.
pub(super) struct Shared {
    pub(super) gate: Gate,
    producers: Engine,
    consumers: Engine,
    storage: FileBlocks,
}

type PickGate = fn(&QueueState) -> &GateState<LIMIT>;
const GATES: [PickGate; 2] = [|it| &it.producers, |it| &it.consumers];

impl Shared {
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

    #[inline]
    pub(super) fn put<M: Message + ?Sized, R: Run>(
        &self,
        message: &M,
        run: R,
    ) -> Result<Option<()>> {
        let len = size_of_val(message);
        if len > LONGEST {
            let text = format!(
                "the message has {len} bytes, and the limit is {LONGEST}; \
                 split it, or send the name of a file"
            );
            return Err(self.gate.engine.error(ErrorKind::InvalidInput, text));
        }
        let write = |piece| self.storage.write(message, piece);
        run.run(&self.ends(), &mut Put(len as u32, write))
    }

    #[inline]
    pub(super) fn take<M: Message + ?Sized, R: Run>(
        &self,
        taking: Taking,
        run: R,
    ) -> Result<Option<(M::Owned, Option<Receipt>)>> {
        let ends = self.ends();
        let stream = &ends.stream;
        let read = |record| M::receive(Source { stream, record });
        run.run(&ends, &mut Take(taking, read))
    }
}

/// A way to go about a put or a get.
pub(super) trait Run {
    fn run<O: Operation<FileBlocks>>(
        self,
        ends: &Ends<FileBlocks>,
        operation: &mut O,
    ) -> Result<Option<O::Output>>;
}

/// Only if that needs no waiting and no inquiry.
pub(super) struct FastPath;

impl Run for FastPath {
    #[inline]
    fn run<O: Operation<FileBlocks>>(
        self,
        ends: &Ends<FileBlocks>,
        operation: &mut O,
    ) -> Result<Option<O::Output>> {
        ends.try_fast_path(operation)
    }
}

/// One step of a wait; with no sleep, its last try.
struct Step<'a>(&'a mut EndWait, Option<Sleep<'a>>);

impl Run for Step<'_> {
    fn run<O: Operation<FileBlocks>>(
        self,
        ends: &Ends<FileBlocks>,
        operation: &mut O,
    ) -> Result<Option<O::Output>> {
        let Self(wait, sleep) = self;
        if !wait.is_in_line() {
            let deadline = match sleep {
                Some(Sleep::Until(deadline)) => deadline,
                _ => 0,
            };
            if let Some(output) = before_joining(ends, operation, deadline)? {
                return Ok(Some(output));
            }
        }
        match sleep {
            Some(sleep) => wait.step(ends, operation, sleep),
            None => wait.last_try(ends, operation),
        }
    }
}

thread_local! {
    /// Until when this thread joins a line without yielding first.
    static BANNED_UNTIL: std::cell::Cell<Nanos> = const { std::cell::Cell::new(0) };
}

/// Tries the fast path for a little while. Once a line has formed, each message costs a context
/// switch, and most waits in a busy queue are shorter than that.
fn before_joining<O: Operation<FileBlocks>>(
    ends: &Ends<FileBlocks>,
    operation: &mut O,
    deadline: Nanos,
) -> Result<Option<O::Output>> {
    let mut now = sys::now();
    for _ in 0..QUEUE_YIELDS {
        if ends.is_ready(O::SIDE) {
            if let Some(output) = ends.try_fast_path(operation)? {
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

/// A place in the line of one side, which is given up on drop.
struct Place {
    shared: Arc<Shared>,
    side: Side,
    wait: EndWait,
}

impl Place {
    fn new(shared: &Arc<Shared>, side: Side) -> Self {
        Self {
            shared: Arc::clone(shared),
            side,
            wait: EndWait::default(),
        }
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        self.wait.cancel(self.shared.ends().gate_of(self.side));
    }
}

/// A put of the message that `B` holds.
pub(super) struct Putting<M: ?Sized, B>(Place, B, PhantomData<fn(&M)>);

impl<M: Message + ?Sized, B: Borrow<M>> Putting<M, B> {
    pub(super) fn new(shared: &Arc<Shared>, message: B) -> Self {
        Self(Place::new(shared, Side::Producers), message, PhantomData)
    }

    fn run(&mut self, sleep: Option<Sleep>) -> Result<Option<()>> {
        let Place { shared, wait, .. } = &mut self.0;
        shared.put(self.1.borrow(), Step(wait, sleep))
    }
}

impl<M: Message + ?Sized, B: Borrow<M>> Wait for Putting<M, B> {
    type Output = ();

    fn step(&mut self, how: How) -> Result<Option<()>> {
        self.run(Some(how.0))
    }

    fn last_try(&mut self) -> Result<Option<()>> {
        self.run(None)
    }
}

/// A get or a claim, whose result `wrap` makes of the message and any receipt.
pub(super) struct Getting<M: Message + ?Sized, R> {
    place: Place,
    taking: Taking,
    wrap: Wrap<M, R>,
}

pub(super) type Wrap<M, R> = fn(&Arc<Shared>, <M as Message>::Owned, Option<Receipt>) -> R;

impl<M: Message + ?Sized, R> Getting<M, R> {
    pub(super) fn new(shared: &Arc<Shared>, taking: Taking, wrap: Wrap<M, R>) -> Self {
        let place = Place::new(shared, Side::Consumers);
        Self {
            place,
            taking,
            wrap,
        }
    }

    fn run(&mut self, sleep: Option<Sleep>) -> Result<Option<R>> {
        let Place { shared, wait, .. } = &mut self.place;
        let taken = shared.take::<M, _>(self.taking, Step(wait, sleep))?;
        Ok(taken.map(|(message, receipt)| (self.wrap)(shared, message, receipt)))
    }
}

impl<M: Message + ?Sized, R> Wait for Getting<M, R> {
    type Output = R;

    fn step(&mut self, how: How) -> Result<Option<R>> {
        self.run(Some(how.0))
    }

    fn last_try(&mut self) -> Result<Option<R>> {
        self.run(None)
    }
}

/// A wait for all of a queue's work to be finished.
pub(super) struct Joining(pub(super) Arc<Shared>, pub(super) Sleeper);

impl Wait for Joining {
    type Output = ();

    fn step(&mut self, how: How) -> Result<Option<()>> {
        let ends = self.0.ends();
        let look = |_| Ok(ends.stream.is_finished().then_some(()));
        self.1.wait(ends.gate, how.0, look)
    }
}

impl Drop for Joining {
    fn drop(&mut self) {
        self.1.leave(&self.0.gate.engine);
    }
}
