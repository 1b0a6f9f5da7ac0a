//! The model's atomics are as strong as the language's, and a weakened ordering is noticed.

use taketurns_core::seam::Ordering::{self, AcqRel, Acquire, Relaxed, Release, SeqCst};
use taketurns_core::seam::{AtomicU32, fence};

use crate::harness::{Guarded, assert_finds, given};

type Flags = [AtomicU32; 2];

/// Each of two users raises its flag and then looks at the other's. One of them must see a flag.
fn claim_then_look(users: [fn(&Flags) -> u32; 2]) {
    let build = || {
        let flags = Flags::default();
        flags.iter().for_each(|flag| flag.store(0, Release));
        flags
    };
    given(build).explore(users, |_, seen| assert_ne!(seen, [0, 0], "both missed"));
}

fn claim(flags: &Flags, own: usize, write: Ordering, read: Ordering) -> u32 {
    flags[own].compare_exchange(0, 1, write, Relaxed).unwrap();
    flags[1 - own].load(read)
}

fn claim_with_fence(flags: &Flags, own: usize) -> u32 {
    flags[own].store(1, Relaxed);
    fence(SeqCst);
    flags[1 - own].load(Relaxed)
}

#[test]
fn seq_cst_accesses_and_fences_order_each_other() {
    claim_then_look([
        |f| claim(f, 0, SeqCst, SeqCst),
        |f| claim(f, 1, SeqCst, SeqCst),
    ]);
    claim_then_look([|f| claim_with_fence(f, 0), |f| claim(f, 1, SeqCst, SeqCst)]);
    claim_then_look([|f| claim_with_fence(f, 0), |f| claim_with_fence(f, 1)]);
}

#[test]
fn one_weakened_write_is_noticed() {
    assert_finds("both missed", || {
        claim_then_look([
            |f| claim(f, 0, AcqRel, SeqCst),
            |f| claim(f, 1, SeqCst, SeqCst),
        ]);
    });
}

#[test]
fn one_weakened_load_is_noticed() {
    assert_finds("both missed", || {
        claim_then_look([
            |f| claim(f, 0, SeqCst, Acquire),
            |f| claim(f, 1, SeqCst, SeqCst),
        ]);
    });
}

fn send(message: &Guarded<Flags>, order: Ordering) {
    let [ready, unrelated] = &message.lock;
    message.write();
    unrelated.load(SeqCst);
    ready.store(1, order);
}

fn receive(message: &Guarded<Flags>) {
    if message.lock[0].load(SeqCst) == 1 {
        message.read();
    }
}

#[test]
fn a_seq_cst_neighbour_does_not_hide_a_missing_release() {
    given(Guarded::default).explore([receive, |m| send(m, Release)], |_, _| ());
    assert_finds("Causality violation", || {
        given(Guarded::default).explore([receive, |m| send(m, Relaxed)], |_, _| ());
    });
}

#[test]
fn a_reader_is_also_run_after_a_later_users_load_and_write() {
    assert_finds("saw the write", || {
        given(AtomicU32::default).explore(
            [
                |word| word.load(SeqCst),
                |word| word.fetch_update(SeqCst, SeqCst, |_| Some(1)).unwrap(),
            ],
            |_, [seen, _]| assert_eq!(seen, 0, "saw the write"),
        );
    });
}
