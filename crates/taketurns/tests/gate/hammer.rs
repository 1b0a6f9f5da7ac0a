//! Eight processes take turns as fast as they can, while they are killed or stopped at random.
//!
//! `TAKETURNS_TEST_KILLS` sets the number of kills per mode, and `TAKETURNS_TEST_SEED` the seed.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use taketurns::{ErrorKind, Gate, Mode, Request};

use crate::actor::{ONE, S, Scene, X};
use crate::support::{self, Process, Random, eventually};

const WORKERS: usize = 8;
const WIDTH: u64 = 3;

/// Cells of the board. `INSIDE + n` holds what worker `n` has, and `DOOMED + n` whether it is
/// being killed, in which case its turn may already have gone to another.
const TURNS: usize = 0;
const OVERLAPS: usize = 8;
const INSIDE: usize = 16;
const DOOMED: usize = 32;
/// Set while an exclusive holder is halfway through its work.
const TORN: usize = 48;
const UNREPORTED: usize = 56;
const STARTED: usize = 64;

const SHARING: u64 = 1 << 8;
const EXCLUDING: u64 = 1 << 16;

/// Whether the others that are inside at one moment leave no room for `mine`.
fn overlaps(board: &[AtomicU64], me: usize, mine: u64) -> bool {
    let read = |worker: usize| board[INSIDE + worker].load(SeqCst);
    let first: [u64; WORKERS] = std::array::from_fn(read);
    // The top half counts turns, so an entry that is the same twice was inside in between.
    let others: u64 = (0..WORKERS)
        .filter(|&it| it != me && board[DOOMED + it].load(SeqCst) == 0 && read(it) == first[it])
        .map(|it| first[it] & 0xffff_ffff)
        .sum();
    (mine == EXCLUDING && others != 0) || others >= EXCLUDING || (others + mine) % SHARING > WIDTH
}

#[test]
#[ignore = "a role for other tests"]
fn worker() {
    let Some(arguments) = support::arguments() else {
        return;
    };
    let [gate, board, me, seed, modes] = &arguments[..] else {
        panic!("{arguments:?}");
    };
    let (gate, board) = (Gate::open(gate).unwrap(), support::board(board.as_ref()));
    let (me, mut random): (usize, _) = (me.parse().unwrap(), Random(seed.parse().unwrap()));
    if modes.len() > 2 && random.below(4) == 0 {
        gate.set_patience(Duration::from_millis(1));
    }
    board[STARTED + me].store(1, SeqCst);
    loop {
        let request = match modes.as_bytes()[random.below(modes.len() as u64) as usize] {
            b'x' => X,
            b's' => S,
            b'1' => ONE,
            _ => Request::permits(1 + random.below(WIDTH) as u32).with_slots(),
        };
        let turn = match random.below(8) {
            0 => gate.try_acquire(request),
            1 => gate.acquire_timeout(request, Duration::from_micros(random.below(50))),
            _ => gate.acquire(request),
        };
        let mut turn = match turn {
            Err(error) if matches!(error.kind(), ErrorKind::Busy | ErrorKind::TimedOut) => continue,
            turn => turn.unwrap(),
        };
        let mine = match turn.mode() {
            Mode::Exclusive => EXCLUDING,
            Mode::Permits(count) => count.into(),
            _ => SHARING,
        };
        board[INSIDE + me].store(board[TURNS].fetch_add(1, SeqCst) << 32 | mine, SeqCst);
        if board[TORN].load(SeqCst) != 0 && !turn.recovered() {
            board[UNREPORTED].fetch_add(1, SeqCst);
        }
        if mine == EXCLUDING {
            turn.mark_repaired().unwrap();
            board[TORN].store(1, SeqCst);
        }
        if overlaps(board, me, mine) {
            board[OVERLAPS].fetch_add(1, SeqCst);
        }
        if mine == EXCLUDING {
            board[TORN].store(0, SeqCst);
        }
        board[INSIDE + me].store(0, SeqCst);
    }
}

fn hammer(modes: &str, rounds: u64, stops: bool) {
    let scene = Scene::new(WIDTH as u32);
    let board_path = scene.scratch.path("board");
    let board = support::board(&board_path);
    let seed = support::setting("TAKETURNS_TEST_SEED", 1);
    let mut random = Random(seed);
    let start = |me: usize, random: &mut Random| {
        [INSIDE, DOOMED, STARTED]
            .iter()
            .for_each(|cell| board[cell + me].store(0, SeqCst));
        let [gate, board_path] = [&scene.path, &board_path].map(|it| it.to_str().unwrap());
        let [number, seed] = [me as u64, random.below(u64::MAX)].map(|it| it.to_string());
        let worker = Process::role("hammer::worker", &[gate, board_path, &number, &seed, modes]);
        eventually("it has started", || board[STARTED + me].load(SeqCst) != 0);
        Some(worker)
    };
    let moves = || {
        let before = board[TURNS].load(SeqCst);
        eventually("turns are taken", || {
            board[TURNS].load(SeqCst) > before + 16
        });
    };
    let mut workers: Vec<_> = (0..WORKERS).map(|me| start(me, &mut random)).collect();
    for _ in 0..rounds {
        let victim = random.below(WORKERS as u64) as usize;
        // Not a wait for anything: it picks the moment.
        std::thread::sleep(Duration::from_micros(random.below(500)));
        let worker = workers[victim].take().unwrap();
        if stops {
            worker.stop();
            // Whatever it holds, a deadline fires.
            let waited = scene
                .gate
                .acquire_timeout(S, Duration::from_millis(random.below(20)));
            assert!(matches!(
                crate::actor::kind(waited),
                None | Some(ErrorKind::TimedOut)
            ));
            worker.resume();
            workers[victim] = Some(worker);
            moves();
        } else {
            board[DOOMED + victim].store(1, SeqCst);
            worker.kill();
            // Before the newcomer, who might get a stuck line going.
            moves();
            workers[victim] = start(victim, &mut random);
        }
    }
    for (victim, worker) in workers.into_iter().enumerate() {
        board[DOOMED + victim].store(1, SeqCst);
        worker.unwrap().kill();
    }
    let [turns, overlaps, unreported] =
        [TURNS, OVERLAPS, UNREPORTED].map(|it| board[it].load(SeqCst));
    let deaths = scene.gate.status().deaths;
    println!("{modes}: seed {seed}, {rounds} rounds, {turns} turns, {deaths} dead holders");
    assert_eq!((overlaps, unreported), (0, 0), "seed {seed}");
    let all = scene
        .gate
        .try_acquire(Request::permits(WIDTH as u32).with_slots())
        .unwrap();
    assert_eq!(all.slots().collect::<Vec<_>>(), [0, 1, 2]);
    assert!(scene.is_busy(ONE));
    drop(all);
    assert!(!scene.is_busy(X));
}

fn kills() -> u64 {
    support::setting("TAKETURNS_TEST_KILLS", 100)
}

#[test]
fn kills_among_exclusive_turns() {
    hammer("x", kills(), false);
}

#[test]
fn kills_among_sharers_and_writers() {
    hammer("sx", kills(), false);
}

#[test]
fn kills_among_permits() {
    hammer("1k", kills(), false);
}

#[test]
fn kills_among_every_mode_with_patience() {
    hammer("xs1k", kills(), false);
}

#[test]
fn stops_among_every_mode() {
    hammer("xs1k", kills(), true);
}
