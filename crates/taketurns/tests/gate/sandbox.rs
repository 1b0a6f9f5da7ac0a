//! Sandboxes that refuse system calls, or only pretend to make them.

use std::os::unix::process::CommandExt;

use libc::{BPF_ABS, BPF_JEQ, BPF_JMP, BPF_K, BPF_LD, BPF_RET, BPF_W, c_int, c_long, sock_filter};

use crate::actor::{Scene, X};
use crate::mounts::{shell, with_own_mounts};
use crate::support::{self, Process, Scratch, eventually};

/// Has a system call, with this argument at this position if one is given, do nothing and fail with an error
/// number; or with 0, succeed.
struct Refuse(c_long, Option<(u32, c_int)>, c_int);

/// An actor at `path` under a seccomp filter.
fn actor_under(rules: &[Refuse], path: &std::path::Path) -> Process {
    let step = |code: u32, k: u32, skip_if_not: u8| sock_filter {
        code: code as u16,
        jt: 0,
        jf: skip_if_not,
        k,
    };
    let load = |offset| step(BPF_LD | BPF_W | BPF_ABS, offset, 0);
    let expect = |value, skip| step(BPF_JMP | BPF_JEQ | BPF_K, value, skip);
    let mut filter = Vec::new();
    for &Refuse(call, argument, error) in rules {
        filter.extend([
            load(0),
            expect(call as u32, 1 + 2 * argument.is_some() as u8),
        ]);
        filter.extend(
            argument
                .iter()
                .flat_map(|&(at, value)| [load(16 + 8 * at), expect(value as u32, 1)]),
        );
        filter.push(step(BPF_RET, libc::SECCOMP_RET_ERRNO | error as u32, 0));
    }
    filter.push(step(BPF_RET, libc::SECCOMP_RET_ALLOW, 0));
    let install = move || {
        let program = libc::sock_fprog {
            len: filter.len() as u16,
            filter: filter.as_ptr().cast_mut(),
        };
        // SAFETY: the program and its steps outlive the call.
        let failed = unsafe {
            libc::prctl(libc::PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0)
                | libc::prctl(libc::PR_SET_SECCOMP, libc::SECCOMP_MODE_FILTER, &program)
        };
        (failed == 0)
            .then_some(())
            .ok_or(std::io::ErrorKind::Other.into())
    };
    let mut command = support::role_command(&[], "actor::actor", &[path.to_str().unwrap()]);
    // SAFETY: the closure makes two system calls, and neither locks nor allocates.
    Process::spawn(unsafe { command.pre_exec(install) })
}

#[test]
fn where_locks_do_nothing_an_opener_refuses() {
    let scratch = Scratch::new();
    let pretend = Refuse(libc::SYS_fcntl, Some((1, libc::F_OFD_SETLK)), 0);
    let refusal = actor_under(&[pretend], &scratch.path("gate")).reply();
    assert!(refusal.starts_with("UnsupportedFileSystem"), "{refusal}");
    assert!(refusal.contains("not visible"), "{refusal}");
}

#[test]
fn a_gate_is_made_without_linkat_or_fallocate() {
    for error in [libc::ENOSYS, libc::EACCES, libc::EPERM, libc::EOPNOTSUPP] {
        let scratch = Scratch::new();
        let rules = [libc::SYS_linkat, libc::SYS_fallocate].map(|call| Refuse(call, None, error));
        let mut actor = actor_under(&rules, &scratch.path("gate"));
        assert_eq!(actor.reply(), "open");
        assert_eq!(actor.ask("take 1"), "in");
        let status = taketurns::status(scratch.path("gate")).unwrap();
        assert_eq!(status.holders.len(), 1);
    }
}

#[test]
fn without_any_call_to_reserve_space_a_full_file_system_is_still_an_error() {
    let test = "sandbox::without_any_call_to_reserve_space_a_full_file_system_is_still_an_error";
    with_own_mounts(test, |root| {
        // Enough for the first and the last page, which are written through the descriptor.
        shell("mount -t tmpfs -o size=8k small .", root);
        let rules = [
            Refuse(libc::SYS_fallocate, None, libc::EOPNOTSUPP),
            Refuse(libc::SYS_madvise, None, libc::EINVAL),
        ];
        let refusal = actor_under(&rules, &root.join("gate")).reply();
        assert!(refusal.starts_with("NoSpace"), "{refusal}");
    });
}

#[test]
fn a_waiter_that_may_not_use_futexes_sleeps_and_is_served() {
    let scene = Scene::new(1);
    let turn = scene.take(X);
    // Only the calls on shared memory, so that the test harness can run.
    let rules = [libc::FUTEX_WAIT_BITSET, libc::FUTEX_WAKE];
    let rules = rules.map(|operation| Refuse(libc::SYS_futex, Some((1, operation)), libc::EPERM));
    let waiter = actor_under(&rules, &scene.path);
    assert_eq!(waiter.reply(), "open");
    let waiter = scene.queue(waiter, "take x");
    eventually("all its threads sleep", || waiter.is_asleep());
    drop(turn);
    assert_eq!(waiter.reply(), "in");
}

/// docs/limits.md gives 3.17 as the oldest kernel.
#[test]
fn the_calls_of_linux_3_17_are_enough() {
    let later_calls = (libc::SYS_bpf..500).map(|call| Refuse(call, None, libc::ENOSYS));
    let later_advice = (libc::MADV_WIPEONFORK..32).map(|advice| Some((2, advice)));
    let later_advice = later_advice.map(|advice| Refuse(libc::SYS_madvise, advice, libc::EINVAL));
    let (rules, scratch) = (
        Vec::from_iter(later_calls.chain(later_advice)),
        Scratch::new(),
    );
    let path = scratch.path("gate");
    let [mut holder, mut waiter] = [(); 2].map(|()| actor_under(&rules, &path));
    assert_eq!([holder.reply(), waiter.reply()], ["open", "open"]);
    assert_eq!(holder.ask("take x"), "in");
    assert_eq!(waiter.ask("try x"), "Busy");
    waiter.tell("take 1");
    eventually("it waits", || {
        taketurns::status(&path).unwrap().waiters.len() == 1
    });
    holder.kill();
    assert_eq!(waiter.reply(), "recovered");
}
