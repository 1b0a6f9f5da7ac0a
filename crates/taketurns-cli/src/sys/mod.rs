//! The system calls that std and rustix do not offer safely.

pub mod flock;
pub mod process;
pub mod signals;

// With the unwinder linked in, `run` starts without loading libgcc_s.
#[cfg(all(target_env = "gnu", not(target_feature = "crt-static")))]
#[link(name = "gcc_eh", kind = "static", modifiers = "-bundle")]
unsafe extern "C" {}
