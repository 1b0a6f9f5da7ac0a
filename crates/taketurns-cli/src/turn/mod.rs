//! Getting turns and giving them back, with what the user is told on the way.

mod gates;
mod held;
mod line;
mod nesting;
mod progress;
mod role;
mod wanted;

pub use gates::wait_for_turns;
pub use held::{Held, REMOVED_DURING_TURN, Turns, Work, files};
pub use line::NoTurn;
pub use role::Role;
pub use wanted::{Verbosity, Wanted};
