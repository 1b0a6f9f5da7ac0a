//! The back ends for Linux.

#[cfg(not(taketurns_portable))]
pub mod control;
#[cfg(not(taketurns_portable))]
mod light;
pub mod system;

// With the unwinder linked in, `run` starts without loading libgcc_s.
#[cfg(all(target_env = "gnu", not(target_feature = "crt-static")))]
#[link(name = "gcc_eh", kind = "static", modifiers = "-bundle")]
unsafe extern "C" {}
