//! The bound, for many callers at once. The share of the rate that they get is the benchmark's to show.

use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use crate::actor::{existing, limiter};
use crate::support::{self, Process, Random, board, eventually};

/// A try is brief, so the time of its grant is known closely.
#[test]
fn no_span_has_more_than_the_burst_and_what_the_span_brings() {
    let (_scratch, path, _limiter) = limiter("5000/s", 4);
    let grants = |cost: u32| {
        let (limiter, mut grants) = (existing(&path), Vec::new());
        while grants.len() < 100 {
            let before = Instant::now();
            if limiter.try_acquire(cost).is_ok() {
                grants.push((before, Instant::now(), cost));
                if grants.len() % 20 == 0 {
                    // Lets the bucket fill.
                    std::thread::sleep(Duration::from_millis(5));
                }
            }
        }
        grants
    };
    let mut all = std::thread::scope(|scope| {
        let threads = [1, 1, 3].map(|cost| scope.spawn(move || grants(cost)));
        threads.map(|thread| thread.join().unwrap()).concat()
    });
    all.sort_by_key(|&(_, after, _)| after);
    for &(start, ..) in &all {
        let mut total = 0;
        for &(_, after, cost) in all.iter().filter(|grant| grant.0 >= start) {
            total += cost;
            assert!(f64::from(total) <= 4.0 + 5000.0 * (after - start).as_secs_f64());
        }
    }
}

#[test]
#[ignore = "a role for other tests"]
fn worker() {
    let Some(arguments) = support::arguments() else {
        return;
    };
    let (limiter, board) = (existing(&arguments[0]), board(arguments[1].as_ref()));
    let index: usize = arguments[2].parse().unwrap();
    loop {
        limiter.acquire(1).unwrap();
        board[0].fetch_add(1, SeqCst);
        board[1 + index].fetch_add(1, SeqCst);
    }
}

#[test]
fn a_line_of_processes_keeps_the_bound_and_moves_through_kills() {
    let (scratch, path, _limiter) = limiter("1000/s", 1);
    let (tally, began) = (scratch.path("board"), Instant::now());
    let board = board(&tally);
    let start = |index: usize| {
        let index = index.to_string();
        let arguments = [path.to_str().unwrap(), tally.to_str().unwrap(), &index];
        Process::role("crowds::worker", &arguments)
    };
    let mut workers = Vec::from_iter((0..6).map(start));
    let mut random = Random(7);
    for _ in 0..25 {
        let victim = random.below(6) as usize;
        std::mem::replace(&mut workers[victim], start(victim)).kill();
        for count in &board[1..=6] {
            let before = count.load(SeqCst);
            eventually("each is served", || count.load(SeqCst) > before);
        }
        let granted = board[0].load(SeqCst) as f64;
        assert!(granted <= 1.0 + 1000.0 * began.elapsed().as_secs_f64());
    }
}
