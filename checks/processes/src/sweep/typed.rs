//! The scenarios with user data: regions, locks, condition variables and cells.

use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::mpsc;
use std::time::Duration;

use taketurns::{
    Condvar, ErrorKind, Mutex, Options, Region, RwLock, RwLockWriteGuard, Shareable, SharedCell,
    embedded,
};

use super::trace::{self, Grain, Tracee};
use super::trial::{Fate, Scenario, Trial};
use crate::ledger::Ledger;
use crate::support::{DEADLINE, eventually};

/// A name, the victim's part, and the checker's.
pub struct Typed(pub &'static str, pub fn(&Path), pub fn(&Trial));

#[rustfmt::skip]
pub const TYPED: &[Typed] = &[
    Typed("region: build", build, |trial| check_build(trial, trial.victim())),
    Typed("region: build after a dead builder", build, |trial| check_build(trial, heir(trial))),
    Typed("mutex: update", update, |trial| check_lock(trial, trial.victim(), own_lock)),
    Typed("mutex: repair", update, |trial| check_lock(trial, heir(trial), own_lock)),
    Typed("embedded rwlock: downgrade", downgrade,
          |trial| check_lock(trial, trial.victim(), embedded_lock)),
    Typed("condvar: notify one", |file| notify(file, Condvar::notify_one),
          |trial| check_notify(trial, 1)),
    Typed("condvar: notify all", |file| notify(file, Condvar::notify_all),
          |trial| check_notify(trial, 3)),
    Typed("condvar: wait", wait, check_wait),
    Typed("cell: update", update_cell, |trial| check_cell(trial, trial.victim())),
    Typed("cell: update after a dead writer", update_cell, |trial| check_cell(trial, heir(trial))),
];

impl Scenario for Typed {
    fn name(&self) -> &'static str {
        self.0
    }

    fn act(&self, file: PathBuf) {
        (self.1)(&file);
    }

    fn check(&self, trial: &Trial) {
        (self.2)(trial);
    }
}

/// Whole when all are equal.
type Words = [u64; 6];

/// What the parties tell each other apart from the file.
#[derive(Clone, Copy)]
pub enum Note {
    /// Somebody is in the middle of a `bump`.
    Halfway,
    /// The victim's change has been made.
    Done,
    Sleepers,
}

pub fn note(file: &Path, note: Note) -> &'static AtomicU64 {
    Ledger::open(file.parent().unwrap()).counter(note as usize)
}

/// Adds one to each word, in a step of its own.
fn bump(words: &mut Words, halfway: &AtomicU64) {
    for (index, word) in words.iter_mut().enumerate() {
        *word += 1;
        std::hint::black_box(word);
        halfway.store((index == 2).into(), SeqCst);
    }
}

/// Undoes half a `bump`.
fn mend(words: &mut Words) {
    let before = words[words.len() - 1];
    for word in words {
        *word = before;
        std::hint::black_box(word);
    }
}

#[track_caller]
fn whole(words: &Words) -> u64 {
    assert!(
        words.iter().all(|&word| word == words[0]),
        "torn: {words:?}"
    );
    words[0]
}

/// A victim that runs after another process was killed halfway through the same operation.
fn heir(trial: &Trial) -> Tracee {
    let halfway = note(&trial.file(), Note::Halfway);
    let mut forerunner = trial.victim();
    while halfway.load(SeqCst) == 0 {
        forerunner.run(1, Grain::Writes, || {});
    }
    forerunner.kill();
    trial.victim()
}

/// Has `work` done once the victim is killed, or begun while it is stopped.
pub fn meanwhile(trial: &Trial, mut victim: Tracee, work: impl FnOnce() + Send + 'static) {
    if trial.fate == Fate::Killed {
        victim.kill();
    }
    let (tell, news) = mpsc::channel();
    trial.thread(move || {
        work();
        let _ = tell.send(());
    });
    let mut done = false;
    if trial.fate == Fate::Stopped {
        // Either outcome is right, since the victim may be holding what the work needs.
        done = news.recv_timeout(Duration::from_millis(100)).is_ok();
        victim.resume();
        eventually("the victim finishes", || victim.has_finished());
    }
    assert!(
        done || news.recv_timeout(DEADLINE).is_ok(),
        "the work failed"
    );
}

/// The victim and the checker have each added one. A killed victim may not have got that far.
#[track_caller]
fn check_sum(trial: &Trial, sum: u64) {
    let done = note(&trial.file(), Note::Done).load(SeqCst) != 0;
    assert!(sum == 2 || (sum == 1 && !done), "the sum is {sum}");
}

#[derive(Shareable)]
#[repr(C)]
struct Built {
    words: Words,
    visits: AtomicU64,
}

fn visit(file: &Path, halfway: &AtomicU64) {
    let build = |built: &mut Built| bump(&mut built.words, halfway);
    let region = Region::open_with(&Options::new(), file, build).unwrap();
    assert_eq!(whole(&region.words), 1, "a build did not start from zeros");
    region.visits.fetch_add(1, SeqCst);
}

fn build(file: &Path) {
    let (halfway, done) = (note(file, Note::Halfway), note(file, Note::Done));
    trace::begin();
    visit(file, halfway);
    done.store(1, SeqCst);
    trace::end();
}

fn check_build(trial: &Trial, mut victim: Tracee) {
    trial.advance(&mut victim, || {});
    let file = trial.file();
    meanwhile(trial, victim, move || {
        match Region::<Built>::open_existing(&file) {
            Ok(region) => assert_eq!(whole(&region.words), 1),
            Err(error) => assert_eq!(error.kind(), ErrorKind::NotFound),
        }
        visit(&file, &AtomicU64::new(0));
    });
    let region = Region::<Built>::open_existing(trial.file()).unwrap();
    check_sum(trial, region.visits.load(SeqCst));
}

fn own_lock(file: &Path) -> RwLock<Words> {
    RwLock::open(file, Words::default()).unwrap()
}

fn embedded_lock(file: &Path) -> RwLock<Words> {
    let region = Region::<embedded::RwLock<Words, 2>>::open_zeroed(file).unwrap();
    region.handle(|lock| lock).unwrap()
}

fn update(file: &Path) {
    let (halfway, done) = (note(file, Note::Halfway), note(file, Note::Done));
    let mutex = Mutex::open(file, Words::default()).unwrap();
    trace::begin();
    bump(&mut mutex.lock_or_repair(mend).unwrap(), halfway);
    done.store(1, SeqCst);
    trace::end();
}

fn downgrade(file: &Path) {
    let (halfway, done) = (note(file, Note::Halfway), note(file, Note::Done));
    let lock = embedded_lock(file);
    trace::begin();
    let mut writing = lock.write().unwrap();
    bump(&mut writing, halfway);
    let written = whole(&writing);
    let reading = RwLockWriteGuard::downgrade(writing).unwrap();
    done.store(1, SeqCst);
    trace::work();
    assert_eq!(whole(&reading), written, "a writer came in between");
    drop(reading);
    trace::end();
}

fn check_lock(trial: &Trial, mut victim: Tracee, open: fn(&Path) -> RwLock<Words>) {
    let lock = open(&trial.file());
    let spoilt = lock.status().recovered;
    trial.advance(&mut victim, || {});
    let done = note(&trial.file(), Note::Done).load(SeqCst) != 0;
    let may_need_repair = !done && (spoilt || trial.fate == Fate::Killed);
    let rival = lock.clone();
    meanwhile(trial, victim, move || {
        let repair = |words: &mut Words| {
            assert!(may_need_repair, "repair was asked for without cause");
            mend(words);
        };
        let mut writing = rival.write_or_repair(repair).unwrap();
        whole(&writing);
        bump(&mut writing, &AtomicU64::new(0));
    });
    check_sum(trial, whole(&lock.try_write().unwrap()));
}

#[derive(Shareable)]
#[repr(C)]
struct Signal {
    raised: embedded::Mutex<u64, 8>,
    changed: embedded::Condvar,
}

fn signal(file: &Path) -> (Mutex<u64>, Condvar) {
    let region = Region::<Signal>::open_zeroed(file).unwrap();
    let raised = region.handle(|fields| &fields.raised).unwrap();
    (raised, region.handle(|fields| &fields.changed).unwrap())
}

fn await_signal((raised, changed): &(Mutex<u64>, Condvar), sleepers: &AtomicU64) {
    let mut guard = raised.lock_or_repair(|_| {}).unwrap();
    sleepers.fetch_add(1, SeqCst);
    while *guard == 0 {
        guard = changed.wait_or_repair(guard, |_| {}).unwrap();
    }
}

/// Starts `count` threads that wait for the signal, and returns a wait for their ends.
fn sleepers(trial: &Trial, count: u64) -> impl FnOnce() + Send + 'static {
    let (sleepers, (tell, news)) = (note(&trial.file(), Note::Sleepers), mpsc::channel());
    for _ in 0..count {
        let (signal, tell) = (signal(&trial.file()), tell.clone());
        trial.thread(move || {
            await_signal(&signal, sleepers);
            let _ = tell.send(());
        });
    }
    // Not by locking the mutex, which would itself make the sleepers look again.
    let raised = signal(&trial.file()).0;
    eventually("they sleep", || {
        sleepers.load(SeqCst) == count && raised.status().holders.is_empty()
    });
    move || (0..count).for_each(|_| news.recv_timeout(DEADLINE).expect("a sleeper was left"))
}

fn raise(file: &Path) {
    let (raised, changed) = signal(file);
    *raised.lock_or_repair(|_| {}).unwrap() = 1;
    changed.notify_one();
}

fn notify(file: &Path, how: fn(&Condvar)) {
    let ((raised, changed), done) = (signal(file), note(file, Note::Done));
    trace::begin();
    let mut guard = raised.lock().unwrap();
    *guard = 1;
    done.store(1, SeqCst);
    drop(guard);
    how(&changed);
    trace::end();
}

fn check_notify(trial: &Trial, count: u64) {
    let all_wake = sleepers(trial, count);
    let mut victim = trial.victim();
    trial.advance(&mut victim, || {});
    let (file, fate) = (trial.file(), trial.fate);
    meanwhile(trial, victim, move || {
        // Once the victim has made its change, the sleepers get no other help.
        if fate == Fate::Killed && note(&file, Note::Done).load(SeqCst) == 0 {
            raise(&file);
        }
        all_wake();
    });
}

fn wait(file: &Path) {
    let signal = signal(file);
    trace::begin();
    await_signal(&signal, &AtomicU64::new(0));
    trace::end();
}

fn check_wait(trial: &Trial) {
    let all_wake = sleepers(trial, 1);
    let mut victim = trial.victim();
    let (file, mut raised) = (trial.file(), false);
    trial.advance(&mut victim, || {
        if !std::mem::replace(&mut raised, true) {
            raise(&file);
        }
    });
    meanwhile(trial, victim, move || {
        if !raised {
            raise(&file);
        }
        all_wake();
    });
}

fn cell(file: &Path) -> SharedCell<Words> {
    SharedCell::open(file, Words::default()).unwrap()
}

fn update_cell(file: &Path) {
    let (halfway, done) = (note(file, Note::Halfway), note(file, Note::Done));
    let cell = cell(file);
    trace::begin();
    cell.update(|words| bump(words, halfway)).unwrap();
    done.store(1, SeqCst);
    trace::end();
}

fn check_cell(trial: &Trial, mut victim: Tracee) {
    trial.advance(&mut victim, || {});
    let rival = cell(&trial.file());
    meanwhile(trial, victim, move || {
        assert!(whole(&rival.read().unwrap()) <= 1);
        let update = |words: &mut Words| bump(words, &AtomicU64::new(0));
        rival.update(update).unwrap();
    });
    check_sum(trial, whole(&cell(&trial.file()).read().unwrap()));
}
