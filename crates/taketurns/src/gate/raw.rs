//! Turns as plain numbers, for the C and Python faces. No part of the stable interface.

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;

use crate::engine::{COUNT_SHIFT, Engine};
pub use crate::engine::{Ending, Unfinished};
use crate::error::{Error, ErrorKind, Result};
use crate::format::request::Request;
use crate::gate::Gate;
use crate::gate::Turn;

/// A gate whose turns are numbers. Any number may be offered to it, from any thread, any number
/// of times. Dropping it abandons the turns still held.
///
/// A number is never 0, and is worthless in a forked child.
///
/// The two fast calls come in halves too. A `begin` cannot panic and makes no system call, so a C
/// function that jumps to the `finish` only when it must needs no stack frame.
pub struct Handle {
    /// A twin of the gate's, with the same identity. Being inline, it is one load nearer.
    engine: Engine,
    gate: Gate,
    /// Mixed into the numbers, so that those of two handles differ.
    salt: u64,
}

impl Handle {
    /// From now on, every turn of `gate`, which is a file's own, must become a number.
    pub fn new(gate: Gate) -> Self {
        let salt = RandomState::new().hash_one(()) << COUNT_SHIFT;
        let engine = Engine::of_file(Arc::clone(&gate.engine.host));
        Self { engine, gate, salt }
    }

    /// For everything but ending turns.
    #[inline]
    pub fn gate(&self) -> &Gate {
        &self.gate
    }

    /// Takes a turn if that needs no waiting and no inquiry. `None` says nothing about the gate.
    ///
    /// The request must not be for slots.
    #[inline(always)]
    pub fn try_fast_path(&self, request: Request) -> Option<u64> {
        self.begin_fast_path(request)
            .map_or_else(|begun| self.finish_fast_path(request, begun), Some)
    }

    /// The first half of [`try_fast_path`](Self::try_fast_path).
    #[inline(always)]
    pub fn begin_fast_path(&self, request: Request) -> Result<u64, Unfinished> {
        Ok(self.engine.begin_fast_path(request)? ^ self.salt)
    }

    /// The second half, for the same request.
    pub fn finish_fast_path(&self, request: Request, begun: Unfinished) -> Option<u64> {
        Some(self.engine.finish_fast_path(request, begun)? ^ self.salt)
    }

    /// Exchanges a turn just taken at [`gate`](Self::gate), without slots, for its number.
    pub fn number(&self, mut turn: Turn<'_>) -> u64 {
        assert!(std::ptr::eq(&*turn.gate.engine, &*self.gate.engine));
        self.engine.number(turn.grant.take()) ^ self.salt
    }

    /// Ends a turn. False, with nothing changed, if `number` is not [held](Self::not_held).
    #[inline(always)]
    pub fn release(&self, number: u64) -> bool {
        let begun = self.begin_release(number);
        begun == Ending::Done || self.finish_release(number, begun)
    }

    /// The first half of [`release`](Self::release).
    #[inline(always)]
    pub fn begin_release(&self, number: u64) -> Ending {
        self.engine.begin_release(number ^ self.salt)
    }

    /// Whether the second half may be left out. This makes no system call.
    #[inline]
    pub fn is_released(&self, begun: Ending) -> bool {
        begun != Ending::Undecided && self.engine.is_front_notified()
    }

    /// The second half, for the same number.
    pub fn finish_release(&self, number: u64, begun: Ending) -> bool {
        self.engine.finish_release(number ^ self.salt, begun)
    }

    /// As [`Turn::abandon`]. Does nothing if `number` is not held.
    pub fn abandon(&self, number: u64) {
        self.engine.abandon_number(number ^ self.salt);
    }

    /// As [`Turn::recovered`]; `None` if `number` is not held.
    #[inline]
    pub fn recovered(&self, number: u64) -> Option<bool> {
        self.engine.number_recovered(number ^ self.salt)
    }

    /// As [`Turn::mark_repaired`].
    pub fn mark_repaired(&self, number: u64) -> Result<()> {
        let engine = &self.engine;
        let text = if engine.guards_data() && !engine.host.holds_region() {
            "it guards typed data, which only its typed lock can repair; use that"
        } else if engine.repair_number(number ^ self.salt) {
            return Ok(());
        } else if self.recovered(number).is_some() {
            "only an exclusive turn can mark it repaired; take one"
        } else {
            return Err(self.not_held());
        };
        Err(engine.error(ErrorKind::InvalidInput, text))
    }

    /// The error for a number that names no turn.
    #[cold]
    pub fn not_held(&self) -> Error {
        let text = "that permit is not held: it has been released, or came from another handle or \
                    process; release each permit once, through the handle that gave it";
        self.engine.error(ErrorKind::InvalidInput, text)
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        self.engine.abandon_all();
    }
}

/// The `errno` that comes closest to `error`.
pub fn errno(error: &Error) -> i32 {
    error.raw_os_error().unwrap_or(match error.kind() {
        ErrorKind::Busy => libc::EAGAIN,
        ErrorKind::TimedOut => libc::ETIMEDOUT,
        ErrorKind::TooWide | ErrorKind::InvalidName | ErrorKind::InvalidInput => libc::EINVAL,
        ErrorKind::TooManyRequests => libc::ENOLCK,
        ErrorKind::NotFound => libc::ENOENT,
        ErrorKind::PermissionDenied => libc::EACCES,
        ErrorKind::NotAGate | ErrorKind::Damaged | ErrorKind::NewerFormat => libc::EBADMSG,
        ErrorKind::UnsupportedFileSystem => libc::ENOTSUP,
        ErrorKind::NoSpace => libc::ENOSPC,
        _ => libc::EIO,
    })
}

/// Takes a turn if that needs no waiting and no inquiry. `None` says nothing about the gate.
#[inline]
pub fn try_fast_path(gate: &Gate, request: Request) -> Option<Turn<'_>> {
    Some(Turn::new(gate, gate.engine.try_fast_path(request)?))
}

/// The error of a wait of `timeout` that was made through a ticket.
pub fn timed_out(gate: &Gate, timeout: std::time::Duration) -> Error {
    gate.engine.timed_out(timeout)
}
