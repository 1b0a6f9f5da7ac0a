//! The system calls that std and rustix do not offer safely.

pub mod process;
pub mod signals;
