//! A place in the line that can be polled, waited on, awaited or dropped.

use std::fmt;
use std::future::Future;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use taketurns::{Error, ErrorKind, Request, Result};

use crate::Turn;
use crate::handle::Handle;
use crate::request::{self, Link, State};
use crate::sys::{self, NEVER, Time};
use crate::tuning::CANCEL_WAIT;

/// A number in a [`Gate`](crate::Gate)'s line.
///
/// A thread of its own keeps its place and takes its turn when that comes, so unlike a local ticket
/// it is not passed for going unpolled. If its lease runs out, because the process was stopped or
/// cut off, it joins again at the back.
///
/// Dropping it leaves the line, or gives back a turn that has come. That blocks until the cluster
/// has answered, for a second at most; the thread goes on trying after that.
///
/// ```no_run
/// use std::time::Duration;
/// use taketurns_remote::{Gate, Request};
///
/// let gate = Gate::open("etcd://a:2379/printer")?;
/// let mut ticket = gate.take_a_number(Request::exclusive())?;
/// let turn = loop {
///     match ticket.wait_timeout(Duration::from_secs(10))? {
///         Some(turn) => break turn,
///         None => eprintln!("{}", ticket.outage().unwrap_or("still in the line".into())),
///     }
/// };
/// # Ok::<(), taketurns_remote::Error>(())
/// ```
#[must_use = "the place in the line is given up when this is dropped"]
pub struct Ticket {
    handle: Arc<Handle>,
    /// `None` once it has given its turn or its error.
    link: Option<Arc<Link>>,
}

fn is_decided(state: &State) -> bool {
    state.grant.is_some() || state.error.is_some()
}

fn is_answered(state: &State) -> bool {
    state.is_waiting || is_decided(state)
}

impl Ticket {
    pub(crate) fn start(handle: &Arc<Handle>, request: Request, is_try: bool) -> Result<Self> {
        Ok(Self {
            link: Some(request::start(handle, request, is_try)?),
            handle: handle.clone(),
        })
    }

    /// Gives the turn if it has come. Never sleeps.
    ///
    /// # Errors
    ///
    /// Those of [`Gate::acquire`](crate::Gate::acquire). `InvalidInput` once it has given its turn
    /// or an error, and in a forked child.
    pub fn poll(&mut self) -> Result<Option<Turn>> {
        self.take(Duration::ZERO, None)
    }

    /// Sleeps until the turn comes.
    ///
    /// # Errors
    ///
    /// Those of [`poll`](Self::poll).
    pub fn wait(mut self) -> Result<Turn> {
        loop {
            if let Some(turn) = self.take(NEVER, None)? {
                return Ok(turn);
            }
        }
    }

    /// Sleeps until the turn comes, or for `timeout`. After a timeout the ticket keeps its place.
    ///
    /// # Errors
    ///
    /// Those of [`poll`](Self::poll).
    pub fn wait_timeout(&mut self, timeout: Duration) -> Result<Option<Turn>> {
        self.take(sys::after(timeout), None)
    }

    /// Why the cluster cannot be reached, member by member, while it cannot.
    pub fn outage(&self) -> Option<String> {
        self.link()?.lock().outage.clone()
    }

    /// For the command line and Python: whether it has got a number, its turn or an error.
    #[doc(hidden)]
    pub fn is_answered(&self) -> bool {
        self.wait_for_answer(Duration::ZERO)
    }

    pub(crate) fn wait_for_answer(&self, deadline: Time) -> bool {
        (self.link()).is_none_or(|link| is_answered(&link.wait(deadline, is_answered)))
    }

    pub(crate) fn take_error(&mut self) -> Option<Error> {
        let error = self.link()?.lock().error.take()?;
        self.link = None;
        Some(error)
    }

    fn link(&self) -> Option<&Arc<Link>> {
        self.link.as_ref().filter(|link| !link.is_inherited())
    }

    fn take(&mut self, deadline: Time, waker: Option<&Waker>) -> Result<Option<Turn>> {
        let Some(link) = self.link().cloned() else {
            let text = "this ticket is used up, or belongs to the process that forked this one; \
                        take another";
            return Err(self.handle.name.error(ErrorKind::InvalidInput, text));
        };
        let mut state = link.wait(deadline, is_decided);
        let Some(grant) = state.grant.take() else {
            if let Some(waker) = waker {
                state.wakers = vec![waker.clone()];
            }
            drop(state);
            return self.take_error().map_or(Ok(None), Err);
        };
        drop(state);
        self.link = None;
        Ok(Some(Turn::new(self.handle.clone(), link, grant)))
    }
}

impl Future for Ticket {
    type Output = Result<Turn>;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        let taken = self.get_mut().take(Duration::ZERO, Some(context.waker()));
        taken.transpose().map_or(Poll::Pending, Poll::Ready)
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        if let Some(link) = self.link() {
            link.end(false);
            drop(link.wait(sys::after(CANCEL_WAIT), |state| state.finished));
        }
    }
}

impl fmt::Debug for Ticket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Ticket")
            .field("gate", &self.handle.name.given)
            .finish_non_exhaustive()
    }
}
