//! Programs that close, reuse or lack descriptors, lock their memory, or clone without libc.

use std::fs;

use taketurns::Gate;

use crate::actor::{Scene, X};
use crate::support::{self, Process, eventually, reply};

#[test]
fn a_process_that_closed_its_descriptors_reclaims_only_from_the_dead() {
    let scene = Scene::new(1);
    let (holder, mut daemon) = (scene.holder("x"), scene.actor());
    assert_eq!(daemon.ask("close-descriptors"), "closed");
    assert_eq!(daemon.ask("try x"), "Busy");
    assert_eq!(daemon.ask("close-descriptors"), "closed");
    holder.kill();
    assert_eq!(daemon.ask("try x"), "recovered");
    assert!(scene.is_busy(X));
}

#[test]
#[cfg_attr(target_os = "macos", ignore = "needs /proc")]
fn files_that_took_our_numbers_are_neither_written_nor_closed() {
    let scene = Scene::new(1);
    let mut holder = scene.holder("x");
    let mut daemon = scene.waiter("x");
    eventually("its helper thread watches the holder", || {
        let links = fs::read_dir(format!("/proc/{}/fd", daemon.pid())).unwrap();
        let mut links = links.filter_map(|entry| fs::read_link(entry.unwrap().path()).ok());
        links.any(|link| link.to_string_lossy().contains("eventpoll"))
    });
    holder.ask("release");
    assert_eq!(daemon.reply(), "in");
    daemon.ask("release");
    assert_eq!(daemon.ask("close-descriptors"), "closed");
    // The first request for slots reserves their storage.
    assert_eq!(daemon.ask("take 1"), "in");
    assert_eq!(daemon.ask("close"), "true");
}

/// The counts that docs/internals/gates.md gives.
#[test]
#[cfg_attr(target_os = "macos", ignore = "needs /proc")]
fn a_handle_keeps_one_descriptor_and_a_long_wait_adds_two_for_one_holder() {
    let scene = Scene::new(1);
    let _holder = scene.holder("x");
    let waiter = scene.actor();
    let count = |process: &Process| fs::read_dir(format!("/proc/{}/fd", process.pid())).unwrap();
    let on_gate = count(&waiter).map(|entry| fs::read_link(entry.unwrap().path()).unwrap());
    assert_eq!(on_gate.filter(|link| *link == scene.path).count(), 1);
    let idle = count(&waiter).count();
    let waiter = scene.queue(waiter, "take x");
    eventually("it watches the holder", || {
        count(&waiter).count() == idle + 2
    });
}

#[test]
#[ignore = "a role for other tests"]
fn without_streams() {
    let Some(arguments) = support::arguments() else {
        return;
    };
    // SAFETY: nothing here uses the standard streams again.
    (0..3).for_each(|fd| _ = unsafe { libc::close(fd) });
    let gate = Gate::options().inherited(true).open(&arguments[0]).unwrap();
    drop((gate.acquire(X).unwrap(), taketurns::status(&arguments[0])));
    let still_closed = (0..3).all(|fd| fs::read_link(format!("/proc/self/fd/{fd}")).is_err());
    std::process::exit(if still_closed { 0 } else { 1 });
}

#[test]
fn the_gate_is_never_a_standard_stream() {
    if !support::can_run(&["strace", "-qq", "-e", "trace=none"]) {
        return;
    }
    let scratch = support::Scratch::new();
    let (trace, path) = (scratch.path("trace"), scratch.path("gate"));
    // With -y, each descriptor is followed by its file.
    let wrapper = ["strace", "-fy", "-o", trace.to_str().unwrap()];
    let (role, path) = ("descriptors::without_streams", path.to_str().unwrap());
    Process::spawn(&mut support::role_command(&wrapper, role, &[path])).finish();
    let (trace, root) = (fs::read_to_string(trace).unwrap(), scratch.root().display());
    assert!(trace.contains(&format!("<{path}>")));
    assert!((0..3).all(|fd| !trace.contains(&format!("= {fd}<{root}"))));
}

#[test]
#[ignore = "a role for other tests"]
fn with_locked_memory() {
    let Some(arguments) = support::arguments() else {
        return;
    };
    // SAFETY: it changes no contents.
    assert_eq!(unsafe { libc::mlockall(libc::MCL_FUTURE) }, 0);
    reply(format!(
        "{:?}",
        taketurns::wait_for_current(&arguments[0], None)
    ));
}

#[test]
fn an_observer_that_locks_its_memory_still_sees_changes() {
    if !support::can_unshare(&["--mount"]) {
        return;
    }
    let scene = Scene::new(1);
    let mut holder = scene.holder("x");
    let path = scene.path.to_str().unwrap();
    let observer = Process::role("descriptors::with_locked_memory", &[path]);
    eventually("it has mapped the gate and sleeps", || {
        let maps = fs::read_to_string(format!("/proc/{}/maps", observer.pid())).unwrap();
        maps.contains(path) && observer.is_asleep()
    });
    holder.ask("release");
    assert_eq!(observer.reply(), "Ok(())");
}

/// Holds a turn, and makes a child without running libc's fork handlers.
#[test]
#[ignore = "a role for other tests"]
#[cfg(target_os = "linux")]
fn cloner() {
    let Some(arguments) = support::arguments() else {
        return;
    };
    let gate = Gate::open(&arguments[0]).unwrap();
    let turn = gate.acquire(X).unwrap();
    // SAFETY: as `fork`. The harness's only other thread is waiting for this one and holds no lock.
    if unsafe { libc::syscall(libc::SYS_clone, libc::SIGCHLD, 0, 0, 0, 0) } != 0 {
        loop {
            std::thread::park();
        }
    }
    drop(turn);
    let outcome = gate.acquire_timeout(X, std::time::Duration::from_millis(20));
    reply(format!("{:?}", crate::actor::kind(outcome)));
    drop(gate);
    reply("closed");
    // SAFETY: ends the child without running the harness's code a second time.
    unsafe { libc::_exit(0) }
}

#[test]
#[cfg(target_os = "linux")]
#[cfg_attr(
    taketurns_portable,
    ignore = "macOS has neither clone nor MADV_WIPEONFORK"
)]
fn a_child_of_a_raw_clone_is_a_user_of_its_own() {
    let scene = Scene::new(1);
    let family = Process::role("descriptors::cloner", &[scene.path.to_str().unwrap()]);
    assert_eq!(family.reply(), "Some(TimedOut)");
    assert_eq!(family.reply(), "closed");
    assert!(scene.is_busy(X));
    assert_eq!(scene.holder_pids(), [family.pid()]);
}
