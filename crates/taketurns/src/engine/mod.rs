//! The one engine under every lock, semaphore and language binding.
//!
//! A gate has two parts. The [`Room`](room::Room) decides who may enter, and exclusion rests on it
//! alone. The [`Line`](line::Line) decides who tries next. Each owns its shared words as private
//! fields and knows nothing of the other. Everything else here is written in terms of the two, and
//! touches no shared word itself.
//!
//! Each module imports only those above it:
//!
//! | Module | Job |
//! |---|---|
//! | `capacity` | how many seats and places have storage |
//! | `room` | claims, permits, slots and the width |
//! | `line` | order, sleeping and waking, and passing stalled waiters |
//! | `spin` | when to spin, yield or wake early; only speed depends on it |
//! | `sleep` | [`Parking`]: where every wait sleeps, as a thread or as a task |
//! | `handle` | [`Engine`]: a room, a line and a host |
//! | `handover` | waking the front after a change |
//! | `recovery` | freeing what dead processes left, for whoever it blocks |
//! | `entry` | one attempt to enter the room, or to join the line |
//! | `in_line` | a place that this process owns: checking, arming, sleeping and leaving |
//! | `release` | ending a turn, and resizing |
//! | `backstop` | a waiter's timer, which notices deaths and stops |
//! | `waiter` | [`Waiter`]: one request's time in the line |
//! | `overflow` | waiting outside a full line |
//! | `upgrade` | waiting to turn a seat into the exclusive turn |
//! | `sleeper` | [`Sleeper`]: waiting in the line for something other than a turn |
//! | `taker` | [`Taker`]: waiting in order for an amount of a rate or a count |
//! | `acquire` | acquiring: blocking, with a timeout, or as a try |
//! | `numbered` | acquiring and releasing by number, for C and Python |
//!
//! # Invariants
//!
//! - **I1, proof of death.** A word that contains an identity is cleared by somebody else only when
//!   the kernel says that the identity's token is gone, and the identity is not given out again
//!   meanwhile. `Host::if_dead` is the only way to do so. A token outlasts every thread of its
//!   process, and no forked child keeps it.
//! - **I2, one writer.** A claim, slot or place that contains a live identity is written by that
//!   identity only.
//! - **I3, claim and then check.** A claim is confirmed only after its claimant has written it,
//!   read the other claims, and found that it fits beside them. Of two claimants at least one sees
//!   the other, so they cannot both confirm against each other.
//! - **I4, reach.** A claimant checks the others only after the reach covers its own seat, and the
//!   reach then covers that seat until it is free.
//! - **I5, a stale node names a number that is too low.** A key keeps its number until no node
//!   names its place. So a node that is out of date wins every comparison and rises to the root,
//!   where the next reader notices and repairs it.
//! - **I6, no lost wake-up.** Whoever makes a change that may let the front enter, or that makes a
//!   new front, then wakes the front. A waiter arms its futex word before it checks the gate.
//! - **I7, every waiter has a timer.** It finds whatever a process that died or stopped has left
//!   undone, including the wake-up of I6. There is no inner lock, so anybody can finish that work.
//! - **I8, hints are harmless.** A word that the format calls a hint may hold any value.
//! - **I9, references end with the host.** The `'static` references into the file are valid while
//!   the engine's host is alive. A copy may be used only while that host is held.
//! - **I10, user data is only shared.** The item of a `data::Mapped` lies in memory that its host has
//!   mapped. While that host lives, no process has more than a shared reference to the item.
//! - **I11, a lock's value needs a turn.** In every process, the value of a `Mutex` or an `RwLock`
//!   is read only during a turn at its gate, and written only during an exclusive one.
//! - **I12, a cell's buffers need a visit.** In every process, the buffers of a `SharedCell` are
//!   read only during a `data::flip::Visit` at its gate, and written only during a visit to write.
//!
//! I1 to I4 give exclusion. I5 to I7 give order and progress. I9 to I12 make the `unsafe` code sound.
//!
//! # Orderings and deaths
//!
//! Every access to shared memory is sequentially consistent unless it says otherwise: each protocol
//! here has the form "write mine, then read yours", and the partner of a write is the other side's
//! read. A weaker ordering names its partner. Each write says what a death just after it leaves.

mod acquire;
mod backstop;
mod capacity;
mod entry;
mod handle;
mod handover;
mod in_line;
mod line;
mod numbered;
mod overflow;
mod recovery;
mod release;
mod room;
mod sleep;
mod sleeper;
#[cfg(not(loom))]
mod spin;
mod taker;
mod upgrade;
mod waiter;

// The model checks bring their own, which does not spin.
#[cfg(loom)]
use crate::spin;
#[cfg(loom)]
pub(crate) use line::Parker;

pub(crate) use crate::format::width::MAX_WIDTH;
pub(crate) use handle::Engine;
pub(crate) use line::Waiting;
pub use numbered::Ending;
pub(crate) use overflow::Overflow;
pub use room::Unfinished;
pub(crate) use room::{COUNT_SHIFT, Grant, Holding};
pub(crate) use sleep::{Parking, awaited, block};
pub use sleep::{Sleep, Timer};
pub(crate) use sleeper::{SLEEPER_MODE, Sleeper};
pub(crate) use taker::{Supply, Taker};
pub(crate) use upgrade::Upgrade;
pub(crate) use waiter::{Interrupt, Waiter};
