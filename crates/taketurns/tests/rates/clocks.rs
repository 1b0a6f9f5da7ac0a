//! Time namespaces are real here. A test may neither set the machine's clock nor reboot it, so it
//! changes the file's record of them instead, which is all that a limiter can compare them with.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;

use taketurns::{ErrorKind, Options, RateLimiter};

use crate::actor::{HOUR, existing, kind, level, limiter};
use crate::support::DEADLINE;

const BUCKET: u64 = 7_733_248 + 4096;
const EMPTY_AT: u64 = BUCKET;
const ORIGIN: u64 = BUCKET + 32;
const SKEW: u64 = BUCKET + 48;
const BOOT: u64 = BUCKET + 56;

fn add_hours(path: &Path, offset: u64, hours: i64) {
    let file = File::options().read(true).write(true).open(path).unwrap();
    let mut word = [0; 8];
    file.read_exact_at(&mut word, offset).unwrap();
    let word = i64::from_ne_bytes(word).wrapping_add(hours * HOUR.as_nanos() as i64);
    file.write_all_at(&word.to_ne_bytes(), offset).unwrap();
}

/// As if the machine had been restarted, and its clocks now read so much more than at the last use.
fn reboot(path: &Path, uptime_hours: i64, wall_hours: i64) {
    add_hours(path, ORIGIN, uptime_hours);
    add_hours(path, SKEW, -wall_hours);
    add_hours(path, BOOT, 1);
}

#[test]
fn setting_the_wall_clock_changes_nothing() {
    for hours in [5, -5] {
        let (_scratch, path, limiter) = limiter("1/h", 9);
        limiter.acquire(7).unwrap();
        limiter.pause(HOUR);
        add_hours(&path, SKEW, -hours);
        existing(&path);
        let (available, paused_for) = level(&path);
        assert!(available == 2 && (HOUR - DEADLINE..=HOUR).contains(&paused_for));
    }
}

#[test]
fn a_reboot_counts_the_time_that_the_machine_was_down() {
    for (uptime_hours, wall_hours, expected) in [(-100, 3, 5), (1, 3, 5), (-100, 0, 2), (0, 0, 2)] {
        let (_scratch, path, limiter) = limiter("1/h", 9);
        limiter.acquire(7).unwrap();
        // The file's record of the wall clock is in whole milliseconds.
        std::thread::sleep(std::time::Duration::from_millis(3));
        reboot(&path, uptime_hours, wall_hours);
        std::thread::scope(|scope| (0..4).for_each(|_| drop(scope.spawn(|| existing(&path)))));
        assert_eq!(level(&path).0, expected);
    }
}

#[test]
fn a_reboot_with_both_clocks_set_back_lengthens_no_pause() {
    let (_scratch, path, limiter) = limiter("100/s", 1);
    limiter.pause(HOUR);
    reboot(&path, -100, -100);
    let limiter = existing(&path);
    assert!((HOUR - DEADLINE..=HOUR).contains(&level(&path).1));
    limiter.resume();
    (0..3).for_each(|_| limiter.acquire_timeout(1, DEADLINE).unwrap());
}

#[test]
fn a_clock_that_goes_back_under_a_live_handle_gives_no_stall_and_no_burst() {
    for (text, expected) in [("100/s", None), ("1/h", Some(ErrorKind::TimedOut))] {
        let (_scratch, path, limiter) = limiter(text, 1);
        limiter.acquire(1).unwrap();
        add_hours(&path, ORIGIN, -100);
        let timeout = expected.map_or(DEADLINE, |_| DEADLINE / 1000);
        assert_eq!(kind(limiter.acquire_timeout(1, timeout)), expected);
    }
}

#[test]
fn an_impossible_time_is_refused_as_damage() {
    let (_scratch, path, _limiter) = limiter("1/h", 1);
    add_hours(&path, EMPTY_AT, -1);
    let refused = RateLimiter::open_with(&Options::new(), &path, None);
    assert_eq!(kind(refused), Some(ErrorKind::Damaged));
}

#[cfg(target_os = "linux")]
mod namespaces {
    use std::os::fd::AsRawFd;

    use super::*;
    use crate::actor::behind;
    use crate::support::{self, Process, can_unshare, reply};

    /// Actors whose clocks are the machine's, a week ahead, and 20 seconds behind.
    fn actors(path: &Path) -> Option<[Process; 3]> {
        let shifted = |seconds: i32| {
            let [boot, monotonic] =
                ["boottime", "monotonic"].map(|clock| format!("--{clock}={seconds}"));
            behind(
                &["unshare", "--time", "--kill-child", &boot, &monotonic],
                path,
            )
        };
        can_unshare(&["--time", "--boottime=-20"]).then(|| [0, 604_800, -20].map(shifted))
    }

    #[test]
    fn they_share_one_bucket_and_one_pause() {
        let (_scratch, path, limiter) = limiter("1/h", 3);
        let Some(mut actors) = actors(&path) else {
            return;
        };
        for expected in ["ok", "Busy", "Busy"] {
            for actor in &mut actors {
                assert_eq!(actor.ask("try 1"), expected);
            }
        }
        for actor in &mut actors {
            limiter.resume();
            let began = std::time::Instant::now();
            assert_eq!(actor.ask("pause 3600"), "ok");
            let paused_for = level(&path).1;
            assert!(paused_for <= HOUR && paused_for + began.elapsed() >= HOUR);
        }
    }

    #[test]
    fn they_wait_in_one_line() {
        let (_scratch, path, _limiter) = limiter("100/s", 1);
        let Some(mut actors) = actors(&path) else {
            return;
        };
        let began = std::time::Instant::now();
        for actor in &mut actors {
            (0..7).for_each(|_| actor.tell("acquire 1"));
        }
        for actor in &actors {
            (0..7).for_each(|_| assert_eq!(actor.reply(), "ok"));
        }
        assert!(began.elapsed().as_millis() >= 200);
    }

    /// Has a child try the inherited handle, join the namespace of another process, and try again.
    #[test]
    #[ignore = "a role for other tests"]
    fn forker() {
        let Some(arguments) = support::arguments() else {
            return;
        };
        let limiter = existing(&arguments[0]);
        let namespace = File::open(format!("/proc/{}/ns/time_for_children", arguments[1])).unwrap();
        // SAFETY: the child has the one thread that `setns` needs, and leaves by `_exit`.
        let status = unsafe {
            let child = libc::fork();
            if child == 0 {
                let before = limiter.try_acquire(1).is_ok();
                let moved = libc::setns(namespace.as_raw_fd(), 0) == 0;
                libc::_exit(i32::from(
                    !before || !moved || limiter.try_acquire(1).is_ok(),
                ));
            }
            let mut status = -1;
            libc::waitpid(child, &mut status, 0);
            status
        };
        reply(status);
    }

    #[test]
    fn a_process_that_moves_to_another_gets_no_burst() {
        let (_scratch, path, _limiter) = limiter("1/h", 1);
        let Some([_, mut ahead, _]) = actors(&path) else {
            return;
        };
        assert_eq!(ahead.ask("try 0"), "ok");
        let arguments = [path.to_str().unwrap(), &ahead.pid().to_string()];
        let forker = Process::role("clocks::namespaces::forker", &arguments);
        assert_eq!(forker.reply(), "0");
    }
}
