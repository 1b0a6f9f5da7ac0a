//! Turns as plain numbers, for the C and Python faces. No part of the stable interface.

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;

use crate::engine::{COUNT_SHIFT, Engine};
pub use crate::engine::{Ending, Unfinished};
use crate::error::{Error, ErrorKind, Result};
use crate::format::request::Request;
use crate::gate::Gate;
use crate::gate::Turn;
use crate::sys::errno;
use crate::tuning::FOLLOW_CHECK_NS;

/// What to say of a number that names no turn.
pub const NOT_HELD: &str = "that permit is not held: it has been released, or came from another \
                            handle or process; release each permit once, through the handle that gave it";

/// A gate whose turns are numbers. Any number may be offered to it, from any thread, any number
/// of times. Dropping it abandons the turns still held.
///
/// A number is never 0, and is worthless in a forked child.
///
/// The two fast calls come in halves too. A `begin` cannot panic and makes no system call, so a C
/// function that jumps to the `finish` only when it must needs no stack frame.
pub struct Handle {
    /// A copy of the gate's engine, with the same identity. It is kept here to save a pointer load
    /// on the fast path. For a gate that follows its name it is one at which both `begin` halves
    /// fail.
    engine: Engine,
    gate: Gate,
    /// Mixed into the numbers, so that those of two handles differ.
    salt: u64,
    /// If the gate follows its name, the `finish` halves do all the work, at its latest gate.
    follows_name: bool,
}

impl Handle {
    /// Takes over `gate`.
    ///
    /// # Safety
    ///
    /// A number can end any turn that this process holds through `gate`, and the gate may guard
    /// another process's `&mut`. So `gate` must come straight from [`Options::open`], and every turn
    /// taken through it or its clones must be given to [`number`](Self::number) at once. What
    /// a `begin` half returns may be given only to its own `finish` half, once.
    ///
    /// [`Options::open`]: crate::Options::open
    pub unsafe fn new(gate: Gate) -> Self {
        let host = Arc::clone(&gate.engine.host);
        Self {
            engine: if gate.follows_name() {
                Engine::without_fast_path(host)
            } else {
                Engine::of_file(host)
            },
            salt: RandomState::new().hash_one(()) << COUNT_SHIFT,
            follows_name: gate.follows_name(),
            gate,
        }
    }

    /// For everything but ending turns.
    #[inline]
    pub fn gate(&self) -> &Gate {
        &self.gate
    }

    /// The salt of `gate`, which is this handle's or one that it has followed its name to.
    fn salt_of(&self, gate: &Gate) -> u64 {
        let distance = gate.engine.address() ^ self.engine.address();
        self.salt ^ ((distance as u64) << COUNT_SHIFT)
    }

    /// The engine at which `number` would be held, and the engine's own number for it.
    #[inline]
    fn locate(&self, number: u64) -> (&Engine, u64) {
        if !self.follows_name {
            return (&self.gate.engine, number ^ self.salt);
        }
        let gate = self.gate.latest();
        before_release(gate);
        (&gate.engine, number ^ self.salt_of(gate))
    }

    /// Starts to take a turn that needs no waiting and no inquiry. The request must not be for slots.
    ///
    /// # Errors
    ///
    /// What [`finish_fast_path`](Self::finish_fast_path) needs, which must then be called.
    #[inline(always)]
    pub fn begin_fast_path(&self, request: Request) -> Result<u64, Unfinished> {
        Ok(self.engine.begin_fast_path(request)? ^ self.salt)
    }

    /// The second half, for the same request. `None` says nothing about the gate.
    pub fn finish_fast_path(&self, request: Request, begun: Unfinished) -> Option<u64> {
        let gate = self.gate.current().ok()?;
        Some(gate.engine.finish_fast_path(request, begun)? ^ self.salt_of(gate))
    }

    /// Exchanges a turn just taken at [`gate`](Self::gate) for its number.
    pub fn number(&self, mut turn: Turn<'_>) -> u64 {
        turn.gate.engine.number(turn.grant.take()) ^ self.salt_of(&turn.gate)
    }

    /// Starts to end a turn.
    #[inline(always)]
    pub fn begin_release(&self, number: u64) -> Ending {
        self.engine.begin_release(number ^ self.salt)
    }

    /// Whether the second half may be left out. This makes no system call.
    #[inline]
    pub fn is_released(&self, begun: Ending) -> bool {
        begun != Ending::Undecided && self.engine.is_front_notified()
    }

    /// The second half, for the same number. False, with nothing changed, if that is not
    /// [held](Self::not_held).
    pub fn finish_release(&self, number: u64, begun: Ending) -> bool {
        let (engine, number) = self.locate(number);
        engine.finish_release(number, begun)
    }

    /// As [`Turn::abandon`]. Does nothing if `number` is not held.
    pub fn abandon(&self, number: u64) {
        let (engine, number) = self.locate(number);
        engine.abandon_number(number);
    }

    /// As [`Turn::recovered`]; `None` if `number` is not held.
    #[inline]
    pub fn recovered(&self, number: u64) -> Option<bool> {
        let (engine, number) = self.locate(number);
        engine.number_recovered(number)
    }

    /// As [`Turn::mark_repaired`].
    ///
    /// # Errors
    ///
    /// As there, and if `number` is not held.
    pub fn mark_repaired(&self, number: u64) -> Result<()> {
        let (engine, number) = self.locate(number);
        let text = if engine.guards_data() && !engine.host.holds_region() {
            "it guards typed data, which only its typed lock can repair; use that"
        } else if engine.repair_number(number) {
            return Ok(());
        } else if engine.number_recovered(number).is_some() {
            "only an exclusive turn can mark it repaired; take one"
        } else {
            return Err(self.not_held());
        };
        Err(engine.error(ErrorKind::InvalidInput, text))
    }

    /// The error for a number that names no turn.
    #[cold]
    pub fn not_held(&self) -> Error {
        let engine = &self.gate.latest().engine;
        let emptied = engine.host.check_contents().err();
        emptied.unwrap_or_else(|| engine.error(ErrorKind::InvalidInput, NOT_HELD))
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        let engine = &self.gate.latest().engine;
        if engine.host.check_contents().is_ok() {
            engine.abandon_all();
        }
    }
}

/// The `errno` that comes closest to `error`.
pub fn errno(error: &Error) -> i32 {
    error.raw_os_error().unwrap_or(match error.kind() {
        ErrorKind::Busy => errno::EAGAIN,
        ErrorKind::TimedOut => errno::ETIMEDOUT,
        ErrorKind::TooWide | ErrorKind::InvalidName | ErrorKind::InvalidInput => errno::EINVAL,
        ErrorKind::TooManyRequests => errno::ENOLCK,
        ErrorKind::NotFound => errno::ENOENT,
        ErrorKind::PermissionDenied => errno::EACCES,
        ErrorKind::NotAGate
        | ErrorKind::Damaged
        | ErrorKind::NewerFormat
        | ErrorKind::LayoutMismatch => errno::EBADMSG,
        ErrorKind::InUse => errno::EBUSY,
        ErrorKind::UnsupportedFileSystem => errno::ENOTSUP,
        ErrorKind::Removed => errno::ESTALE,
        ErrorKind::NoSpace => errno::ENOSPC,
        _ => errno::EIO,
    })
}

/// Takes a turn if that needs no waiting and no inquiry. `None` says nothing about the gate.
///
/// It never opens the name again, which can block.
#[inline]
pub fn try_fast_path(gate: &Gate, request: Request) -> Option<Turn<'_>> {
    if gate.follows_name() {
        let host = &gate.latest().engine.host;
        host.check_listed(FOLLOW_CHECK_NS).ok()?;
    }
    try_fast_path_unchecked(gate, request)
}

/// As [`try_fast_path`], at the gate that had the name when it was last looked up.
#[inline]
pub fn try_fast_path_unchecked(gate: &Gate, request: Request) -> Option<Turn<'_>> {
    let gate = gate.latest();
    Some(Turn::new(gate, gate.engine.try_fast_path(request)?))
}

/// Whether `turn`, which the fast path has just given, went ahead of patient waiters.
#[inline]
pub fn has_overtaken(turn: &Turn<'_>) -> bool {
    turn.gate.engine.has_waiters()
}

/// If `gate` follows its name, keeps an emptied file from raising `SIGBUS` when a turn is dropped.
#[inline]
pub fn before_release(gate: &Gate) {
    if gate.follows_name() {
        let host = &gate.latest().engine.host;
        let _ = host.check_contents_within(FOLLOW_CHECK_NS);
    }
}

/// The error of a wait of `timeout` that was made through a ticket.
pub fn timed_out(gate: &Gate, timeout: std::time::Duration) -> Error {
    gate.engine.timed_out(timeout)
}

/// Has `gate` carry on if its file is deleted. For a name that nobody could make again.
pub fn ignore_name(gate: &Gate) {
    gate.engine.host.file.ignore_name();
}
