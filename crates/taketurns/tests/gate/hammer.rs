//! Eight processes take turns as fast as they can, while they are killed or stopped at random.
//!
//! `TAKETURNS_TEST_KILLS` sets the number of kills per mode, and `TAKETURNS_TEST_SEED` the seed.

use std::time::Duration;

use taketurns::{ErrorKind, Gate, Mode, Request};

use crate::actor::{ONE, S, Scene, X};
use crate::support::ledger::Ledger;
use crate::support::{self, Process, Random, eventually};

const WORKERS: usize = 8;
const WIDTH: u64 = 3;

#[test]
#[ignore = "a role for other tests"]
fn worker() {
    let Some(arguments) = support::arguments() else {
        return;
    };
    let [gate, directory, me, seed, modes] = &arguments[..] else {
        panic!("{arguments:?}");
    };
    let (gate, ledger) = (Gate::open(gate).unwrap(), Ledger::open(directory.as_ref()));
    let (me, mut random): (usize, _) = (me.parse().unwrap(), Random(seed.parse().unwrap()));
    if modes.len() > 2 && random.below(4) == 0 {
        gate.set_patience(Duration::from_millis(1));
    }
    support::reply("started");
    loop {
        let request = match modes.as_bytes()[random.below(modes.len() as u64) as usize] {
            b'x' => X,
            b's' => S,
            b'1' => ONE,
            _ => Request::permits(1 + random.below(WIDTH) as u32).with_slots(),
        };
        let asked = ledger.clock();
        let turn = match random.below(8) {
            0 => gate.try_acquire(request),
            1 => gate.acquire_timeout(request, Duration::from_micros(random.below(50))),
            _ => gate.acquire(request),
        };
        let turn = match turn {
            Err(error) if matches!(error.kind(), ErrorKind::Busy | ErrorKind::TimedOut) => continue,
            turn => turn.unwrap(),
        };
        let mut visit = ledger.enter(me, asked, turn);
        if visit.turn.mode() == Mode::Exclusive {
            ledger.set_torn(true);
            visit.turn.mark_repaired().unwrap();
            ledger.set_torn(false);
        }
    }
}

fn hammer(modes: &str, rounds: u64, stops: bool) {
    let scene = Scene::new(WIDTH as u32);
    let ledger = Ledger::open(scene.scratch.root());
    ledger.allow(WIDTH as u32);
    let seed = support::setting("TAKETURNS_TEST_SEED", 1);
    let mut random = Random(seed);
    let start = |me: usize, random: &mut Random| {
        ledger.forget(me);
        let [gate, directory] =
            [&scene.path, scene.scratch.root()].map(|path| path.to_str().unwrap());
        let [number, seed] = [me as u64, random.below(u64::MAX)].map(|number| number.to_string());
        let worker = Process::role("hammer::worker", &[gate, directory, &number, &seed, modes]);
        assert_eq!(worker.reply(), "started");
        Some(worker)
    };
    let moves = || {
        let before = ledger.clock();
        eventually("turns are taken", || {
            assert_eq!(ledger.faults(), 0, "seed {seed}");
            ledger.clock() > before + 16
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
            ledger.doom(victim);
            worker.kill();
            // Before the newcomer, who might get a stuck line going.
            moves();
            workers[victim] = start(victim, &mut random);
        }
    }
    for (victim, worker) in workers.into_iter().enumerate() {
        ledger.doom(victim);
        worker.unwrap().kill();
    }
    let (turns, deaths) = (ledger.clock(), scene.gate.status().deaths);
    println!("{modes}: seed {seed}, {rounds} rounds, {turns} turns, {deaths} dead holders");
    assert_eq!(ledger.faults(), 0, "seed {seed}");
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
