//! Killed holders and waiters.

use std::time::Duration;

use taketurns::{ErrorKind, Gate, Request};

use crate::actor::{ONE, S, Scene, X, kind};
use crate::support::{self, eventually};

#[test]
fn the_next_holders_are_told_until_one_repairs() {
    let scene = Scene::new(1);
    let holder = scene.holder("x");
    let next = scene.waiter("x");
    holder.kill();
    assert_eq!(next.reply(), "recovered");
    next.finish();

    let mut sharing = scene.take(S);
    assert!(sharing.recovered());
    assert_eq!(kind(sharing.mark_repaired()), Some(ErrorKind::InvalidInput));
    drop(sharing);
    scene.take(X).mark_repaired().unwrap();
    assert!(!scene.take(ONE).recovered());
    assert_eq!(scene.gate.status().deaths, 1);

    scene.take(X).abandon();
    assert!(scene.take(X).recovered());
}

#[test]
fn dead_sharers_and_permit_holders_are_only_counted() {
    let scene = Scene::new(2);
    scene.holder("s").kill();
    scene.holder("2").kill();
    let status = scene.gate.status();
    assert_eq!(
        (status.holders.len(), status.deaths, status.recovered),
        (0, 2, false)
    );
    assert!(!scene.gate.try_acquire(X).unwrap().recovered());
    assert_eq!(scene.gate.status().deaths, 2);
}

#[test]
fn a_try_and_the_shortest_wait_see_through_the_dead() {
    let scene = Scene::new(1);
    for timeout in [Duration::ZERO, Duration::from_nanos(1)] {
        let holder = scene.holder("1");
        let waiter = scene.waiter("1");
        waiter.kill();
        holder.kill();
        drop(scene.gate.acquire_timeout(ONE, timeout).unwrap());
    }
}

#[test]
fn an_exclusive_waiter_waits_only_for_the_live_sharers() {
    let scene = Scene::new(1);
    let [mut first, second, mut third] = [(); 3].map(|()| scene.holder("s"));
    let writer = scene.waiter("x");
    second.kill();
    first.ask("release");
    assert!(scene.is_busy(X));
    assert_eq!(scene.holder_pids(), [third.pid()]);
    third.ask("release");
    assert_eq!(writer.reply(), "in");
}

#[test]
fn killing_the_first_a_middle_or_the_last_waiter_keeps_the_order() {
    for victim in [0, 2, 4] {
        let scene = Scene::new(1);
        let turn = scene.take(X);
        let mut waiters: Vec<_> = (0..5).map(|_| scene.passer("x")).collect();
        waiters.remove(victim).kill();
        assert_eq!(scene.gate.status().waiters.len(), 4);
        drop(turn);
        let order: Vec<_> = waiters.iter().map(|waiter| waiter.reply()).collect();
        assert_eq!(order, ["0", "1", "2", "3"]);
    }
}

#[test]
fn a_waiter_killed_after_its_wake_up_does_not_swallow_it() {
    let scene = Scene::new(1);
    let turn = scene.take(X);
    let (woken, behind) = (scene.waiter("x"), scene.waiter("x"));
    woken.stop();
    drop(turn);
    woken.kill();
    assert_eq!(behind.reply(), "in");
}

#[test]
fn a_dead_front_does_not_block_those_who_fit() {
    let scene = Scene::new(1);
    let _sharing = scene.take(S);
    let (writer, reader) = (scene.waiter("x"), scene.waiter("s"));
    writer.kill();
    assert_eq!(reader.reply(), "in");
}

#[test]
fn exec_is_a_death_and_the_end_of_a_thread_is_not() {
    let scene = Scene::new(1);
    let mut holder = scene.holder("x");
    let mut next = scene.waiter("x");
    holder.tell("exec");
    assert_eq!(next.reply(), "recovered");
    next.ask("release");

    let path = scene.path.clone();
    let thread =
        std::thread::spawn(move || Gate::open(path).unwrap().acquire(X).unwrap().into_owned());
    let _turn = thread.join().unwrap();
    assert_eq!(next.ask("try x"), "Busy");
}

#[test]
fn slots_are_unique_and_come_back_from_the_dead() {
    let scene = Scene::new(4);
    let slots = |count| scene.take(Request::permits(count).with_slots());
    let first = slots(1);
    let holder = scene.holder("2");
    let last = slots(1);
    assert_eq!(
        first.slots().chain(last.slots()).collect::<Vec<_>>(),
        [0, 3]
    );
    holder.kill();
    assert_eq!(slots(2).slots().collect::<Vec<_>>(), [1, 2]);

    scene.gate.resize(2).unwrap();
    assert_eq!(last.slots().collect::<Vec<_>>(), [3]);
    drop(first);
    assert_eq!(slots(1).slots().collect::<Vec<_>>(), [0]);

    scene.gate.resize(1025).unwrap();
    assert_eq!(
        kind(scene.gate.acquire(ONE.with_slots())),
        Some(ErrorKind::InvalidInput)
    );
}

#[test]
fn two_containers_whose_users_are_both_pid_1() {
    let flags = [
        "--pid",
        "--time",
        "--monotonic=100000",
        "--fork",
        "--kill-child",
    ];
    if !support::can_unshare(&flags) {
        return;
    }
    let scene = Scene::new(2);
    let wrapper = [&["unshare"], &flags[..]].concat();
    let [mut first, mut second] = [(); 2].map(|()| scene.actor_under(&wrapper));
    assert_eq!(first.ask("take 1"), "in");
    assert_eq!(second.ask("try x"), "Busy");
    assert_eq!(second.ask("take 1"), "in");
    assert!(
        scene
            .gate
            .status()
            .holders
            .iter()
            .all(|user| user.pid.is_none())
    );
    let waiter = scene.waiter("1");
    first.kill();
    assert_eq!(waiter.reply(), "in");
    assert!(scene.is_busy(ONE));
    second.kill();
    eventually("the second permit is back", || !scene.is_busy(ONE));
}

#[test]
fn an_identity_still_written_in_the_file_is_not_reused_after_a_wrap() {
    use std::os::unix::fs::FileExt;
    let scene = Scene::new(1);
    // The scene is identity 1 and this is 2. The counter then goes once round.
    scene.holder("x").kill();
    let file = std::fs::File::options()
        .write(true)
        .open(&scene.path)
        .unwrap();
    file.write_all_at(&((1_u64 << 30) - 1).to_ne_bytes(), 24)
        .unwrap();
    assert_eq!(scene.actor().ask("try x"), "recovered");
}
