//! Every kind of wait, when a file that it depends on is emptied, and when it is given up or
//! reaches a deadline.

use std::fs::File;
use std::path::Path;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::task::{Context, Poll, Wake, Waker};
use std::time::{Duration, Instant};

use taketurns::steps::{Condition, Sleep, Timer, Wait};
use taketurns::{
    Barrier, Condvar, Counter, ErrorKind, Event, Gate, Mutex, Options, Queue, RateLimiter, Region,
    Request, Result, RwLock, RwLockUpgradableReadGuard, SharedCell, embedded,
};

use crate::actor::kind;
use crate::support::{DEADLINE, Scratch, Thread, eventually, threads};

/// Longer than the first few milliseconds of a wait, in which it trusts the file.
const A_WHILE: Duration = Duration::from_millis(30);

type Waiting<'a> = Pin<Box<dyn Future<Output = Result<()>> + 'a>>;

#[derive(Default)]
struct Woken(AtomicBool);

impl Wake for Woken {
    fn wake(self: Arc<Self>) {
        self.0.store(true, SeqCst);
    }
}

impl Woken {
    fn poll(self: &Arc<Self>, wait: &mut Waiting) -> Poll<Result<()>> {
        let waker = Waker::from(Arc::clone(self));
        wait.as_mut().poll(&mut Context::from_waker(&waker))
    }
}

fn empty(path: &Path) {
    File::create(path).unwrap();
}

/// Waits for something that never happens at the file `path`, as a task or blocking the thread.
type Start = for<'a> fn(&'a Path, bool) -> Waiting<'a>;

macro_rules! waits {
    ($($name:ident: |$path:ident| { $($prepare:tt)* } $blocking:expr, $awaited:expr;)*) => {$(
        #[test]
        fn $name() {
            check(|$path, as_task| Box::pin(async move {
                $($prepare)*
                if as_task { $awaited.await.map(drop) } else { $blocking.map(drop) }
            }));
        }
    )*};
}

waits! {
    an_event: |path| { let event = Event::open(path)?; }
        event.wait_timeout(DEADLINE), event.wait_async();
    a_barrier: |path| { let barrier = Barrier::open(path, 2)?; }
        barrier.wait_timeout(DEADLINE), barrier.wait_async();
    a_get: |path| { let queue = <Queue>::open(path, 0)?; }
        queue.get_timeout(DEADLINE), queue.get_async();
    a_put: |path| { let queue = <Queue>::open(path, 1)?; queue.put(b"1")?; }
        queue.put_timeout(b"2", DEADLINE), queue.put_async(b"2");
    a_counter: |path| { let counter = Counter::open(path, 0)?; }
        counter.take_timeout(1, DEADLINE), counter.take_async(1);
    a_rate_limiter: |path| { let limit = RateLimiter::open(path, "1/h".parse()?)?; limit.acquire(1)?; }
        limit.acquire_timeout(1, DEADLINE), limit.acquire_async(1);
    a_condition: |path| { let wait = Condition::open_with(&Options::new(), path)?.begin_wait(None)?; }
        block(wait), awaited(wait);
    the_lock_of_a_condition: |path| {
        let condition = Condition::open_with(&Options::new(), path.with_extension("condition"))?;
        let wait = condition.begin_wait(Some(Gate::options().follow_name(true).open(path)?))?;
    } block(wait), awaited(wait);
    a_condvar: |path| {
        let (mutex, condvar) = (Mutex::open(path.with_extension("mutex"), 0u8)?, Condvar::open(path)?);
    } condvar.wait_timeout(mutex.lock()?, DEADLINE), condvar.wait_async(mutex.lock()?);
    the_mutex_of_a_condvar: |path| {
        let (mutex, condvar) = (Mutex::open(path, 0u8)?, Condvar::open(path.with_extension("condvar"))?);
    } condvar.wait_timeout(mutex.lock()?, DEADLINE), condvar.wait_async(mutex.lock()?);
    a_cell: |path| { let cell = SharedCell::open(path, 0u8)?; let mut watch = cell.load_and_watch()?; }
        watch.changed_timeout(DEADLINE), watch.changed_async();
    an_upgrade: |path| {
        let lock = RwLock::open(path, 0u8)?;
        let (_reader, upgrader) = (lock.read()?, lock.upgradable_read()?);
    } RwLockUpgradableReadGuard::upgrade(upgrader), RwLockUpgradableReadGuard::upgrade_async(upgrader);
    a_full_line: |path| {
        let gate = Region::<embedded::Gate<1>>::open_zeroed(path)?.handle(|gate| gate)?;
        let _turn = gate.acquire(Request::exclusive())?;
        let _ticket = gate.take_a_number(Request::exclusive())?;
    } gate.acquire_timeout(Request::shared(), DEADLINE), gate.acquire_async(Request::shared());
}

fn block(mut wait: impl Wait<Output = ()>) -> Result<()> {
    let began = Instant::now();
    while wait.wait_interruptible(DEADLINE)?.is_none() {
        assert!(began.elapsed() < DEADLINE, "it sleeps on");
    }
    Ok(())
}

async fn awaited(mut wait: impl Wait<Output = ()>) -> Result<()> {
    let mut poll = |context: &mut Context| wait.poll(context.waker()).transpose();
    std::future::poll_fn(|context| poll(context).map_or(Poll::Pending, Poll::Ready)).await
}

fn check(start: Start) {
    let scratch = Scratch::new();
    let pending = |path| {
        let (woken, mut wait) = (Arc::<Woken>::default(), start(path, true));
        assert!(woken.poll(&mut wait).is_pending());
        (woken, wait)
    };
    let paths = ["given-up", "dropped", "awaited", "blocking"].map(|name| scratch.path(name));

    let (woken, wait) = pending(&paths[0]);
    drop(wait);
    eventually("its waker is dropped", || Arc::strong_count(&woken) == 1);
    let status = taketurns::status(&paths[0]).unwrap();
    assert!(status.holders.is_empty() && status.waiters.is_empty());

    let (_, wait) = pending(&paths[1]);
    std::thread::sleep(A_WHILE);
    empty(&paths[1]);
    drop(wait);

    let (woken, mut wait) = pending(&paths[2]);
    std::thread::sleep(A_WHILE);
    empty(&paths[2]);
    let mut outcome = Poll::Pending;
    eventually("the task is told", || {
        if woken.0.swap(false, SeqCst) {
            outcome = woken.poll(&mut wait).map(kind);
        }
        outcome.is_ready()
    });
    assert_eq!(outcome, Poll::Ready(Some(ErrorKind::Removed)));

    let name = scratch.root().file_name().unwrap().to_str().unwrap();
    std::thread::scope(|scope| {
        let blocking = || Arc::<Woken>::default().poll(&mut start(&paths[3], false));
        let thread = std::thread::Builder::new().name(name.into());
        let thread = thread.spawn_scoped(scope, blocking).unwrap();
        eventually("the file is made", || taketurns::status(&paths[3]).is_ok());
        // For long enough to be past the opening of its files, and its first timers.
        let mut awake_at = Instant::now();
        eventually("it sleeps", || {
            let is_asleep = |thread: &Thread| thread.name == name && thread.is_asleep;
            if !threads(std::process::id()).iter().any(is_asleep) {
                awake_at = Instant::now();
            }
            awake_at.elapsed() > 4 * A_WHILE
        });
        empty(&paths[3]);
        let outcome = thread.join().unwrap().map(kind);
        assert_eq!(outcome, Poll::Ready(Some(ErrorKind::Removed)));
    });
}

#[test]
fn a_counter_whose_file_was_overwritten_does_not_go_on_counting_alone() {
    let scratch = Scratch::new();
    let counter = Counter::open(scratch.path("counter"), 0).unwrap();
    drop(Counter::open(scratch.path("other"), 7).unwrap());
    std::fs::copy(scratch.path("other"), counter.path()).unwrap();
    let taken = counter.take_timeout(8, DEADLINE);
    assert_eq!(
        (kind(taken), counter.value()),
        (Some(ErrorKind::Removed), 7)
    );
}

#[test]
fn no_wait_succeeds_through_a_handle_that_has_found_its_file_emptied() {
    let scratch = Scratch::new();
    let removed = Some(ErrorKind::Removed);

    let queue = <Queue>::open(scratch.path("queue"), 0).unwrap();
    queue.put(b"never done").unwrap();
    lose(queue.path(), queue.begin_join());
    assert_eq!(kind(queue.begin_join().last_try()), removed);

    let event = Event::open(scratch.path("event")).unwrap();
    event.check_attached().unwrap();
    lose(event.path(), event.begin_wait());
    event.set();
    assert_eq!(kind(event.check_attached()), removed);
    assert_eq!(kind(event.wait_timeout(DEADLINE)), removed);
}

/// Empties `path` during `wait`, which finds that out.
fn lose(path: &Path, mut wait: impl Wait<Output = ()>) {
    assert_eq!(wait.wait_interruptible(A_WHILE).unwrap(), None);
    empty(path);
    // A check of the file is trusted for a moment.
    std::thread::sleep(A_WHILE);
    assert_eq!(kind(block(wait)), Some(ErrorKind::Removed));
}

#[test]
fn an_upgrade_that_timed_out_keeps_nobody_out() {
    let scratch = Scratch::new();
    let lock = RwLock::open(scratch.path("lock"), 0u8).unwrap();
    for timeout in [0, 1, 10].map(Duration::from_millis) {
        let (reader, upgrader) = (lock.read().unwrap(), lock.upgradable_read().unwrap());
        let upgrader = RwLockUpgradableReadGuard::upgrade_timeout(upgrader, timeout).unwrap_err();
        assert!(lock.status().waiters.is_empty() && lock.try_read().is_ok());
        drop((reader, upgrader));
        assert!(lock.try_write().is_ok());
    }
}

/// Parks a task 100 times with a deadline of 1 ms. Woken by its timer alone, it would take 35 s or more.
#[track_caller]
fn assert_woken_at_each_deadline(mut step: impl FnMut(Sleep)) {
    let (woken, began) = (Arc::<Woken>::default(), Instant::now());
    let waker = Waker::from(Arc::clone(&woken));
    for _ in 0..100 {
        step(Sleep::task(&waker).within(Duration::from_millis(1)));
        eventually("it is woken", || woken.0.swap(false, SeqCst));
    }
    assert!(began.elapsed() < DEADLINE / 4);
}

#[test]
fn a_task_is_woken_at_its_deadline() {
    let scratch = Scratch::new();
    let mut timer = Timer::default();
    assert_woken_at_each_deadline(|sleep| timer.sleep(sleep).unwrap());

    // Far back in a line, where tasks leave their timers to each other.
    let gate = Gate::open(scratch.path("gate")).unwrap();
    let _turn = gate.acquire(Request::exclusive()).unwrap();
    let mut tickets = [(); 20].map(|()| gate.take_a_number(Request::exclusive()).unwrap());
    assert_woken_at_each_deadline(|sleep| assert!(tickets[19].step(sleep).unwrap().is_none()));

    let mut wait = Event::anonymous().unwrap().begin_wait();
    assert_woken_at_each_deadline(|sleep| assert_eq!(wait.step(sleep).unwrap(), None));

    // Another task keeps the condition's helper thread asleep.
    let condition = Condition::open_with(&Options::new(), scratch.path("condition")).unwrap();
    let [mut other, mut wait] = [(); 2].map(|()| condition.begin_wait(None).unwrap());
    assert_woken_at_each_deadline(|sleep| {
        assert_eq!(other.poll(Waker::noop()).unwrap(), None);
        assert_eq!(wait.step(sleep).unwrap(), None);
    });
}
