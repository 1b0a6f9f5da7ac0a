//! Helpers for the tests, sweeps and benchmarks of every crate.

#![allow(
    missing_docs,
    clippy::missing_errors_doc,
    clippy::new_without_default,
    reason = "it is not published"
)]

pub mod etcd;
pub mod fork;
pub mod ledger;
mod needs;
pub mod offsets;
mod process;
mod system;

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicU64;
use std::time::{Duration, Instant};

use rustix::mm::{MapFlags, ProtFlags};

pub use needs::{can_run, can_unshare, has_program, skip};
pub use process::{Process, arguments, is_asleep, reply, role_command};
pub use system::{IS_DEFAULT_BACK_END, SCRATCH, Thread, threads};

/// Far longer than anything should take, even emulated on a loaded machine.
pub const DEADLINE: Duration = Duration::from_secs(60);

/// Waits until `condition` holds, and fails the test at the deadline.
#[track_caller]
pub fn eventually(what: &str, mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < DEADLINE, "gave up waiting until {what}");
        std::thread::sleep((start.elapsed() / 8).min(Duration::from_millis(10)));
    }
}

/// A directory of the test's own: under `TAKETURNS_TEST_DIR`, or else, on Linux, in shared memory.
pub struct Scratch(tempfile::TempDir);

impl Scratch {
    pub fn new() -> Self {
        Self::within(std::env::var_os("TAKETURNS_TEST_DIR").unwrap_or(SCRATCH.into()))
    }

    pub fn within(parent: impl AsRef<Path>) -> Self {
        Self(tempfile::tempdir_in(parent).unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn root(&self) -> &Path {
        self.0.path()
    }
}

/// Counters that processes share, apart from any gate. They stay mapped for good.
pub fn board(path: &Path) -> &'static [AtomicU64; 512] {
    let mut options = File::options();
    let file = options
        .read(true)
        .write(true)
        .create(true)
        .open(path)
        .unwrap();
    file.set_len(4096).unwrap();
    let (anywhere, access) = (std::ptr::null_mut(), ProtFlags::READ | ProtFlags::WRITE);
    // SAFETY: a new mapping of 4096 bytes that is never unmapped, used only through atomics.
    unsafe {
        let start = rustix::mm::mmap(anywhere, 4096, access, MapFlags::SHARED, &file, 0);
        &*start.unwrap().cast()
    }
}

/// A small seeded generator (SplitMix64).
pub struct Random(pub u64);

impl Random {
    pub fn below(&mut self, limit: u64) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        (mixed ^ (mixed >> 31)) % limit
    }
}

/// A number from the environment, for runs longer than the default.
pub fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |text| text.parse().unwrap())
}
