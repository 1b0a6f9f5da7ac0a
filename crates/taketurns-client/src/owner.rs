//! Who a turn belongs to: a thread, or a fiber or a task that a face knows of.

use std::sync::Arc;
use std::thread::ThreadId;

#[inline]
pub(crate) fn this_thread() -> ThreadId {
    thread_local! {
        static THREAD: ThreadId = std::thread::current().id();
    }
    THREAD.with(|id| *id)
}

/// A fiber or a task of the face's language. It is never dropped under a mutex of this crate.
pub trait Task: Send + Sync {
    /// A number that no other has for as long as this value lives.
    fn id(&self) -> usize;

    /// Whether it will never run again.
    fn has_ended(&self) -> bool;
}

/// A unit of work. Equal to any other that was made in the same one.
#[derive(Clone)]
pub struct Owner {
    thread: ThreadId,
    fiber: Option<Arc<dyn Task>>,
    task: Option<Arc<dyn Task>>,
}

impl Owner {
    /// The running thread, or the `fiber` in it, or the `task` of an event loop in either.
    pub fn new(fiber: Option<Arc<dyn Task>>, task: Option<Arc<dyn Task>>) -> Self {
        Self {
            thread: this_thread(),
            fiber,
            task,
        }
    }

    fn key(&self) -> (ThreadId, [Option<usize>; 2]) {
        let ids = [&self.fiber, &self.task].map(|unit| Some(unit.as_ref()?.id()));
        (self.thread, ids)
    }

    /// Whether `other` is this one, or a task of a loop that this one is running.
    pub fn encloses(&self, other: &Self) -> bool {
        let (thread, [fiber, _]) = other.key();
        self == other || self.key() == (thread, [fiber, None])
    }

    /// Whether this is a task that has ended.
    pub fn has_ended(&self) -> bool {
        self.task.as_ref().is_some_and(|task| task.has_ended())
    }
}

impl PartialEq for Owner {
    fn eq(&self, other: &Self) -> bool {
        self.key() == other.key()
    }
}
