//! One name is one gate: however it is spelled, and if its file is emptied, deleted or replaced.

use std::fs;
use std::io::Write;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::time::Duration;

use taketurns::{ErrorKind, Gate, Mutex};

use crate::actor::{Scene, X, kind};
use crate::support::{self, DEADLINE, Process, Scratch, eventually};

const REMOVED: Option<ErrorKind> = Some(ErrorKind::Removed);

/// An actor at `name`, started in `home`, with `directory` as a crontab would give it.
fn actor_with(directory: &str, home: &Path, name: &str) -> Process {
    let mut command = support::role_command(&[], "actor::actor", &[name]);
    command.env("TAKETURNS_DIR", directory).env("HOME", home);
    Process::spawn(command.current_dir(home))
}

#[test]
fn every_spelling_of_the_home_directory_is_one_gate() {
    let home = Scratch::new();
    fs::create_dir(home.path("gates")).unwrap();
    let gate = Gate::open(home.path("gates/g")).unwrap();
    let _turn = gate.acquire(X).unwrap();
    let directories = [
        "~/gates",
        "$HOME/gates",
        "${HOME}/gates/",
        "%h/gates",
        "gates",
    ];
    let spellings = directories.map(|directory| (directory, "g"));
    for (directory, name) in spellings.into_iter().chain([("", "~/gates/g")]) {
        let mut actor = actor_with(directory, home.root(), name);
        assert_eq!(actor.reply(), "open", "{directory}");
        assert_eq!(actor.ask("try x"), "Busy", "{directory}");
    }
}

#[test]
fn a_directory_that_a_shell_would_read_otherwise_is_refused() {
    let home = Scratch::new();
    for (directory, cause) in [
        ("$XDG_RUNTIME_DIR/gates", "variable"),
        ("~/gates-${USER}", "variable"),
        ("gates-$(id -u)", "variable"),
        ("%t/gates", "variable"),
        ("\"gates\"", "quotes"),
        ("gates\r", "line ending"),
        ("etcd://127.0.0.1:2379/gates", "address"),
        ("~no-such-account/gates", "home directory"),
    ] {
        let refusal = actor_with(directory, home.root(), "g").reply();
        assert!(refusal.starts_with("InvalidName"), "{refusal}");
        assert!(refusal.contains(cause), "{refusal}");
    }
    assert_eq!(fs::read_dir(home.root()).unwrap().count(), 0);
}

#[test]
fn a_path_that_cannot_be_made_is_explained() {
    let scratch = Scratch::new();
    std::os::unix::fs::symlink("nowhere", scratch.path("link")).unwrap();
    let missing = format!("no directory {:?}", scratch.path("no"));
    for (name, cause) in [
        ("link/", "leads nowhere"),
        ("link", "leads nowhere"),
        ("new/", "ends in `/`"),
        ("no/such", &missing),
    ] {
        let actor = Process::role("actor::actor", &[scratch.path(name).to_str().unwrap()]);
        let refusal = actor.reply();
        assert!(refusal.contains(cause), "{refusal}");
    }
}

#[test]
fn rows_appended_to_a_file_taken_for_a_gate_are_not_removed() {
    let scratch = Scratch::new();
    let (plain, typed) = (scratch.path("plain"), scratch.path("typed"));
    for path in [&plain, &typed] {
        fs::write(path, "").unwrap();
    }
    drop((
        Gate::open(&plain).unwrap(),
        Mutex::open(&typed, 0u8).unwrap(),
    ));
    for path in [&plain, &typed] {
        let mut file = fs::File::options().append(true).open(path).unwrap();
        file.write_all(b"1,alpha\n2,beta\n").unwrap();
        let error = taketurns::remove(path).unwrap_err().to_string();
        assert!(!taketurns::remove_if_unused(path).unwrap_or(false));
        let start = error.split(['+', '`']).nth(2).unwrap();
        let rows = &fs::read(path).unwrap()[start.parse::<usize>().unwrap() - 1..];
        assert_eq!(rows, b"1,alpha\n2,beta\n", "{error}");
    }
}

#[test]
fn no_gate_is_built_in_an_emptied_file_while_it_has_users() {
    let scratch = Scratch::new();
    let path = scratch.path("gate");
    let mut holder = Process::role("actor::actor", &[path.to_str().unwrap()]);
    assert_eq!([holder.reply(), holder.ask("take x")], ["open", "in"]);
    fs::write(&path, "").unwrap();
    for error in [
        Gate::open(&path).unwrap_err(),
        taketurns::status(&path).unwrap_err(),
    ] {
        assert_eq!(error.kind(), ErrorKind::Damaged);
        assert!(error.to_string().contains("emptied"), "{error}");
    }
    assert_eq!(path.metadata().unwrap().len(), 0);
    holder.kill();
    assert!(Gate::open(&path).unwrap().try_acquire(X).is_ok());
}

#[test]
fn nobody_enters_an_earlier_copy_that_was_copied_over_a_held_gate() {
    let scratch = Scratch::new();
    let (path, copy) = (scratch.path("gate"), scratch.path("copy"));
    drop(Gate::open(&path).unwrap());
    fs::copy(&path, &copy).unwrap();
    let mut holder = Process::role("actor::actor", &[path.to_str().unwrap()]);
    assert_eq!([holder.reply(), holder.ask("take x")], ["open", "in"]);
    fs::copy(&copy, &path).unwrap();
    for error in [
        Gate::open(&path).unwrap_err(),
        Gate::open(&path).unwrap_err(),
        taketurns::status(&path).unwrap_err(),
        taketurns::wait_for_current(&path, None).unwrap_err(),
    ] {
        assert_eq!(error.kind(), ErrorKind::Damaged);
        assert!(error.to_string().contains("overwritten"), "{error}");
    }
    holder.kill();
    assert!(Gate::open(&path).unwrap().try_acquire(X).is_ok());
}

#[test]
fn a_holder_that_asks_can_end_its_turn_at_an_emptied_file() {
    let scene = Scene::new(1);
    let turn = scene.take(X);
    fs::write(&scene.path, "").unwrap();
    assert!(scene.gate.is_removed());
    drop(turn);
    assert_eq!(kind(scene.gate.try_acquire(X)), REMOVED);
    assert!(scene.gate.status().holders.is_empty());
}

#[test]
fn an_idle_handle_on_an_emptied_file_can_be_closed() {
    let scene = Scene::new(1);
    let mut actor = scene.actor();
    fs::write(&scene.path, "").unwrap();
    assert_eq!(actor.ask("close"), "true");
}

/// Has the front and one behind it wait, lets `change` at the file, and expects both to be told.
fn waiters_are_told(change: impl FnOnce(&Scene)) {
    let scene = Scene::new(1);
    let _holder = scene.holder("x");
    let waiters = [scene.waiter("x"), scene.waiter("s")];
    // Stopped while asleep, since one that is touching the file as it is cut has no defence.
    for waiter in &waiters {
        eventually("it stops asleep", || waiter.stop_if_parked());
    }
    change(&scene);
    for mut waiter in waiters {
        waiter.resume();
        assert_eq!(waiter.reply(), "Removed");
        assert_eq!(waiter.ask("close"), "true");
    }
}

#[test]
fn waiters_are_told_of_a_deleted_file() {
    waiters_are_told(|scene| fs::remove_file(&scene.path).unwrap());
}

#[test]
fn waiters_are_told_of_a_replaced_file() {
    waiters_are_told(|scene| {
        drop(Gate::open(scene.scratch.path("new")).unwrap());
        fs::rename(scene.scratch.path("new"), &scene.path).unwrap();
    });
}

#[test]
fn waiters_are_told_of_an_emptied_file() {
    waiters_are_told(|scene| fs::write(&scene.path, "").unwrap());
}

#[test]
fn waiters_are_told_of_an_overwritten_file() {
    waiters_are_told(|scene| {
        drop(Gate::open(scene.scratch.path("new")).unwrap());
        fs::copy(scene.scratch.path("new"), &scene.path).unwrap();
    });
}

#[test]
fn a_waiter_that_has_only_just_come_does_not_enter_an_overwritten_file() {
    let scene = Scene::new(1);
    let _holder = scene.take(X);
    // Both have had a line, so that the copy has the waiter's place.
    for gate in [&scene.gate, &Gate::open(scene.scratch.path("new")).unwrap()] {
        drop([(); 2].map(|()| gate.take_a_number(X).unwrap()));
    }
    let [old, new] = [&scene.path, &scene.scratch.path("new")].map(|path| fs::read(path).unwrap());
    // Only the pages that differ, to be done before the waiter's first timer.
    let pages = (0..)
        .step_by(4096)
        .zip(old.chunks(4096).zip(new.chunks(4096)));
    let changed = Vec::from_iter(pages.filter(|(_, (old, new))| old != new));
    let file = fs::File::options().write(true).open(&scene.path).unwrap();
    let mut ticket = scene.gate.take_a_number(X).unwrap();
    for (offset, (_, page)) in changed {
        file.write_all_at(page, offset).unwrap();
    }
    assert_eq!(kind(ticket.poll()), REMOVED);
}

#[test]
fn a_task_is_told_of_a_deleted_file() {
    let scene = Scene::new(1);
    let _holder = scene.holder("x");
    let ticket = scene.gate.take_a_number(X).unwrap();
    fs::remove_file(&scene.path).unwrap();
    assert_eq!(kind(futures_executor::block_on(ticket)), REMOVED);
}

#[test]
fn a_gate_deleted_on_purpose_works_until_another_takes_its_name() {
    let scene = Scene::new(1);
    let _holder = scene.holder("x");
    fs::remove_file(&scene.path).unwrap();
    let wait = || kind(scene.gate.acquire_timeout(X, Duration::from_millis(30)));
    assert_eq!(wait(), Some(ErrorKind::TimedOut));
    let _other = Gate::open(&scene.path).unwrap();
    assert_eq!(wait(), REMOVED);
    assert_eq!(kind(scene.gate.try_acquire(X)), REMOVED);
}

fn follower(path: &Path) -> Gate {
    Gate::options().follow_name(true).open(path).unwrap()
}

#[test]
fn a_follower_joins_the_gate_that_has_its_name() {
    let scratch = Scratch::new();
    let (directory, path) = (scratch.path("d"), scratch.path("d/g"));
    fs::create_dir(&directory).unwrap();
    let gate = follower(&path);
    gate.resize(3).unwrap();
    let descriptors = || {
        let links = fs::read_dir("/proc/self/fd").unwrap().flatten();
        let links = links.filter_map(|entry| fs::read_link(entry.path()).ok());
        links.filter(|link| link.starts_with(&directory)).count()
    };
    for _ in 0..20 {
        drop(gate.acquire(X).unwrap());
        fs::remove_dir_all(&directory).unwrap();
        eventually("it misses its directory", || {
            kind(gate.try_acquire(X)) == Some(ErrorKind::NotFound)
        });
        fs::create_dir(&directory).unwrap();
        let _turn = gate.acquire(X).unwrap();
        let newcomer = Gate::open(&path).unwrap();
        assert_eq!(kind(newcomer.try_acquire(X)), Some(ErrorKind::Busy));
        assert_eq!((newcomer.width(), gate.is_removed()), (3, false));
    }
    if cfg!(target_os = "linux") {
        assert_eq!(descriptors(), 1);
    }
}

#[test]
fn a_follower_does_not_enter_beside_a_holder_of_the_old_gate() {
    let scene = Scene::new(1);
    let (gate, mut holder) = (follower(&scene.path), scene.holder("x"));
    let mut ticket = gate.take_a_number(X).unwrap();
    fs::remove_file(&scene.path).unwrap();
    assert_eq!(kind(gate.acquire_timeout(X, DEADLINE)), REMOVED);
    holder.ask("release");

    let mut newcomer = scene.holder("x");
    assert!(ticket.poll().unwrap().is_none());
    assert_eq!(taketurns::status(&scene.path).unwrap().waiters.len(), 1);
    newcomer.ask("release");
    let _turn = ticket.wait().unwrap();
    assert_eq!(newcomer.ask("try x"), "Busy");
}

#[test]
fn typed_data_cannot_follow_its_name() {
    let (scratch, options) = (Scratch::new(), Gate::options().follow_name(true));
    let opened = Mutex::<u8>::open_with(&options, scratch.path("data"), |_| {});
    assert_eq!(kind(opened), Some(ErrorKind::InvalidInput));
}
