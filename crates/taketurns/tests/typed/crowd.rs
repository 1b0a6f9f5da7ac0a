//! Ten thousand tasks at one semaphore, half of them cancelled, under three executors.

use std::pin::Pin;
use std::sync::atomic::{AtomicU32, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::task::Poll;
use std::time::{Duration, Instant};

use futures_util::future::{AbortHandle, Abortable, poll_fn};
use futures_util::task::SpawnExt;
use taketurns::{Request, Semaphore};

use crate::support::{self, Process, Random, Scratch, reply};
use crate::tasks::begin;

const TASKS: usize = 10_000;

type Task = Pin<Box<dyn Future<Output = ()> + Send>>;

struct Crowd {
    semaphore: Semaphore,
    doomed: Vec<bool>,
    cancels: Vec<AbortHandle>,
    served: Mutex<Vec<usize>>,
    /// When the line last moved, and how many had been served when it first stood for 250 ms.
    pace: Mutex<(Option<Instant>, Option<usize>)>,
    inside: AtomicU32,
    most_threads: AtomicUsize,
}

impl Crowd {
    fn note_progress(&self) {
        let (moved, stalled_after) = &mut *self.pace.lock().unwrap();
        let before = moved.replace(Instant::now());
        if before.is_some_and(|start| start.elapsed() >= Duration::from_millis(250)) {
            stalled_after.get_or_insert(self.served.lock().unwrap().len());
        }
    }
}

/// Counts a task out, even if it is cancelled while it has its permit.
struct Inside<'a>(&'a Crowd);

impl Drop for Inside<'_> {
    fn drop(&mut self) {
        self.0.inside.fetch_sub(1, SeqCst);
    }
}

fn threads() -> usize {
    crate::support::threads(std::process::id()).len()
}

async fn yield_once() {
    let mut yielded = false;
    let poll = |context: &mut std::task::Context<'_>| match std::mem::replace(&mut yielded, true) {
        true => Poll::Ready(()),
        false => {
            context.waker().wake_by_ref();
            Poll::Pending
        }
    };
    poll_fn(poll).await;
}

async fn take_turn(crowd: Arc<Crowd>, me: usize) {
    let permit = crowd.semaphore.acquire_async().await.unwrap();
    crowd.note_progress();
    crowd.served.lock().unwrap().push(me);
    assert!(crowd.inside.fetch_add(1, SeqCst) < crowd.semaphore.width());
    let inside = Inside(&crowd);
    if me % 100 == 0 {
        crowd.most_threads.fetch_max(threads(), SeqCst);
    }
    yield_once().await;
    drop(inside);
    // Those right behind are cancelled just as their turn comes.
    let behind = (me + 1..TASKS).take_while(|&task| crowd.doomed[task]);
    behind.for_each(|task| crowd.cancels[task].abort());
    drop(permit);
}

/// Lines the tasks up at a gate that another process holds, then has `run` see them all through.
fn crowd_in(name: &str, width: u32, run: impl FnOnce(Vec<Task>)) {
    let threads_before = threads();
    let mut random = Random(width.into());
    let mut doomed = Vec::from_iter((0..TASKS).map(|task| task % 2 == 0));
    for last in 1..TASKS {
        doomed.swap(last, random.below(last as u64 + 1) as usize);
    }
    let (cancels, registrations): (_, Vec<_>) = (0..TASKS).map(|_| AbortHandle::new_pair()).unzip();
    let crowd = Arc::new(Crowd {
        semaphore: Semaphore::open(name, width).unwrap(),
        doomed,
        cancels,
        served: Mutex::default(),
        pace: Mutex::default(),
        inside: 0.into(),
        most_threads: 0.into(),
    });
    let line_up = |(me, registration)| {
        let turn = Abortable::new(take_turn(Arc::clone(&crowd), me), registration);
        let mut task: Task = Box::pin(async move { turn.await.unwrap_or(()) });
        begin(task.as_mut());
        task
    };
    let mut tasks = Vec::from_iter(registrations.into_iter().enumerate().map(line_up));
    assert_eq!(crowd.semaphore.status().waiters.len(), TASKS);

    let early =
        Vec::from_iter((0..TASKS).filter(|&task| crowd.doomed[task] && random.below(2) == 0));
    early.iter().for_each(|&task| crowd.cancels[task].abort());
    let last = Arc::clone(&crowd);
    tasks.push(Box::pin(async move {
        last.most_threads.fetch_max(threads(), SeqCst);
        last.note_progress();
        reply("waiting");
    }));
    run(tasks);

    // A task that an overloaded executor leaves unpolled for 250 ms is rightly passed.
    let in_order = crowd.pace.lock().unwrap().1;
    let mut served = crowd.served.lock().unwrap();
    let in_order = &served[..in_order.unwrap_or(served.len())];
    assert_eq!(in_order.windows(2).find(|pair| pair[0] >= pair[1]), None);
    served.sort();
    assert_eq!(
        served.iter().filter(|&&task| !crowd.doomed[task]).count(),
        TASKS / 2
    );
    assert!(early.iter().all(|task| served.binary_search(task).is_err()));
    let status = crowd.semaphore.status();
    assert!(status.holders.is_empty() && status.waiters.is_empty());
    drop(crowd.semaphore.try_acquire_many(width).unwrap());
    reply(crowd.most_threads.load(SeqCst) - threads_before);
}

#[test]
#[ignore = "a role for other tests"]
fn crowd() {
    let Some(arguments) = support::arguments() else {
        return;
    };
    let in_tokio = |runtime: tokio::runtime::Runtime, width| {
        crowd_in(&arguments[1], width, |tasks| {
            let spawned = Vec::from_iter(tasks.into_iter().map(|task| runtime.spawn(task)));
            spawned
                .into_iter()
                .for_each(|task| runtime.block_on(task).unwrap());
        });
    };
    match arguments[0].as_str() {
        "tokio" => in_tokio(
            tokio::runtime::Builder::new_current_thread()
                .build()
                .unwrap(),
            4,
        ),
        // With more permits, two threads could note their turns in either order.
        "tokio threads" => {
            let runtime = tokio::runtime::Builder::new_multi_thread()
                .worker_threads(2)
                .build();
            in_tokio(runtime.unwrap(), 1);
        }
        _ => crowd_in(&arguments[1], 4, |tasks| {
            let mut pool = futures_executor::LocalPool::new();
            tasks
                .into_iter()
                .for_each(|task| pool.spawner().spawn(task).unwrap());
            pool.run();
        }),
    }
}

#[test]
fn ten_thousand_tasks_keep_their_order_with_two_extra_threads() {
    for executor in ["tokio", "tokio threads", "futures"] {
        let scratch = Scratch::new();
        let name = scratch.path("semaphore");
        let gate = taketurns::Gate::open(&name).unwrap();
        let closed = gate.acquire(Request::exclusive()).unwrap();
        let crowd = Process::role("crowd::crowd", &[executor, name.to_str().unwrap()]);
        assert_eq!(crowd.reply(), "waiting");
        drop(closed);
        let extra_threads: usize = crowd.reply().parse().unwrap();
        println!("{executor}: {extra_threads} extra threads");
        assert!(extra_threads <= 2);
        crowd.finish();
    }
}
