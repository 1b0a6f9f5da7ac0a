//! Other accounts: workers that drop privileges, readers, planted links and setuid programs.

use std::fs::{self, Permissions};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{PermissionsExt, chown, lchown, symlink};
use std::process::Command;

use taketurns::{ErrorKind, Gate};

use crate::actor::{Scene, X, kind};
use crate::file_systems::refusal_by_default;
use crate::mounts::{shell, with_own_mounts};
use crate::support::{self, Process, Scratch, reply};

const OTHER: u32 = 4001;

fn is_root() -> bool {
    support::can_unshare(&["--setuid=4001"])
}

/// Opens a gate and forks. The worker changes account, takes a turn, forks again, and dies if told.
#[test]
#[ignore = "a role for other tests"]
fn master() {
    let Some(arguments) = support::arguments() else {
        return;
    };
    let gate = Gate::open(&arguments[0]).unwrap();
    let rest = || std::io::stdin().lines().count();
    // SAFETY: the harness's only other thread is waiting for this one and holds no lock. Each
    // child ends without running the harness's code a second time.
    unsafe {
        if libc::fork() != 0 {
            loop {
                std::thread::park();
            }
        }
        assert_eq!(libc::setuid(OTHER), 0);
        let turn = gate.try_acquire(X);
        reply(format!(
            "{:?} {}",
            turn.as_ref().map(drop),
            std::process::id()
        ));
        if libc::fork() == 0 {
            reply(format!("{:?}", kind(gate.try_acquire(X))));
        }
        rest();
        libc::_exit(0);
    }
}

#[test]
fn a_forked_worker_may_change_account_before_its_first_turn() {
    if !is_root() {
        return;
    }
    let scene = Scene::new(1);
    let family = Process::role("accounts::master", &[scene.path.to_str().unwrap()]);
    let outcome = family.reply();
    let worker = outcome.strip_prefix("Ok(()) ").expect(&outcome);
    // Its own child was forked too late to get the file, and is told so.
    assert_eq!(family.reply(), "Some(PermissionDenied)");
    assert!(scene.is_busy(X));
    let worker = rustix::process::Pid::from_raw(worker.parse().unwrap()).unwrap();
    rustix::process::kill_process(worker, rustix::process::Signal::KILL).unwrap();
    assert!(scene.take(X).recovered());
}

#[test]
fn a_readers_lock_on_the_whole_file_is_named_as_the_cause() {
    let scene = Scene::new(1);
    drop(scene.gate);
    let reader = fs::File::open(&scene.path).unwrap();
    // SAFETY: zeros are a valid `flock`, which then covers the whole file, and outlives the call.
    unsafe {
        let mut whole: libc::flock = std::mem::zeroed();
        whole.l_type = libc::F_RDLCK as _;
        assert_eq!(
            libc::fcntl(reader.as_raw_fd(), libc::F_OFD_SETLK, &whole),
            0
        );
    }
    let identities = || {
        fs::read(&scene.path).unwrap()[24..32]
            .try_into()
            .map(u64::from_ne_bytes)
    };
    let before = identities().unwrap();
    let error = Gate::open(&scene.path).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::InUse);
    assert!(error.to_string().contains("another program has locked"));
    // It did not try byte after byte, while its caller's deadline passed.
    assert_eq!(identities().unwrap(), before + 1);
}

#[test]
fn a_link_under_a_plain_name_is_followed_only_if_it_is_our_own() {
    if !is_root() {
        return;
    }
    let scratch = Scratch::new();
    let open = |name: &str| {
        let mut command = support::role_command(&[], "actor::actor", &[name]);
        Process::spawn(command.env("TAKETURNS_DIR", scratch.root())).reply()
    };
    fs::write(scratch.path("victim"), "").unwrap();
    for name in ["planted", "own"] {
        symlink("victim", scratch.path(name)).unwrap();
    }
    lchown(scratch.path("planted"), Some(OTHER), None).unwrap();

    let refusal = open("planted");
    assert!(
        refusal.contains("link that another account made"),
        "{refusal}"
    );
    assert_eq!(fs::read(scratch.path("victim")).unwrap(), b"");
    assert_eq!(open("own"), "open");
    assert_eq!(open(scratch.path("planted").to_str().unwrap()), "open");
}

#[test]
#[ignore = "a role for other tests"]
fn says_directory() {
    reply(taketurns::directory().display());
}

#[test]
fn a_setuid_program_ignores_the_chosen_directory() {
    with_own_mounts(
        "accounts::a_setuid_program_ignores_the_chosen_directory",
        |root| {
            shell("mount -t tmpfs -o suid programs .", root);
            let program = root.join("program");
            fs::copy(std::env::current_exe().unwrap(), &program).unwrap();
            let directory = || {
                let mut command = Command::new(&program);
                command.args([
                    "accounts::says_directory",
                    "--exact",
                    "--ignored",
                    "--nocapture",
                ]);
                Process::spawn(command.env("TAKETURNS_DIR", "/chosen")).reply()
            };
            assert_eq!(directory(), "/chosen");
            chown(&program, Some(OTHER), None).unwrap();
            fs::set_permissions(&program, Permissions::from_mode(0o4755)).unwrap();
            assert_eq!(directory(), "/dev/shm/taketurns-4001");
        },
    );
}

#[test]
fn a_default_directory_of_another_account_has_a_remedy_of_our_own() {
    let test = "accounts::a_default_directory_of_another_account_has_a_remedy_of_our_own";
    with_own_mounts(test, |root| {
        let script = "mount -t tmpfs none /dev/shm; install -d -o 4001 -m 700 /dev/shm/taketurns-0";
        shell(script, root);
        let refusal = refusal_by_default();
        let remedy = "belongs to another account; set TAKETURNS_DIR";
        assert!(refusal.contains(remedy), "{refusal}");
    });
}
