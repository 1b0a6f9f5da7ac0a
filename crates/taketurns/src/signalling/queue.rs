//! Messages from many producers to many consumers.

use std::borrow::Borrow;
use std::ffi::OsStr;
use std::marker::PhantomData;
use std::ops::Deref;
use std::sync::Arc;

use taketurns_core::seam::Ordering::SeqCst;

use super::ends::{Attempt, Side};
use super::message::{FileBlocks, Message, Source};
use super::object_methods;
use super::stream::{self, Receipt, Stream, Taking};
use super::transfer::{OpenQueue, Transfer};
use super::until::Until;
use crate::debug::debug_fields;
use crate::error::{ErrorKind, Result};
use crate::gate::{Gate, Options};
use crate::host::Host;
use crate::wait::{self, Limit, Wait, wait_methods};

/// A queue of messages between threads and processes: bytes, or [`Shareable`](crate::Shareable)
/// values.
///
/// Messages come out in order, and blocked callers are served in order. A kill at any instruction
/// never tears or repeats a message and never blocks the queue. A message whose [`put`](Self::put)
/// has returned outlives its sender. One that [`get`](Self::get) has taken dies with its consumer;
/// one that [`claim`](Self::claim) has taken goes back to the queue.
///
/// ```
/// use taketurns::Queue;
///
/// # let directory = tempfile::tempdir()?;
/// # let name = |name| directory.path().join(name);
/// let jobs: Queue = Queue::open(name("jobs"), 100)?;
/// jobs.put(b"resize cat.png")?;
/// let job = jobs.claim()?;
/// assert_eq!(*job, b"resize cat.png");
/// job.finish();
///
/// let points = Queue::<[f64; 2]>::open(name("points"), 0)?;
/// points.put(&[0.5, 2.0])?;
/// assert_eq!(points.get()?, [0.5, 2.0]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// Clones are the same handle, and a forked child may go on using it. A process that is stopped
/// while it copies a message holds up the others at that end of the queue.
pub struct Queue<M: Message + ?Sized = [u8]>(Arc<OpenQueue>, PhantomData<fn(&M) -> &M>);

impl<M: Message + ?Sized> Queue<M> {
    /// The most bytes in a message: 1 GiB.
    pub const MAX_MESSAGE_LEN: usize = stream::LONGEST;

    /// Opens the queue `name`. Names are those of [`Gate::open`].
    ///
    /// A `capacity` other than 0 is [set](Self::set_capacity). With 0, an existing queue stays as it
    /// is, and a new one is bounded only by the 4 GiB that any queue can hold.
    ///
    /// # Errors
    ///
    /// [`LayoutMismatch`](ErrorKind::LayoutMismatch) if the name is something else, or a
    /// queue of another type. Otherwise as [`Gate::open`].
    pub fn open(name: impl AsRef<OsStr>, capacity: u32) -> Result<Self> {
        Self::open_with(&Options::new(), name, capacity)
    }

    /// As [`open`](Self::open), with `options`.
    ///
    /// # Errors
    ///
    /// As [`open`](Self::open).
    pub fn open_with(options: &Options, name: impl AsRef<OsStr>, capacity: u32) -> Result<Self> {
        Self::of_host(options, options.host(name.as_ref())?, capacity)
    }

    /// Makes a queue with no name, for this process and those that it forks.
    ///
    /// # Errors
    ///
    /// As [`Region::anonymous`](crate::Region::anonymous).
    pub fn anonymous(capacity: u32) -> Result<Self> {
        Self::of_host(&Options::new(), Host::anonymous()?, capacity)
    }

    fn of_host(options: &Options, host: Arc<Host>, capacity: u32) -> Result<Self> {
        let queue = OpenQueue::open(options, host, &M::description(), capacity)?;
        Ok(Self(Arc::new(queue), PhantomData))
    }

    wait_methods! {
        /// Appends a copy of `message`, waiting while the queue is full. Signals do not end the wait.
        ///
        /// A try succeeds if there is room once those who were waiting have been served.
        ///
        /// # Errors
        ///
        /// [`InvalidInput`](ErrorKind::InvalidInput) for a message over
        /// [`MAX_MESSAGE_LEN`](Self::MAX_MESSAGE_LEN), [`NoSpace`](ErrorKind::NoSpace) if the
        /// file system is full or the queue would exceed 4 GiB, and
        /// [`Removed`](ErrorKind::Removed) if the file is deleted during the wait. After any
        /// error the queue is as it was.
        fn [put, try_put, put_timeout, put_async](&self, message: &M) -> () {
            |limit| {
                self.check_len(message)?;
                self.transfer(Side::Producers, putting::<M, _>(message), limit)
            },
            async { wait::as_task(self.begin_put(message)).await }
        }

        /// Takes the oldest message, waiting while there is none. Signals do not end the wait.
        ///
        /// A try succeeds if a message is left once those who were waiting have been served.
        ///
        /// # Errors
        ///
        /// [`TooManyRequests`](ErrorKind::TooManyRequests) if 20,480 consumers wait already,
        /// [`Removed`](ErrorKind::Removed) if the file is deleted during the wait, and
        /// [`Io`](ErrorKind::Io) if there is no memory for the message, which then stays in the queue.
        fn [get, try_get, get_timeout, get_async](&self) -> M::Owned {
            |limit| self.transfer(Side::Consumers, getting::<M>(Taking::Nothing), limit),
            async {
                let attempt = getting::<M>(Taking::Nothing);
                wait::as_task(Transfer::new(&self.0, Side::Consumers, attempt)).await
            }
        }

        /// As [`get`](Self::get), but the message goes back to the front of the queue unless the claim
        /// is [finished](Claim::finish): when it is dropped, or within a second of this process's death.
        ///
        /// # Errors
        ///
        /// [`TooManyRequests`](ErrorKind::TooManyRequests) if 4,096 messages are claimed
        /// already, or as [`get`](Self::get).
        fn [claim, try_claim, claim_timeout, claim_async](&self) -> Claim<M> {
            |limit| self.transfer(Side::Consumers, claiming::<M>(&self.0, |_| Taking::Claim), limit),
            async { wait::as_task(self.begin_claim()).await }
        }
    }

    /// How many messages can be taken. Those that live consumers have claimed do not count.
    #[must_use]
    pub fn len(&self) -> usize {
        let stream = self.0.ends().stream;
        let is_alive = |holder| stream.host.is_alive(holder);
        stream.words.census(stream.claims, is_alive).0
    }

    /// Whether no message can be taken.
    #[must_use]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Whether a put would have to wait for room.
    #[must_use]
    pub fn is_full(&self) -> bool {
        self.0.ends().stream.room() == 0
    }

    /// How many messages it holds before producers wait, or 0 for no limit. A message that has been
    /// claimed no longer counts, even if it comes back.
    #[must_use]
    pub fn capacity(&self) -> u32 {
        self.0.ends().stream.words.settings.capacity.load(SeqCst)
    }

    /// Sets the [capacity](Self::capacity) for everybody, at once. Messages beyond it stay.
    pub fn set_capacity(&self, capacity: u32) {
        self.0.ends().set_capacity(capacity);
    }

    object_methods!();

    fn gate(&self) -> &Gate {
        &self.0.gate
    }

    #[inline]
    fn check_len(&self, message: &M) -> Result<()> {
        let (len, limit) = (size_of_val(message), Self::MAX_MESSAGE_LEN);
        if len <= limit {
            return Ok(());
        }
        let text = format!(
            "the message has {len} bytes, and the limit is {limit}; \
             split it, or send the name of a file"
        );
        Err(self.0.gate.engine.error(ErrorKind::InvalidInput, text))
    }

    /// Puts or gets, waiting as long as `limit` allows.
    #[inline]
    fn transfer<R>(
        &self,
        side: Side,
        mut attempt: impl Attempt<FileBlocks, R>,
        limit: Limit,
    ) -> Result<R> {
        if let Some(output) = self.0.ends().try_fast_path(side, &mut attempt)? {
            return Ok(output);
        }
        let state = match side {
            Side::Producers => "the queue is full",
            Side::Consumers => "the queue is empty",
        };
        let wait = Transfer::new(&self.0, side, attempt);
        wait::finish(wait, limit, &self.0.gate.engine, state)
    }
}

/// Takes a message from `queue` in the way that `how` chooses once it has been copied out.
#[inline]
fn claiming<M: Message + ?Sized>(
    queue: impl Borrow<Arc<OpenQueue>>,
    how: impl Fn(&M::Owned) -> Taking,
) -> impl Attempt<FileBlocks, Claim<M>> {
    move |stream: &Stream<_>| {
        let taken = stream.take(|record| {
            let message = M::receive(Source { stream, record })?;
            let taking = how(&message);
            Ok((message, taking))
        })?;
        Ok(taken.map(|(message, receipt)| Claim {
            message,
            hold: Hold(receipt.map(|receipt| (Arc::clone(queue.borrow()), receipt))),
        }))
    }
}

#[inline]
fn provisional_if<T>(may_fail: impl Fn(&T) -> bool) -> impl Fn(&T) -> Taking {
    move |message| {
        if may_fail(message) {
            Taking::Provisional
        } else {
            Taking::Counted
        }
    }
}

/// The length of `message` must have been checked.
#[inline]
fn putting<M: Message + ?Sized, B: Borrow<M>>(message: B) -> impl Attempt<FileBlocks, ()> {
    move |stream: &Stream<FileBlocks>| {
        let message = message.borrow();
        let write = |piece| stream.storage.write(message, piece);
        let len = size_of_val(message) as u32;
        Ok(stream.put(len, write)?.then_some(()))
    }
}

#[inline]
fn getting<M: Message + ?Sized>(taking: Taking) -> impl Attempt<FileBlocks, M::Owned> {
    move |stream: &Stream<_>| {
        let taken = stream.take(|record| Ok((M::receive(Source { stream, record })?, taking)))?;
        Ok(taken.map(|(message, _)| message))
    }
}

/// For the faces. Their gets are counted, and each must be followed by a `task_done`.
///
/// A provisional get is a claim until [`Claim::finish_counted`], so a consumer that fails to use the
/// message can give it back. When there are too many claims it is final at once.
#[doc(hidden)]
impl<M: Message + ?Sized> Queue<M> {
    pub fn put_fast_path(&self, message: &M) -> Result<bool> {
        self.check_len(message)?;
        let attempt = &mut putting::<M, _>(message);
        Ok((self.0.ends().try_fast_path(Side::Producers, attempt)?).is_some())
    }

    pub fn begin_put<B: Borrow<M>>(&self, message: B) -> impl Wait<Output = ()> + use<M, B> {
        let refusal = self.check_len(message.borrow()).err();
        let mut wait = Transfer::new(&self.0, Side::Producers, putting::<M, B>(message));
        wait.refusal = refusal;
        wait
    }

    /// The get is final at once unless using the message `may_fail`.
    pub fn provisional_get_fast_path(
        &self,
        may_fail: impl Fn(&M::Owned) -> bool,
    ) -> Result<Option<Claim<M>>> {
        let attempt = &mut claiming::<M>(&self.0, provisional_if(may_fail));
        self.0.ends().try_fast_path(Side::Consumers, attempt)
    }

    pub fn begin_provisional_get(
        &self,
        may_fail: fn(&M::Owned) -> bool,
    ) -> impl Wait<Output = Claim<M>> + use<M> {
        let attempt = claiming::<M>(Arc::clone(&self.0), provisional_if(may_fail));
        Transfer::new(&self.0, Side::Consumers, attempt)
    }

    pub fn begin_claim(&self) -> impl Wait<Output = Claim<M>> + use<M> {
        let attempt = claiming::<M>(Arc::clone(&self.0), |_| Taking::Claim);
        Transfer::new(&self.0, Side::Consumers, attempt)
    }

    pub fn task_done(&self) -> Result<()> {
        self.0.ends().task_done()
    }

    /// A wait until no message is queued, claimed or owed a `task_done`.
    pub fn begin_join(&self) -> impl Wait<Output = ()> + use<M> {
        let queue = Arc::clone(&self.0);
        Until::new(&self.0.gate, move || queue.ends().stream.is_finished())
    }
}

impl<M: Message + ?Sized> Clone for Queue<M> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0), PhantomData)
    }
}

debug_fields!([M: Message + ?Sized] Queue<M>, |this| { name: this.name() });

/// A message that goes back to its [`Queue`] unless it is [finished](Self::finish). It dereferences
/// to a copy of the message, and keeps the queue open.
///
/// ```
/// # let queue = taketurns::Queue::<u32>::anonymous(0)?;
/// queue.put(&7)?;
/// drop(queue.claim()?); // As if its consumer had died.
/// assert_eq!(queue.claim()?.finish(), 7);
/// assert!(queue.is_empty());
/// # Ok::<(), taketurns::Error>(())
/// ```
///
/// A consumer may die after its work and before `finish`, so the work must bear being done twice. A
/// copy that a child inherits through `fork` is not a claim: finishing or dropping it does nothing.
#[must_use = "the message goes back to the queue when this is dropped"]
pub struct Claim<M: Message + ?Sized = [u8]> {
    message: M::Owned,
    hold: Hold,
}

/// Gives a claimed message back on drop. It is empty if the message was taken for good.
struct Hold(Option<(Arc<OpenQueue>, Receipt)>);

impl Hold {
    fn queue_name(&self) -> &OsStr {
        self.0
            .as_ref()
            .map_or(OsStr::new(""), |(queue, _)| queue.gate.name())
    }

    fn end(&mut self, taking: Option<Taking>) {
        if let Some((queue, receipt)) = self.0.take() {
            queue.ends().end_claim(receipt, taking);
        }
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        self.end(None);
    }
}

impl<M: Message + ?Sized> Claim<M> {
    /// Takes the message out of the queue for good, and returns it.
    pub fn finish(mut self) -> M::Owned {
        self.hold.end(Some(Taking::Nothing));
        self.message
    }

    /// Ends a provisional get. A `task_done` must follow.
    #[doc(hidden)]
    pub fn finish_counted(mut self) -> M::Owned {
        self.hold.end(Some(Taking::Counted));
        self.message
    }
}

impl<M: Message + ?Sized> Deref for Claim<M> {
    type Target = M::Owned;

    fn deref(&self) -> &M::Owned {
        &self.message
    }
}

debug_fields!([M: Message + ?Sized] Claim<M>, |this| { queue: this.hold.queue_name() });
