//! Gates where people really put them: a container's root, a full disk, a system without /dev/shm.

use std::fs;
use std::io::Write;
use std::os::fd::AsRawFd;
use std::path::Path;
use std::process::Command;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;

use taketurns::{ErrorKind, Gate};

use crate::actor::{Scene, X, kind};
use crate::mounts::{overlay, shell, with_own_mounts};
use crate::support::{self, Process, Scratch};

fn on_overlay(test: &str, body: impl FnOnce(Scene)) {
    with_own_mounts(test, |root| {
        body(Scene::within(Scratch::within(overlay(root)), 1));
    });
}

#[test]
fn on_overlayfs_a_holder_excludes_until_it_dies() {
    let test = "file_systems::on_overlayfs_a_holder_excludes_until_it_dies";
    on_overlay(test, |scene| {
        let holder = scene.holder("x");
        assert!(scene.is_busy(X));
        assert_eq!(scene.holder_pids(), [holder.pid()]);
        holder.kill();
        assert!(scene.take(X).recovered());
    });
}

#[test]
fn on_overlayfs_a_forked_child_does_not_prolong_its_parents_turn() {
    let test = "file_systems::on_overlayfs_a_forked_child_does_not_prolong_its_parents_turn";
    on_overlay(test, |scene| {
        let mut family = Process::role("forks::forker", &[scene.path.to_str().unwrap()]);
        assert_eq!(family.reply(), "dropped");
        assert_eq!(family.ask(""), "Some(Busy) false");
        family.signal(rustix::process::Signal::KILL);
        assert!(scene.take(X).recovered());
        assert_eq!(family.ask(""), "None true");
    });
}

#[test]
fn on_overlayfs_a_holder_that_closes_its_descriptors_keeps_its_turn() {
    let test = "file_systems::on_overlayfs_a_holder_that_closes_its_descriptors_keeps_its_turn";
    on_overlay(test, |scene| {
        let mut holder = scene.holder("x");
        assert_eq!(holder.ask("close-descriptors"), "closed");
        assert!(scene.is_busy(X));
        drop(scene.gate);
        assert_eq!(kind(taketurns::remove(&scene.path)), Some(ErrorKind::InUse));
        // With no other user, an opener first reclaims everything that is dead.
        let gate = Gate::open(&scene.path).unwrap();
        assert_eq!(kind(gate.try_acquire(X)), Some(ErrorKind::Busy));
        holder.kill();
        assert!(gate.try_acquire(X).unwrap().recovered());
    });
}

#[test]
fn on_overlayfs_starting_programs_does_not_fool_an_opener() {
    let test = "file_systems::on_overlayfs_starting_programs_does_not_fool_an_opener";
    on_overlay(test, |scene| {
        let done = AtomicBool::new(false);
        let gates: Vec<_> = std::thread::scope(|scope| {
            scope.spawn(|| {
                while !done.load(SeqCst) {
                    Command::new("true").status().unwrap();
                }
            });
            let gates = (0..300).map(|_| Gate::open(&scene.path)).collect();
            done.store(true, SeqCst);
            gates
        });
        // The released version goes by the locks alone, so they are counted here.
        let inode = format!(":{} ", rustix::fs::stat(&scene.path).unwrap().st_ino);
        let is_token = |line: &&str| line.contains("WRITE") && line.contains(&inode);
        let facts = fs::read_dir("/proc/self/fdinfo").unwrap();
        let facts = facts.filter_map(|entry| fs::read_to_string(entry.unwrap().path()).ok());
        let tokens: usize = facts
            .map(|text| text.lines().filter(is_token).count())
            .sum();
        assert_eq!(tokens, gates.iter().flatten().count() + 1);
        assert_eq!(tokens, 301);
    });
}

#[test]
fn a_file_system_of_unknown_kind_is_refused() {
    let test = "file_systems::a_file_system_of_unknown_kind_is_refused";
    with_own_mounts(test, |root| {
        // Like a network's, it has regular files and no disk.
        shell("mount -t hugetlbfs none .", root);
        let error = Gate::open(root.join("gate")).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::UnsupportedFileSystem, "{error}");
        assert_eq!(fs::read_dir(root).unwrap().count(), 0);
    });
}

/// Fills a new file system, and uses a gate that was made there before.
fn on_a_full_disk(test: &str, kind: &str, megabytes: u32, flags: &str) {
    let check = format!("command -v mkfs.{kind} >/dev/null; grep -qw {kind} /proc/filesystems");
    if !support::can_run(&["sh", "-ec", &check]) {
        return;
    }
    with_own_mounts(test, |root| {
        let script = format!(
            "truncate -s {megabytes}M image; mkfs.{kind} -q {flags} image >/dev/null
            mkdir disk; mount -o loop image disk"
        );
        shell(&script, root);
        let path = |name| root.join("disk").join(name);
        drop(Gate::open(path("old")).unwrap());
        // A backup reads the file, and a snapshot shares its blocks.
        let script =
            "cd disk; sync -f .; cat old >/dev/null; cp --reflink old copy 2>/dev/null || :";
        shell(script, root);
        let mut filler = fs::File::create(path("filler")).unwrap();
        for size in [1 << 20, 1 << 14, 1 << 10] {
            while filler.write_all(&vec![1; size]).is_ok() {}
            shell("sync -f disk || :", root);
        }
        let use_gate = |name| {
            let gate = Gate::options().width(2).open(path(name))?;
            let tickets = (0..300).map(|_| gate.take_a_number(X));
            tickets.collect::<Result<Vec<_>, _>>().map(drop)
        };
        for name in ["old", "new"] {
            let outcome = crate::actor::kind(use_gate(name));
            assert!(
                matches!(outcome, None | Some(ErrorKind::NoSpace)),
                "{outcome:?}"
            );
        }
        drop(filler);
        shell("rm disk/filler; sync -f disk", root);
        support::eventually("there is space", || use_gate("old").is_ok());
    });
}

#[test]
fn a_full_ext4_raises_no_sigbus() {
    let test = "file_systems::a_full_ext4_raises_no_sigbus";
    on_a_full_disk(test, "ext4", 16, "-b 1024 -m 0");
}

#[test]
fn a_full_btrfs_raises_no_sigbus() {
    let test = "file_systems::a_full_btrfs_raises_no_sigbus";
    on_a_full_disk(test, "btrfs", 128, "");
}

#[test]
fn a_full_xfs_raises_no_sigbus() {
    on_a_full_disk("file_systems::a_full_xfs_raises_no_sigbus", "xfs", 300, "");
}

/// How many bytes of the file are in the page cache.
fn cached(path: &Path) -> usize {
    let file = fs::File::open(path).unwrap();
    let (len, page) = (file.metadata().unwrap().len(), rustix::param::page_size());
    let (len, fd) = (len as usize, file.as_raw_fd());
    let mut pages = vec![0; len.div_ceil(page)];
    // SAFETY: a new mapping that is never touched, and one byte of `pages` for each of its pages.
    unsafe {
        let start = libc::mmap(std::ptr::null_mut(), len, 0, libc::MAP_SHARED, fd, 0);
        assert_eq!(libc::mincore(start, len, pages.as_mut_ptr()), 0);
        libc::munmap(start, len);
    }
    pages.iter().filter(|&&it| it & 1 == 1).count() * page
}

#[test]
#[cfg_attr(target_os = "macos", ignore = "APFS fills small holes")]
fn a_gate_on_disk_stays_out_of_the_page_cache() {
    let scene = Scene::within(Scratch::within(env!("CARGO_TARGET_TMPDIR")), 1);
    drop((scene.take(X), taketurns::status(&scene.path).unwrap()));
    let cached = cached(&scene.path);
    assert!(cached <= 128 << 10, "{cached}");
}

/// What opening a plain name says, with no directory chosen.
pub fn refusal_by_default() -> String {
    let mut command = support::role_command(&[], "actor::actor", &["gate"]);
    Process::spawn(command.env_remove("TAKETURNS_DIR")).reply()
}

#[test]
fn without_shared_memory_the_message_says_what_to_set() {
    let test = "file_systems::without_shared_memory_the_message_says_what_to_set";
    with_own_mounts(test, |root| {
        for script in [
            "mount -t tmpfs -o ro none /dev/shm",
            "mount -t tmpfs none /dev",
        ] {
            shell(script, root);
            let refusal = refusal_by_default();
            assert!(refusal.contains("set TAKETURNS_DIR"), "{refusal}");
        }
        assert!(!Path::new("/dev/shm").exists());
    });
}
