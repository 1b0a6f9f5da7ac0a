//! What `/proc` says of other processes. It only describes them for people; no claim depends on it.

use std::time::Duration;

use rustix::time::{ClockId, clock_gettime};

/// Another process, or this one.
pub(crate) struct Process {
    /// How long ago it started.
    pub(crate) age: Duration,
    /// `None` if that is outside this PID namespace.
    pub(crate) parent: Option<u32>,
}

/// What became of the process with an id.
pub(crate) enum Found {
    Running(Process),
    Ended,
    /// It exists, but `/proc` is missing, hides it, or shows another PID namespace.
    Unknown,
}

pub(crate) fn find(pid: u32) -> Found {
    let Some(id) = i32::try_from(pid)
        .ok()
        .and_then(rustix::process::Pid::from_raw)
    else {
        return Found::Ended;
    };
    if rustix::process::test_kill_process(id) == Err(rustix::io::Errno::SRCH) {
        return Found::Ended;
    }
    read(pid).unwrap_or(Found::Unknown)
}

fn read(pid: u32) -> Option<Found> {
    let me = std::fs::read_link("/proc/self").ok()?;
    if me.to_str()?.parse() != Ok(std::process::id()) {
        return None;
    }
    let stat = std::fs::read(format!("/proc/{pid}/stat")).ok()?;
    let stat = String::from_utf8_lossy(&stat);
    let fields: Vec<_> = stat.rsplit_once(") ")?.1.split(' ').collect();
    // Numbered as in proc_pid_stat(5).
    let number = |field: usize| fields.get(field - 3)?.parse::<u64>().ok();
    // A process whose first thread has ended is shown as a zombie too.
    if matches!(fields[0], "Z" | "X") && number(20)? <= 1 {
        return Some(Found::Ended);
    }
    let started =
        Duration::from_millis(number(22)? * 1000 / rustix::param::clock_ticks_per_second());
    let now = Duration::try_from(clock_gettime(ClockId::Boottime)).ok()?;
    Some(Found::Running(Process {
        age: now.saturating_sub(started),
        parent: number(4)?.try_into().ok().filter(|&parent| parent != 0),
    }))
}

/// Whether the process is known not to have the file at `path` mapped.
pub(crate) fn does_not_map(pid: u32, path: &std::path::Path) -> bool {
    let (Ok(maps), Ok(file)) = (
        std::fs::read(format!("/proc/{pid}/maps")),
        rustix::fs::stat(path),
    ) else {
        return false;
    };
    let inode = file.st_ino.to_string();
    let maps_it = |line: &str| line.split_whitespace().nth(4) == Some(&inode);
    !String::from_utf8_lossy(&maps).lines().any(maps_it)
}
