//! The public face of a gate across hosts.

use std::ffi::OsStr;
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use taketurns::{ErrorKind, Request, Result, Status};

use crate::fault::with_remedy;
use crate::handle::Handle;
use crate::options::check_stated_width;
use crate::store::Resize;
use crate::sys;
use crate::tuning::FIRST_ANSWER;
use crate::{Options, Ticket, Turn, status};

/// A lock, a reader-writer lock and a semaphore in one, shared by hosts through an etcd cluster.
///
/// It has the methods of [`taketurns::Gate`], and grants turns in arrival order. Unlike there, a
/// live holder can [lose its turn](Turn::is_lost). A `Gate` is a handle: it may be used from many
/// threads, its clones are the same handle, and a forked child may go on using it.
///
/// Any call that asks the cluster can fail with `Unavailable` after the
/// [cluster timeout](Options::cluster_timeout), with `PermissionDenied` or `NoSpace` if etcd says
/// so, with `Io` if TLS fails, and with `NotAGate` or `NewerFormat` if the keys are not understood.
///
/// ```no_run
/// use taketurns_remote::{Gate, Request};
///
/// let gate = Gate::open("etcd://a:2379,b:2379,c:2379/nightly")?;
/// let turn = gate.acquire(Request::exclusive())?;
/// println!("send {} with each write", turn.fence());
/// # Ok::<(), taketurns_remote::Error>(())
/// ```
#[derive(Clone)]
pub struct Gate {
    handle: Arc<Handle>,
}

impl Options {
    /// Opens the gate `name`.
    ///
    /// # Errors
    ///
    /// As [`Gate::open`]. `InvalidInput` if a choice is out of range, and `NotFound` if there is no
    /// such gate and it may not be created.
    pub fn open(&self, name: impl AsRef<OsStr>) -> Result<Gate> {
        let handle = Arc::new(self.handle(name.as_ref())?);
        if !self.lazy {
            handle.open()?;
        }
        Ok(Gate { handle })
    }
}

impl Gate {
    /// Opens `etcd://HOST:PORT[,HOST:PORT...]/NAME`, creating it if there is none.
    ///
    /// `etcds://` uses TLS. Credentials are read now, from `ETCDCTL_CACERT`, `ETCDCTL_CERT`,
    /// `ETCDCTL_KEY`, `ETCDCTL_USER` and `ETCDCTL_PASSWORD`.
    ///
    /// # Errors
    ///
    /// `InvalidName`, `InvalidInput` if those variables cannot be used, and [the cluster's](Gate).
    pub fn open(name: impl AsRef<OsStr>) -> Result<Self> {
        Self::options().open(name)
    }

    /// Starts opening a gate with a width, a lease, a label or other choices.
    pub fn options() -> Options {
        Options::default()
    }

    /// Waits for a turn, behind everybody who came earlier, and through any outage.
    ///
    /// # Errors
    ///
    /// `TooWide` if the request has more permits than a width other than 0, `InvalidInput` if it
    /// has none or wants slots at a gate wider than 1,024, and [the cluster's](Gate) apart from
    /// `Unavailable`.
    pub fn acquire(&self, request: Request) -> Result<Turn> {
        self.start(request)?.wait()
    }

    /// Takes a turn if that passes no waiter and meets no holder whose lease still runs.
    ///
    /// # Errors
    ///
    /// `Busy` otherwise, `Unavailable`, and those of [`acquire`](Self::acquire).
    pub fn try_acquire(&self, request: Request) -> Result<Turn> {
        self.start_try(request)?.wait()
    }

    /// As [`acquire`](Self::acquire), but leaves the line after `timeout`.
    ///
    /// However short that is, the cluster gets a second to say whether the gate is free. A timeout
    /// of zero is a try.
    ///
    /// # Errors
    ///
    /// `TimedOut`, whose text says whether the cluster was unavailable, and those of `acquire`.
    pub fn acquire_timeout(&self, request: Request, timeout: Duration) -> Result<Turn> {
        let name = &self.handle.name;
        let timed_out = |why: &str| {
            let text = format!("timed out after {timeout:?}: {why}");
            name.error(ErrorKind::TimedOut, text)
        };
        let busy = "others hold it or came earlier; wait longer, or see its status";
        if timeout.is_zero() {
            return self
                .try_acquire(request)
                .map_err(|error| match error.kind() {
                    ErrorKind::Busy => timed_out(busy),
                    _ => error,
                });
        }
        let deadline = sys::after(timeout);
        let mut ticket = self.start(request)?;
        let answered = ticket.wait_for_answer(deadline.max(sys::after(FIRST_ANSWER)));
        let turn = ticket.wait_timeout(sys::until(deadline))?;
        turn.ok_or_else(|| match ticket.outage() {
            None if answered => timed_out(busy),
            outage => timed_out(&with_remedy(name, outage)),
        })
    }

    /// As [`acquire`](Self::acquire), under any executor, without blocking the thread.
    ///
    /// The request is sent when the future is first polled. Dropping the future leaves the line, as
    /// dropping a [`Ticket`] does.
    ///
    /// # Errors
    ///
    /// Those of `acquire`.
    pub async fn acquire_async(&self, request: Request) -> Result<Turn> {
        self.start(request)?.await
    }

    /// Joins the line and returns, with a ticket to poll, wait on, await or drop.
    ///
    /// # Errors
    ///
    /// `Unavailable`, and those of [`acquire`](Self::acquire).
    pub fn take_a_number(&self, request: Request) -> Result<Ticket> {
        let name = &self.handle.name;
        let mut ticket = self.start(request)?;
        if !ticket.wait_for_answer(sys::after(self.handle.cluster_timeout)) {
            return Err(name.error(ErrorKind::Unavailable, with_remedy(name, ticket.outage())));
        }
        ticket.take_error().map_or(Ok(ticket), Err)
    }

    /// For the command line and Python: a ticket at once, before the cluster has answered.
    #[doc(hidden)]
    pub fn start(&self, request: Request) -> Result<Ticket> {
        Ticket::start(&self.handle, request, false)
    }

    /// The same for a try: the ticket gives the turn or fails with `Busy`.
    #[doc(hidden)]
    pub fn start_try(&self, request: Request) -> Result<Ticket> {
        Ticket::start(&self.handle, request, true)
    }

    /// How many permits may be held at once.
    ///
    /// # Errors
    ///
    /// `NotFound` if the gate has been removed, and [the cluster's](Gate).
    pub fn width(&self) -> Result<u32> {
        let handle = self.opened()?;
        handle.retry(|by| handle.store.width(by))
    }

    /// Sets the width: see [`taketurns::Gate::resize`].
    ///
    /// # Errors
    ///
    /// Those of [`resize_by`](Self::resize_by).
    pub fn resize(&self, width: u32) -> Result<()> {
        self.change_width(width.into(), false).map(drop)
    }

    /// Adds `change` to the width in one step, and returns the new width.
    ///
    /// # Errors
    ///
    /// `InvalidInput` if that is out of range, and those of [`width`](Self::width). After
    /// `Unavailable`, the change has been made once or not at all.
    pub fn resize_by(&self, change: i64) -> Result<u32> {
        self.change_width(change, true)
    }

    fn change_width(&self, amount: i64, is_relative: bool) -> Result<u32> {
        let handle = self.opened()?;
        let mut resize = Resize {
            amount,
            is_relative,
            // Few enough bits for any reader of JSON.
            id: sys::random() >> 11,
            unanswered: None,
        };
        handle.retry(|by| handle.store.resize(&mut resize, by))
    }

    /// Says how wide this program was told to make the gate: see [`taketurns::Gate::state_width`].
    ///
    /// # Errors
    ///
    /// `InvalidInput` if `width` is out of range, and [the cluster's](Gate).
    pub fn state_width(&self, width: u32) -> Result<()> {
        let handle = &self.handle;
        check_stated_width(&handle.name, width)?;
        handle.setup.stated.store(width, Relaxed);
        handle.retry(|by| handle.store.prepare(&handle.setup, by))
    }

    /// Who holds and who waits, with each one's host.
    ///
    /// # Errors
    ///
    /// Those of [`width`](Self::width).
    pub fn status(&self) -> Result<Status> {
        status::of(self.opened()?)
    }

    /// The name by which the gate was opened.
    pub fn name(&self) -> &OsStr {
        self.handle.name.given.as_ref()
    }

    /// What the names of one gate have in common, however they list the members: the kind of store,
    /// and NAME. Gates on two clusters can share it, so [`is_same`](Self::is_same) has the last word.
    #[doc(hidden)]
    pub fn identity(&self) -> String {
        format!("{}:{}", self.handle.name.store, self.handle.name.gate)
    }

    /// Whether `other` is this gate by another name. It asks the store only if the names have the
    /// same [identity](Self::identity) and no member in common.
    #[doc(hidden)]
    pub fn is_same(&self, other: &Self) -> Result<bool> {
        let (ours, theirs) = (&self.handle, &other.handle);
        if self.identity() != other.identity() {
            return Ok(false);
        }
        let members = &ours.name.members;
        if (theirs.name.members.iter()).any(|member| members.contains(member)) {
            return Ok(true);
        }
        ours.retry(|by| {
            let mark = sys::random();
            ours.store.leave_mark(mark, by)?;
            theirs.store.take_mark(mark, by)
        })
    }

    fn opened(&self) -> Result<&Handle> {
        self.handle.open().map(|()| &*self.handle)
    }
}

impl fmt::Debug for Gate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Gate")
            .field("name", &self.name())
            .finish_non_exhaustive()
    }
}
