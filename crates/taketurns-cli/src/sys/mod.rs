//! What the program needs of Linux beyond std and rustix, and all its `unsafe` but `main` and `fork`.

pub mod descriptors;
pub mod flock;
pub mod process;
pub mod procfs;
pub mod signals;

// With the unwinder linked in, `run` starts without loading libgcc_s.
#[cfg(all(target_env = "gnu", not(target_feature = "crt-static")))]
#[link(name = "gcc_eh", kind = "static", modifiers = "-bundle")]
unsafe extern "C" {}
