//! The protocols of the condition variable and of the cell.

use std::sync::atomic::Ordering::Relaxed;

use super::EXCLUSIVE;
use crate::engine::block;
use crate::epoch::EpochWait;
use crate::explore;
use crate::flip::{self, Visit};
use crate::format::request::Request;
use crate::scenario::Scenario;
use crate::sys::{MICROSECOND, NEVER};
use crate::user::User;

pub(super) fn all() -> Vec<Scenario> {
    [condvar(), cell()].concat()
}

fn put(user: &mut User, items: u64) -> &mut User {
    user.acquire(EXCLUSIVE);
    let count = &user.fixture.data.items;
    count.set(count.get() + items);
    user
}

fn notify_one(user: &mut User) -> &mut User {
    user.fixture.data.condvar.notify_one();
    user
}

fn notify_all(user: &mut User) -> &mut User {
    user.fixture.data.condvar.notify_all();
    user
}

/// Waits for an item and takes it. A turn that reports a death has none to wait for.
fn take(user: &mut User) -> &mut User {
    user.acquire(EXCLUSIVE);
    while user.fixture.data.items.get() == 0 && !user.engine.is_recovered() {
        user.wait_on_condvar(NEVER);
    }
    let count = &user.fixture.data.items;
    count.set(count.get().saturating_sub(1));
    user.release()
}

fn condvar() -> Vec<Scenario> {
    let one = |name| Scenario::new(name).user(take);
    vec![
        one("condvar-notify-inside")
            .user(|u| notify_one(put(u, 1)).release())
            .loom(),
        one("condvar-notify-outside")
            .user(|u| notify_one(put(u, 1).release()))
            .loom(),
        one("condvar-notify-all")
            .user(take)
            .user(|u| notify_all(put(u, 2).release()))
            .loom(),
        one("condvar-notify-each")
            .user(take)
            .user(|u| notify_one(put(notify_one(put(u, 1).release()), 1).release())),
        // A wait that times out must not use up the notification of the other.
        one("condvar-beside-timeout")
            .user(|u| {
                u.acquire(EXCLUSIVE)
                    .wait_on_condvar(explore::now() + 400 * MICROSECOND);
                notify_one(u.release())
            })
            .user(|u| notify_one(put(u, 1).release())),
        // Kills begin once the notifier has its turn; before that it owes the sleeper nothing.
        one("condvar-notifier-killed")
            .user(|u| {
                u.pause(MICROSECOND).acquire(EXCLUSIVE).pause(MICROSECOND);
                u.fixture.data.items.set(1);
                notify_one(u.release())
            })
            .warm_up(2 * MICROSECOND)
            .killing(1, &[1]),
        // The notifier has no turn, and the sleeper that it wakes may die before taking one. Then
        // only the moved epoch tells the other sleeper.
        Scenario::new("condvar-woken-waiter-killed")
            .user(|u| notify_one(take(u)))
            .user(|u| notify_one(take(u)))
            .user(|u| {
                u.pause(MICROSECOND).fixture.data.items.set(2);
                notify_one(u)
            })
            .warm_up(MICROSECOND)
            .killing(1, &[0]),
    ]
}

/// Adds 1 to both halves of the value.
fn increment(user: &mut User) -> &mut User {
    user.announce_write();
    let data = &user.fixture.data;
    let grant = user.engine.acquire(Request::exclusive()).unwrap();
    let visit = Visit::to_write(&user.engine, grant, &data.version);
    for half in 0..2 {
        data.buffers[visit.spare()][half].set(data.buffers[visit.current()][half].get() + 1);
    }
    visit.commit(&data.condvar);
    user
}

fn read(user: &User) -> u64 {
    let data = &user.fixture.data;
    let grant = user.engine.acquire(Request::shared()).unwrap();
    let visit = Visit::to_read(&user.engine, grant, &data.version);
    data.visits.fetch_add(1, Relaxed);
    let halves = data.buffers[visit.current()]
        .each_ref()
        .map(|half| half.get());
    assert_eq!(halves, [visit.version(); 2], "a torn or stale value");
    halves[0]
}

/// Waits for the first write, in the steps of `CellWatch::changed`.
fn watch(user: &mut User) -> &mut User {
    let data = &user.fixture.data;
    loop {
        let seen = data.condvar.announce();
        if read(user) != 0 {
            return user;
        }
        let missed = || Ok(flip::is_written_since(&data.version, 0));
        let (mut wait, epoch) = (EpochWait::new(seen), (&data.condvar, &*user.engine.host));
        block(NEVER, |sleep| wait.step(epoch, sleep, missed)).unwrap();
    }
}

fn cell() -> Vec<Scenario> {
    let reader = |name| {
        Scenario::new(name).user(|u| {
            assert!(read(u) <= read(u), "the value went back");
            u
        })
    };
    vec![
        reader("cell-read-against-write")
            .user(|u| increment(increment(u)))
            .loom(),
        Scenario::new("cell-watched")
            .user(watch)
            .user(increment)
            .loom(),
        Scenario::new("cell-watched-writer-killed")
            .user(watch)
            .user(increment)
            .user(increment)
            .killing(1, &[1]),
        reader("cell-two-writers")
            .user(increment)
            .user(increment)
            .finally(|u| assert_eq!(read(u), 2, "an update was lost")),
        reader("cell-writer-killed")
            .user(increment)
            .user(increment)
            .killing(1, &[1]),
    ]
}
