//! Getting a turn and giving it back, with what the user is told on the way.

mod held;
mod line;
mod progress;
mod wanted;

pub use held::{Held, Work};
pub use line::wait_for_turn;
pub use wanted::{Verbosity, Wanted};
