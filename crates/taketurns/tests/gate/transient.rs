//! Gates that go with their last user.

use std::fs;
use std::io::Write;
use std::path::Path;
use std::sync::atomic::Ordering::SeqCst;

use taketurns::{ErrorKind, Gate, Request};

use crate::actor::{S, X, kind};
use crate::mounts::{overlay, with_own_mounts};
use crate::support::{self, Process, Scratch, reply};

fn transient(path: &Path) -> Gate {
    Gate::options().transient(true).open(path).unwrap()
}

/// For each line `MODE FIRST COUNT`, takes turns at that many names and keeps the last.
#[test]
#[ignore = "a role for other tests"]
fn user() {
    let Some(arguments) = support::arguments() else {
        return;
    };
    let mut turn = None;
    for line in std::io::stdin().lines() {
        let line = line.unwrap();
        let words: Vec<_> = line.split(' ').collect();
        let request: Request = if words[0] == "x" { X } else { S };
        let [first, count] = [1, 2].map(|index| words[index].parse::<u64>().unwrap());
        for key in first..first + count {
            let gate = transient(&Path::new(&arguments[0]).join(key.to_string()));
            turn = Some(gate.acquire(request).unwrap().into_owned());
        }
        reply(turn.as_ref().is_some_and(|turn| turn.recovered()));
    }
}

fn user_in(scratch: &Scratch) -> Process {
    Process::role("transient::user", &[scratch.root().to_str().unwrap()])
}

#[test]
fn the_file_goes_with_its_last_user_whoever_that_is() {
    let scratch = Scratch::new();
    let path = scratch.path("key");
    let (first, second) = (transient(&path), Gate::open(&path).unwrap());
    drop(first);
    assert!(!second.is_removed());
    drop(second);
    // A child that another test has just forked counts as a user until its `exec`.
    support::eventually("it is gone", || {
        drop(transient(&path));
        !path.exists()
    });
}

#[test]
fn a_gate_that_was_made_to_last_stays() {
    let scratch = Scratch::new();
    drop(Gate::open(scratch.path("0")).unwrap());
    transient(&scratch.path("1")).keep();
    fs::write(scratch.path("notes"), vec![1; 8 << 20]).unwrap();
    let mut user = user_in(&scratch);
    user.ask("x 0 3");
    user.finish();
    assert!(
        ["0", "1", "notes"]
            .iter()
            .all(|name| scratch.path(name).exists())
    );
    assert!(!scratch.path("2").exists());
}

#[test]
#[cfg_attr(target_os = "macos", ignore = "APFS fills small holes")]
fn a_killed_users_file_is_swept_unless_it_has_a_death_to_report() {
    let scratch = Scratch::new();
    for order in ["s 0 1", "x 1 1"] {
        let mut user = user_in(&scratch);
        user.ask(order);
        user.kill();
    }
    let mut user = user_in(&scratch);
    assert_eq!(user.ask("x 2 1"), "false");
    assert!(!scratch.path("0").exists());
    assert_eq!(user.ask("x 1 1"), "true");
}

#[test]
#[cfg_attr(target_os = "macos", ignore = "APFS fills small holes")]
fn many_names_with_some_users_killed_leave_a_bounded_directory() {
    let scratch = Scratch::new();
    let names = support::setting("TAKETURNS_TEST_NAMES", 6000);
    let mut most = 0;
    for first in (0..names).step_by(20) {
        let mut user = user_in(&scratch);
        user.ask(&format!("x {first} 20"));
        user.kill();
        most = most.max(fs::read_dir(scratch.root()).unwrap().count());
    }
    println!("{names} names, {} killed, at most {most} files", names / 20);
    // The 128 reports that are kept, and those since the last sweep.
    assert!(most < 280, "{most}");
}

#[test]
fn where_holes_are_not_kept_the_directory_of_gates_is_swept_all_the_same() {
    let scratch = Scratch::new();
    let user = |order| {
        // With no directory before them, its names are plain.
        let mut command = support::role_command(&[], "transient::user", &["\n"]);
        let mut user = Process::spawn(command.env("TAKETURNS_DIR", scratch.root()));
        user.ask(order);
        user
    };
    user("s 0 1").kill();
    let path = scratch.path("0");
    fs::write(&path, fs::read(&path).unwrap()).unwrap();
    user("s 1 1").finish();
    // Where they are kept, a file without one is not opened, since it may be a database.
    assert_eq!(path.exists(), support::IS_DEFAULT_BACK_END);
}

#[test]
fn users_that_come_and_go_never_overlap() {
    let scratch = Scratch::new();
    let inside = &support::board(&scratch.path("board"))[0];
    std::thread::scope(|scope| {
        for _ in 0..3 {
            scope.spawn(|| {
                for _ in 0..500 {
                    let gate = transient(&scratch.path("key"));
                    let _turn = gate.acquire(X).unwrap();
                    assert_eq!(inside.fetch_add(1, SeqCst), 0);
                    assert!(!gate.is_removed());
                    inside.fetch_sub(1, SeqCst);
                }
            });
        }
    });
}

#[test]
fn on_overlayfs_a_user_that_closes_its_descriptors_keeps_the_file() {
    let test = "transient::on_overlayfs_a_user_that_closes_its_descriptors_keeps_the_file";
    with_own_mounts(test, |root| {
        let path = overlay(root).join("key");
        let gate = transient(&path);
        let mut daemon = Process::role("actor::actor", &[path.to_str().unwrap()]);
        assert_eq!(daemon.reply(), "open");
        assert_eq!(daemon.ask("take s"), "in");
        assert_eq!(daemon.ask("close-descriptors"), "closed");
        drop(gate);
        assert_eq!(kind(transient(&path).try_acquire(X)), Some(ErrorKind::Busy));
        daemon.kill();
        drop(transient(&path));
        assert!(!path.exists());
    });
}

#[test]
fn a_file_that_another_program_has_appended_to_stays() {
    let scratch = Scratch::new();
    let path = scratch.path("key");
    let gate = transient(&path);
    let mut log = fs::File::options().append(true).open(&path).unwrap();
    log.write_all(b"output").unwrap();
    drop(gate);
    assert!(fs::read(&path).unwrap().ends_with(b"output"));
}

#[test]
#[cfg_attr(target_os = "macos", ignore = "APFS fills small holes")]
fn a_sweep_leaves_the_locks_on_a_database_alone() {
    use rustix::fs::{FlockOperation, fcntl_lock};

    let scratch = Scratch::new();
    let gate = transient(&scratch.path("key"));
    // As long as a gate, and longer.
    let databases = [0, 4096].map(|more| {
        let path = scratch.path(&format!("database {more}"));
        let len = gate.path().metadata().unwrap().len() as usize + more;
        fs::write(&path, vec![1; len]).unwrap();
        let file = fs::File::options().write(true).open(path).unwrap();
        fcntl_lock(&file, FlockOperation::LockExclusive).unwrap();
        file
    });
    let mut user = user_in(&scratch);
    user.ask("s 0 1");
    user.kill();
    support::eventually("a sweep has run", || {
        (0..64).for_each(|_| drop(transient(&scratch.path("key"))));
        !scratch.path("0").exists()
    });
    for file in &databases {
        // SAFETY: zeros are a valid `flock`, which then covers the whole file, and outlives the call.
        let in_the_way = unsafe {
            let mut whole: libc::flock = std::mem::zeroed();
            whole.l_type = libc::F_RDLCK as _;
            let fd = std::os::fd::AsRawFd::as_raw_fd(file);
            assert_eq!(libc::fcntl(fd, libc::F_OFD_GETLK, &raw mut whole), 0);
            whole.l_type
        };
        assert_eq!(in_the_way, libc::F_WRLCK as libc::c_short);
    }
}
