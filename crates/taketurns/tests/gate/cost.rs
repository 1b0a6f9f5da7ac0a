//! An uncontended turn, grant or count makes no system call and no allocation, and waiters sleep.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use taketurns::{Counter, Gate, Rate, RateLimiter};

use crate::actor::{ONE, S, Scene, X};
use crate::support::{self, Process, eventually, reply};

thread_local! {
    static ALLOCATIONS: Cell<u64> = const { Cell::new(0) };
}

struct Counting;

// SAFETY: it passes every call on to the system's allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        // SAFETY: the caller's promises are the ones that `System` needs.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, start: *mut u8, layout: Layout) {
        // SAFETY: as above, and `start` came from `System`.
        unsafe { System.dealloc(start, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// Takes a million turns, with grants and counts, between two system calls that mark the trace.
#[test]
#[ignore = "a role for other tests"]
fn million_turns() {
    let Some(arguments) = support::arguments() else {
        return;
    };
    let gate = Gate::open(&arguments[0]).unwrap();
    let rate = Rate::per_second(1e9).unwrap().with_burst(1000).unwrap();
    let limiter = RateLimiter::open(format!("{}.rate", arguments[0]), rate).unwrap();
    let counter = Counter::open(format!("{}.count", arguments[0]), 0).unwrap();
    let round = || {
        limiter.acquire(1).unwrap();
        limiter.try_acquire(1).unwrap();
        counter.add(2).unwrap();
        counter.take(1).unwrap();
        counter.try_take(1).unwrap();
        for request in [X, S, ONE, ONE.with_slots()] {
            drop(gate.acquire(request).unwrap());
            drop(gate.try_acquire(request).unwrap());
        }
    };
    round();
    let mark = || rustix::process::getppid();
    let before = ALLOCATIONS.get();
    mark();
    (0..1_000_000 / 8).for_each(|_| round());
    mark();
    reply(ALLOCATIONS.get() - before);
}

#[test]
fn a_million_uncontended_turns_make_no_system_call_and_no_allocation() {
    if !support::can_run(&["strace", "-qq", "-e", "trace=none"]) {
        return;
    }
    let scene = Scene::new(1);
    let trace = scene.scratch.path("trace");
    let wrapper = ["strace", "-f", "-o", trace.to_str().unwrap()];
    let path = scene.path.to_str().unwrap();
    let process = Process::spawn(&mut support::role_command(
        &wrapper,
        "cost::million_turns",
        &[path],
    ));
    assert_eq!(process.reply(), "0");
    process.finish();
    let trace = std::fs::read_to_string(trace).unwrap();
    let mut calls = trace.lines().skip_while(|line| !line.contains("getppid("));
    let thread = calls.next().unwrap().split(' ').next();
    let mut calls =
        calls.filter(|line| line.split(' ').next() == thread && !line.contains("resumed>"));
    let next = calls.next().unwrap();
    assert!(next.contains("getppid("), "{next}");
}

#[test]
fn waiters_sleep() {
    let scene = Scene::new(1);
    let _holder = scene.holder("x");
    for waiter in [scene.waiter("x"), scene.waiter("s")] {
        eventually("all its threads sleep", || waiter.is_asleep());
    }
}
