//! The timers of many waiting tasks, polled by hand.

use std::future::Future;
use std::pin::Pin;
use std::sync::{Arc, mpsc};
use std::task::{Context, Wake, Waker};

use taketurns::Ticket;

use crate::actor::{Scene, X};
use crate::support::DEADLINE;

struct Woken(usize, mpsc::Sender<usize>);

impl Wake for Woken {
    fn wake(self: Arc<Self>) {
        let _ = self.1.send(self.0);
    }
}

/// Tickets that have each been polled once, and the numbers of those that are woken.
struct Executor<'a> {
    tasks: Vec<(Ticket<'a>, Waker)>,
    woken: mpsc::Receiver<usize>,
}

impl<'a> Executor<'a> {
    fn new(scene: &'a Scene, count: usize) -> Self {
        let (sender, woken) = mpsc::channel();
        let task = |number| {
            let waker = Arc::new(Woken(number, sender.clone())).into();
            (scene.gate.take_a_number(X).unwrap(), waker)
        };
        let tasks = (0..count).map(task).collect();
        let mut this = Self { tasks, woken };
        assert!((0..count).all(|number| !this.poll(number)));
        this
    }

    fn poll(&mut self, number: usize) -> bool {
        let (ticket, waker) = &mut self.tasks[number];
        Pin::new(ticket)
            .poll(&mut Context::from_waker(waker))
            .map(Result::unwrap)
            .is_ready()
    }

    fn next(&self) -> usize {
        self.woken.recv_timeout(DEADLINE).unwrap()
    }
}

#[test]
fn one_task_checks_for_those_far_back() {
    let scene = Scene::new(1);
    let _holder = scene.holder("x");
    let mut executor = Executor::new(&scene, 200);
    let mut polls = [0; 200];
    // Without sharing, every task is polled in each round. With it, some round leaves most asleep.
    for _ in 0..50 {
        polls.fill(0);
        while polls[1] < 2 {
            let number = executor.next();
            polls[number] += 1;
            assert!(!executor.poll(number));
        }
        if polls.iter().filter(|&&count| count == 0).count() > 150 {
            return;
        }
    }
    panic!("the tasks were polled {polls:?} times");
}

#[test]
fn the_others_take_over_from_a_checking_task_that_is_not_polled() {
    let scene = Scene::new(1);
    let holder = scene.holder("x");
    let mut executor = Executor::new(&scene, 200);
    // Lets one of those far back make the check.
    loop {
        let number = executor.next();
        assert!(!executor.poll(number));
        if number > 50 {
            break;
        }
    }
    holder.kill();
    while executor.next() != 199 || !executor.poll(199) {}
}

#[test]
fn a_waker_that_panics_leaves_the_others_working() {
    struct Panics(mpsc::Sender<()>);

    impl Wake for Panics {
        fn wake(self: Arc<Self>) {
            let _ = self.0.send(());
            std::panic::resume_unwind(Box::new(()));
        }
    }

    let scene = Scene::new(1);
    let mut holder = scene.holder("x");
    let (sender, panicked) = mpsc::channel();
    let waker = Arc::new(Panics(sender)).into();
    let mut first = scene.gate.take_a_number(X).unwrap();
    let polled = Pin::new(&mut first).poll(&mut Context::from_waker(&waker));
    assert!(polled.is_pending());
    // At its first timer, on the helper thread.
    panicked.recv_timeout(DEADLINE).unwrap();
    drop(first);

    let mut executor = Executor::new(&scene, 1);
    holder.ask("release");
    while !executor.poll(executor.next()) {}
}
