//! The time since boot as the machine has it, whatever the time namespace, and which boot this is.

use std::fs;
use std::io::ErrorKind::{NotFound, PermissionDenied};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use rustix::time::{ClockId, clock_gettime};

use crate::sys::Nanos;
use crate::tuning::NAMESPACE_CHECK_NS;

/// How far this process's time namespace is ahead of the machine, wrapping.
static OFFSET: AtomicU64 = AtomicU64::new(0);
/// The wall clock less the namespace's, wrapping, when `OFFSET` was read.
static SKEW: AtomicU64 = AtomicU64::new(0);
/// The namespace's clock when `SKEW` was last found to hold.
static CHECKED: AtomicU64 = AtomicU64::new(0);

#[inline]
fn read(clock: ClockId) -> Nanos {
    let time = clock_gettime(clock);
    nanos(time.tv_sec, time.tv_nsec as Nanos)
}

#[inline]
fn nanos(seconds: i64, fraction: Nanos) -> Nanos {
    let whole = (seconds as Nanos).wrapping_mul(1_000_000_000);
    whole.wrapping_add(fraction)
}

/// The time since boot, with any for which the machine was suspended. It is the same for every
/// process that can read `/proc`.
#[inline]
pub(crate) fn uptime() -> Nanos {
    let own = read(ClockId::Boottime);
    // Acquire: pairs with the store in `check_namespace`.
    if own.wrapping_sub(CHECKED.load(Acquire)) > NAMESPACE_CHECK_NS {
        check_namespace(own);
    }
    own.wrapping_sub(OFFSET.load(Relaxed))
}

/// A process changes its time namespace by `setns`, or by being forked into one. Its clock then moves
/// against the wall clock, which shows without a system call.
#[cold]
fn check_namespace(before: Nanos) {
    let (wall, after) = (read(ClockId::Realtime), read(ClockId::Boottime));
    // Acquire: pairs with the store below, which publishes the offset.
    let expected = wall.wrapping_sub(SKEW.load(Acquire));
    let late = expected
        .wrapping_sub(before)
        .wrapping_add(NAMESPACE_CHECK_NS);
    if late
        > after
            .wrapping_sub(before)
            .saturating_add(2 * NAMESPACE_CHECK_NS)
    {
        match fs::read_to_string("/proc/self/timens_offsets") {
            Ok(offsets) => {
                if let Some(offset) = own_offset(&offsets) {
                    OFFSET.store(offset, Relaxed);
                }
            }
            // A kernel without time namespaces, or no `/proc`.
            Err(error) if matches!(error.kind(), NotFound | PermissionDenied) => {}
            // Such as a lack of descriptors. The next call tries again.
            Err(_) => return,
        }
        SKEW.store(wall.wrapping_sub(before), Release);
    }
    CHECKED.store(before, Release);
}

/// Reads the text that time_namespaces(7) describes. It is about this process's future children, so
/// it says nothing once the process has made a namespace for them.
fn own_offset(offsets: &str) -> Option<Nanos> {
    let namespace = |name| fs::read_link(format!("/proc/self/ns/{name}")).ok();
    if namespace("time") != namespace("time_for_children") {
        return None;
    }
    // Linux 5.6 gives the clock's number.
    let mut fields = offsets.lines().find_map(|line| {
        let mut fields = line.split_whitespace();
        matches!(fields.next()?, "boottime" | "7").then_some(fields)
    })?;
    let seconds = fields.next()?.parse().ok()?;
    Some(nanos(seconds, fields.next()?.parse().ok()?))
}

/// A text that differs from one boot to the next.
pub(crate) fn boot_name() -> Option<Vec<u8>> {
    fs::read("/proc/sys/kernel/random/boot_id").ok()
}
