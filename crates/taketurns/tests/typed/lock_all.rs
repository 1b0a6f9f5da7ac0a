//! Turns at several gates at once.

use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use futures_executor::block_on;
use taketurns::ErrorKind::{Busy, InvalidInput, TimedOut};
use taketurns::jobs::lock_all_with;
use taketurns::{
    Gate, Mode, Region, Request, embedded, lock_all, lock_all_async, lock_all_timeout, try_lock_all,
};

use crate::actor::{freeze, kind, until_waiting};
use crate::support::{self, Process, Random, Scratch, reply};
use crate::tasks::begin;

const ROUNDS: u64 = 300;

fn exclusive<'a>(gates: impl IntoIterator<Item = &'a Gate>) -> Vec<(&'a Gate, Request)> {
    Vec::from_iter(gates.into_iter().map(|gate| (gate, Request::exclusive())))
}

fn is_idle(gate: &Gate) -> bool {
    let status = gate.status();
    status.holders.is_empty() && status.waiters.is_empty()
}

/// Two gates, in the order in which `lock_all` takes them.
fn ordered_pair(scratch: &Scratch) -> [Gate; 2] {
    let gates = ["a", "b"].map(|name| Gate::open(scratch.path(name)).unwrap());
    let mut order = Vec::new();
    let turns = lock_all_with(exclusive(&gates), |gate, request| {
        order.push(gate.clone());
        gate.acquire(request)
    });
    drop(turns.unwrap());
    order.try_into().unwrap()
}

#[test]
#[ignore = "a role for other tests"]
fn holder() {
    let Some(names) = support::arguments() else {
        return;
    };
    let gates = Vec::from_iter(names.iter().map(|name| Gate::open(name).unwrap()));
    let _turns = lock_all(exclusive(&gates)).unwrap();
    freeze();
}

fn holding(gates: &[&Gate]) -> Process {
    let names = Vec::from_iter(gates.iter().map(|gate| gate.path().to_str().unwrap()));
    let holder = Process::role("lock_all::holder", &names);
    assert_eq!(holder.reply(), "ok");
    holder
}

#[test]
#[ignore = "a role for other tests"]
fn shuffler() {
    let Some(arguments) = support::arguments() else {
        return;
    };
    let [board, region, first, second] = std::array::from_fn(|i| Path::new(&arguments[i]));
    let region = Region::<[embedded::Gate; 2]>::open_zeroed(region).unwrap();
    let mut gates = vec![Gate::open(first).unwrap(), Gate::open(second).unwrap()];
    gates.extend([0, 1].map(|i| region.handle(|gates| &gates[i]).unwrap()));
    let (count, mut random) = (&support::board(board)[0], Random(std::process::id().into()));
    reply("ready");
    std::io::stdin().lines().next();
    for round in 0..ROUNDS {
        gates.swap(0, random.below(4) as usize);
        let turns = match round % 2 {
            0 => lock_all_with(exclusive(&gates), |gate, request| {
                // Lets the others run between two gates, where a wrong order would deadlock.
                std::thread::yield_now();
                gate.acquire(request)
            }),
            _ => block_on(lock_all_async(exclusive(&gates))),
        };
        count.store(count.load(SeqCst) + 1, SeqCst);
        drop(turns.unwrap());
    }
}

#[test]
fn processes_that_order_and_spell_their_gates_differently_do_not_deadlock() {
    let scratch = Scratch::new();
    let _gates = ordered_pair(&scratch);
    // By name, these two sort the other way round.
    std::fs::hard_link(scratch.path("a"), scratch.path("z")).unwrap();
    std::os::unix::fs::symlink("b", scratch.path("y")).unwrap();
    let mut shufflers = [["a", "b"], ["y", "z"], ["b", "z"]].map(|[first, second]| {
        let paths: [PathBuf; 4] = ["board", "region", first, second].map(|name| scratch.path(name));
        let arguments = paths.each_ref().map(|path| path.to_str().unwrap());
        Process::role("lock_all::shuffler", &arguments)
    });
    shufflers.iter().for_each(|shuffler| drop(shuffler.reply()));
    shufflers
        .iter_mut()
        .for_each(|shuffler| shuffler.tell("go"));
    shufflers.into_iter().for_each(Process::finish);
    let count = support::board(&scratch.path("board"))[0].load(SeqCst);
    assert_eq!(count, 3 * ROUNDS);
}

#[test]
fn turns_come_back_in_the_order_of_the_requests() {
    let scratch = Scratch::new();
    let [first, second] = ordered_pair(&scratch);
    let turns = lock_all([(&second, Request::shared()), (&first, Request::permits(1))]).unwrap();
    let modes = Vec::from_iter(turns.iter().map(|turn| turn.mode()));
    assert_eq!(modes, [Mode::Shared, Mode::Permits(1)]);
    assert!(lock_all([]).unwrap().is_empty());
}

#[test]
fn one_gate_named_twice_is_refused_before_any_turn() {
    let scratch = Scratch::new();
    let gate = Gate::open(scratch.path("gate")).unwrap();
    std::fs::hard_link(gate.path(), scratch.path("alias")).unwrap();
    let alias = Gate::open(scratch.path("alias")).unwrap();
    let error: taketurns::Error = lock_all_with(exclusive([&gate, &alias]), |_, _| {
        panic!("asked for a turn")
    })
    .unwrap_err();
    assert_eq!(error.kind(), InvalidInput);
    let text = error.to_string();
    assert!(text.contains("/gate") && text.contains("/alias"), "{text}");

    let open = || Region::<embedded::Gate>::open_zeroed(scratch.path("region")).unwrap();
    let embedded = [open(), open()].map(|region| region.handle(|gate| gate).unwrap());
    assert_eq!(kind(lock_all(exclusive(&embedded))), Some(InvalidInput));
    let own = Gate::open(scratch.path("region")).unwrap();
    assert_eq!(kind(lock_all(exclusive([&own, &embedded[0]]))), None);
}

#[test]
fn a_try_a_timeout_and_a_dropped_future_leave_nothing_held() {
    let scratch = Scratch::new();
    let gates = ordered_pair(&scratch);
    let _holder = holding(&[&gates[1]]);
    let untouched = || is_idle(&gates[0]) && gates[1].status().waiters.is_empty();

    assert_eq!(kind(try_lock_all(exclusive(&gates))), Some(Busy));
    assert!(untouched());
    let timed = lock_all_timeout(exclusive(&gates), Duration::from_millis(20));
    assert_eq!(kind(timed), Some(TimedOut));
    assert!(untouched());
    let mut locking = Box::pin(lock_all_async(exclusive(&gates)));
    begin(locking.as_mut());
    assert!(!is_idle(&gates[0]));
    drop(locking);
    assert!(untouched());
    assert!(!gates[0].status().recovered);
}

#[test]
fn a_killed_holder_gives_up_all_its_gates() {
    let scratch = Scratch::new();
    let gates = ordered_pair(&scratch);
    let holder = holding(&[&gates[1], &gates[0]]);
    std::thread::scope(|scope| {
        let waiter = scope.spawn(|| lock_all(exclusive(&gates)).unwrap());
        until_waiting(1, || gates[0].status());
        holder.kill();
        assert!(waiter.join().unwrap().iter().all(|turn| turn.recovered()));
    });
}
