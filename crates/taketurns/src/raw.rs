//! Turns as plain numbers, for the C and Python faces. No part of the stable interface.

use std::hash::{BuildHasher, RandomState};

use crate::engine::SPOT_BITS;
use crate::error::{Error, ErrorKind, Result};
use crate::gate::Gate;
use crate::request::Request;
use crate::turn::Turn;

/// A gate whose turns are numbers. Any number may be offered to it, from any thread, any number
/// of times. Dropping it abandons the turns still held.
///
/// A number is never 0, and is worthless in a forked child.
#[derive(Debug)]
pub struct Handle {
    gate: Gate,
    /// Mixed into the numbers, so that those of two handles differ.
    salt: u64,
}

impl Handle {
    /// From now on, every turn of `gate` and its clones must become a number.
    pub fn new(gate: Gate) -> Self {
        let salt = RandomState::new().hash_one(()) << SPOT_BITS;
        Self { gate, salt }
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
    pub fn walk_in(&self, request: Request) -> Option<u64> {
        let engine = &self.gate.engine;
        Some(engine.number(engine.walk_in(request)?) ^ self.salt)
    }

    /// Exchanges a turn just taken at [`gate`](Self::gate), without slots, for its number.
    pub fn number(&self, mut turn: Turn<'_>) -> u64 {
        assert!(std::ptr::eq(&*turn.gate.engine, &*self.gate.engine));
        self.gate.engine.number(turn.grant.hand_on()) ^ self.salt
    }

    /// Ends a turn. False, with nothing changed, if `number` is not [held](Self::not_held).
    ///
    /// It makes system calls only while it keeps the result of `slowly`.
    #[inline(always)]
    pub fn release<G>(&self, number: u64, slowly: impl FnOnce() -> G) -> bool {
        self.gate.engine.release_number(number ^ self.salt, slowly)
    }

    /// As [`Turn::abandon`]. Does nothing if `number` is not held.
    pub fn abandon(&self, number: u64) {
        self.gate.engine.abandon_number(number ^ self.salt);
    }

    /// As [`Turn::recovered`]; `None` if `number` is not held.
    #[inline]
    pub fn recovered(&self, number: u64) -> Option<bool> {
        self.gate.engine.number_recovered(number ^ self.salt)
    }

    /// As [`Turn::mark_repaired`].
    pub fn mark_repaired(&self, number: u64) -> Result<()> {
        let engine = &self.gate.engine;
        let text = if engine.guards_data() {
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
        self.gate.engine.error(ErrorKind::InvalidInput, text)
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        self.gate.engine.abandon_all();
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
