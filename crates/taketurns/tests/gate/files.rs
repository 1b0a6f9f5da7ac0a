//! Names, creation, removal, permissions, and files that are not what they should be.

use std::fs;
use std::os::unix::fs::{FileExt, MetadataExt, PermissionsExt};
use std::path::Path;
use std::process::Command;

use taketurns::{ErrorKind, Gate};

use crate::actor::{Scene, X, kind};
use crate::support::{self, Process, Random, Scratch, reply};

pub fn committed(path: &Path) -> u64 {
    path.metadata().unwrap().blocks() * 512
}

#[test]
fn a_fresh_gate_is_small_and_private() {
    let scene = Scene::new(1);
    assert!(committed(&scene.path) <= 32 << 10);
    assert_eq!(scene.path.metadata().unwrap().mode() & 0o777, 0o600);
}

#[test]
fn bad_names_are_refused() {
    for name in ["", ".", "..", "a\0b", &"n".repeat(201)] {
        assert_eq!(
            kind(Gate::open(name)),
            Some(ErrorKind::InvalidName),
            "{name:?}"
        );
    }
}

#[test]
fn a_plain_name_is_a_file_in_the_chosen_directory() {
    let scratch = Scratch::new();
    let name = "Größe 数 two";
    let mut command = support::role_command(&[], "actor::actor", &[name]);
    let actor = Process::spawn(command.env("TAKETURNS_DIR", scratch.path("made/here")));
    assert_eq!(actor.reply(), "open");
    assert_eq!(
        taketurns::status(scratch.path("made/here").join(name))
            .unwrap()
            .width,
        1
    );
}

#[test]
fn files_that_are_not_sound_gates_are_refused_and_left_alone() {
    let scratch = Scratch::new();
    drop(Gate::open(scratch.path("sound")).unwrap());
    let sound = fs::read(scratch.path("sound")).unwrap();
    let with = |offset: usize, byte| {
        let mut bytes = sound.clone();
        bytes[offset] = byte;
        bytes
    };
    for (bytes, expected, cause) in [
        (b"1234\n".to_vec(), ErrorKind::NotAGate, "is not a gate"),
        (vec![0; sound.len()], ErrorKind::NotAGate, "is not a gate"),
        (sound[..4096].to_vec(), ErrorKind::Damaged, "truncated"),
        (sound[..16].to_vec(), ErrorKind::Damaged, "truncated"),
        (with(sound.len() - 1, 0), ErrorKind::Damaged, "end mark"),
        (with(256 + 67, 1), ErrorKind::Damaged, "more entries"),
        (with(16, 2), ErrorKind::NewerFormat, "format 2"),
    ] {
        let path = scratch.path("suspect");
        fs::write(&path, &bytes).unwrap();
        let error = Gate::open(&path).unwrap_err();
        assert_eq!(error.kind(), expected, "{error}");
        assert!(error.to_string().contains(cause), "{error}");
        assert_eq!(kind(taketurns::status(&path)), Some(expected));
        assert_eq!(kind(taketurns::remove_if_unused(&path)), Some(expected));
        assert!(fs::read(&path).unwrap() == bytes);
    }
}

#[test]
fn things_that_are_not_files_are_refused_without_blocking() {
    let scratch = Scratch::new();
    let pipe = scratch.path("pipe");
    assert!(
        Command::new("mkfifo")
            .arg(&pipe)
            .status()
            .unwrap()
            .success()
    );
    for path in [&pipe, scratch.root()] {
        assert_eq!(kind(Gate::open(path)), Some(ErrorKind::NotAGate));
        assert_eq!(kind(taketurns::status(path)), Some(ErrorKind::NotAGate));
        assert_eq!(kind(taketurns::remove(path)), Some(ErrorKind::NotAGate));
    }
    std::os::unix::fs::symlink("nowhere", scratch.path("link")).unwrap();
    assert_eq!(
        kind(Gate::open(scratch.path("link"))),
        Some(ErrorKind::NotFound)
    );
    assert_eq!(
        kind(Gate::open(scratch.path("no/such"))),
        Some(ErrorKind::NotFound)
    );
}

#[test]
fn an_empty_file_is_adopted_only_by_a_creator() {
    let scratch = Scratch::new();
    let path = scratch.path("empty");
    fs::write(&path, "").unwrap();
    assert_eq!(
        kind(Gate::options().create(false).open(&path)),
        Some(ErrorKind::NotAGate)
    );
    assert_eq!(kind(taketurns::remove(&path)), Some(ErrorKind::NotAGate));
    assert!(Gate::open(&path).unwrap().try_acquire(X).is_ok());
}

#[test]
fn claims_left_by_a_power_cut_are_not_taken_for_a_new_users() {
    let Scene {
        gate,
        path,
        scratch: _scratch,
    } = Scene::new(1);
    std::mem::forget(gate.acquire(X).unwrap());
    drop(gate);
    // The count of identities never reached the disk.
    fs::File::options()
        .write(true)
        .open(&path)
        .unwrap()
        .write_all_at(&[0; 8], 24)
        .unwrap();
    assert!(
        Gate::open(&path)
            .unwrap()
            .try_acquire(X)
            .unwrap()
            .recovered()
    );
}

#[test]
fn a_gate_in_use_is_not_removed() {
    let Scene {
        gate,
        path,
        scratch: _scratch,
    } = Scene::new(1);
    assert_eq!(kind(taketurns::remove(&path)), Some(ErrorKind::InUse));
    assert!(!taketurns::remove_if_unused(&path).unwrap());
    assert!(!gate.is_removed());
    fs::remove_file(&path).unwrap();
    assert!(gate.is_removed());
    assert_eq!(kind(taketurns::remove(&path)), Some(ErrorKind::NotFound));
}

#[test]
fn removing_the_unused_spares_a_resize_and_a_pending_recovery() {
    let scratch = Scratch::new();
    let path = scratch.path("gate");
    let after = |orders: &[&str]| {
        let mut actor = Process::role("actor::actor", &[path.to_str().unwrap()]);
        assert_eq!(actor.reply(), "open");
        orders.iter().for_each(|order| drop(actor.ask(order)));
        actor.kill();
        taketurns::remove_if_unused(&path).unwrap()
    };
    assert!(after(&["take 1"]));
    assert!(!after(&["take x"]));
    taketurns::remove(&path).unwrap();
    Gate::open(&path).unwrap().resize(3).unwrap();
    assert!(!after(&[]));
}

#[test]
fn removers_racing_with_users_never_make_two_holders() {
    let scratch = Scratch::new();
    let (path, inside) = (
        scratch.path("gate"),
        &support::board(&scratch.path("board"))[0],
    );
    std::thread::scope(|scope| {
        for _ in 0..3 {
            scope.spawn(|| {
                use std::sync::atomic::Ordering::SeqCst;
                for _ in 0..500 {
                    let gate = Gate::open(&path).unwrap();
                    let turn = gate.acquire(X).unwrap();
                    assert_eq!(inside.fetch_add(1, SeqCst), 0);
                    assert!(!gate.is_removed());
                    inside.fetch_sub(1, SeqCst);
                    drop(turn);
                    drop(gate);
                    let refusal = kind(taketurns::remove(&path));
                    assert!(matches!(
                        refusal,
                        None | Some(ErrorKind::InUse | ErrorKind::NotFound)
                    ));
                }
            });
        }
    });
}

#[test]
#[ignore = "a role for other tests"]
fn creator() {
    let Some(arguments) = support::arguments() else {
        return;
    };
    reply("ready");
    for name in std::io::stdin().lines() {
        let path = Path::new(&arguments[0]).join(name.unwrap());
        let gate = Gate::options().width(3).open(&path).unwrap();
        reply(format!(
            "{} {}",
            gate.width(),
            path.metadata().unwrap().ino()
        ));
        std::mem::forget(gate);
    }
}

fn creator_in(scratch: &Scratch) -> Process {
    let creator = Process::role("files::creator", &[scratch.root().to_str().unwrap()]);
    assert_eq!(creator.reply(), "ready");
    creator
}

#[test]
fn racing_creators_of_whom_some_die_make_one_whole_gate() {
    let scratch = Scratch::new();
    fs::write(scratch.path("adopted"), "").unwrap();
    let mut creators: Vec<_> = (0..64).map(|_| creator_in(&scratch)).collect();
    for name in ["new", "adopted"] {
        let mut survivors = Vec::new();
        for (index, mut creator) in creators.into_iter().enumerate() {
            creator.tell(name);
            if index % 4 == 0 {
                creator.kill()
            } else {
                survivors.push(creator)
            }
        }
        let replies: Vec<_> = survivors.iter().map(Process::reply).collect();
        let expected = format!("3 {}", scratch.path(name).metadata().unwrap().ino());
        assert!(
            replies.iter().all(|reply| *reply == expected),
            "{replies:?}"
        );
        creators = survivors;
    }
}

#[test]
fn a_thousand_rounds_of_create_and_kill_take_bounded_space() {
    let scratch = Scratch::new();
    let mut random = Random(3);
    for round in 0..support::setting("TAKETURNS_TEST_ROUNDS", 1000) {
        let mut creator = creator_in(&scratch);
        creator.ask("kept");
        creator.tell(&format!("fresh {round}"));
        std::thread::sleep(std::time::Duration::from_micros(random.below(300)));
        creator.kill();
    }
    for entry in fs::read_dir(scratch.root()).unwrap() {
        let path = entry.unwrap().path();
        assert!(committed(&path) <= 32 << 10, "{path:?}");
        if support::IS_DEFAULT_BACK_END || !path.to_str().unwrap().contains(".taketurns-draft-") {
            assert!(taketurns::remove_if_unused(&path).unwrap(), "{path:?}");
        }
    }
}

#[test]
#[ignore = "a role for other tests"]
fn on_a_small_tmpfs() {
    let Some(arguments) = support::arguments() else {
        return;
    };
    let directory = Path::new(&arguments[0]);
    let mut mount = Command::new("mount");
    mount
        .args(["-t", "tmpfs", "-o", "size=128k", "small"])
        .arg(directory);
    assert!(mount.status().unwrap().success());
    let gate = Gate::open(directory.join("gate")).unwrap();
    let filler = directory.join("filler");
    fs::write(&filler, [1; 128 << 10]).unwrap_err();

    let mut tickets = Vec::new();
    let error = loop {
        match gate.take_a_number(X) {
            Ok(ticket) => tickets.push(ticket),
            Err(error) => break error,
        }
    };
    assert_eq!(error.kind(), ErrorKind::NoSpace);
    assert!(error.to_string().contains("No space left"));
    assert!(
        tickets
            .into_iter()
            .all(|mut ticket| ticket.poll().unwrap().is_some())
    );
    assert_eq!(
        kind(gate.acquire(crate::actor::ONE.with_slots())),
        Some(ErrorKind::NoSpace)
    );

    // Every stage of creation runs out in turn.
    let filler = fs::File::options().write(true).open(filler).unwrap();
    while let Err(error) = Gate::open(directory.join("another")) {
        assert_eq!(error.kind(), ErrorKind::NoSpace);
        assert!(
            taketurns::status(directory.join("another"))
                .is_ok_and(|status| status.holders.is_empty())
                || kind(taketurns::status(directory.join("another"))) == Some(ErrorKind::NotFound)
        );
        filler
            .set_len(filler.metadata().unwrap().len() - 4096)
            .unwrap();
    }
    reply("done");
}

#[test]
fn a_full_tmpfs_is_an_error_and_no_sigbus() {
    if !support::can_unshare(&["--mount"]) {
        return;
    }
    let scratch = Scratch::new();
    let (wrapper, root) = (["unshare", "--mount"], scratch.root().to_str().unwrap());
    let process = Process::spawn(&mut support::role_command(
        &wrapper,
        "files::on_a_small_tmpfs",
        &[root],
    ));
    assert_eq!(process.reply(), "done");
}

#[test]
#[ignore = "a role for other tests"]
fn as_another_account() {
    let Some(arguments) = support::arguments() else {
        return;
    };
    let [user, group] = [1, 2].map(|index| arguments[index].parse().unwrap());
    // SAFETY: plain system calls; `setgroups` reads no memory for an empty list.
    let failed = unsafe {
        libc::umask(0o077);
        libc::setgroups(0, std::ptr::null()) | libc::setgid(group) | libc::setuid(user)
    };
    assert_eq!(failed, 0);
    let opened = Gate::options().mode(0o664).open(&arguments[0]);
    reply(format!(
        "{:?}",
        opened.and_then(|gate| gate.try_acquire(X).map(drop))
    ));
    reply(format!("{:?}", kind(taketurns::status(&arguments[0]))));
}

#[test]
fn accounts_share_by_mode_and_status_needs_only_to_read() {
    if !support::can_unshare(&["--setuid=4001"]) {
        return;
    }
    let scratch = Scratch::new();
    fs::set_permissions(scratch.root(), fs::Permissions::from_mode(0o1777)).unwrap();
    let path = scratch.path("gate");
    let run = |user, group| {
        let process = Process::role(
            "files::as_another_account",
            &[path.to_str().unwrap(), user, group],
        );
        [process.reply(), process.reply()]
    };
    assert_eq!(run("4001", "4000"), ["Ok(())", "None"]);
    assert_eq!(run("4002", "4000"), ["Ok(())", "None"]);
    let [refusal, status] = run("4003", "4003");
    assert!(
        refusal.contains("PermissionDenied") && refusal.contains("660"),
        "{refusal}"
    );
    assert_eq!(status, "None");
}
