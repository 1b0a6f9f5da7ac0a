//! Damaging a file as some bytes say, then using it. The fuzz target runs this too.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::time::Duration;

use taketurns::{ErrorKind, Gate, Region, Request, Result, Shareable, embedded};

use crate::offsets::{
    DATA, HEAD, IDENTITIES, IDENTITY_SHIFT, KEYS, NODES, PLACES, ROSTER, SEATS, SLOTS,
};

/// Where a `Stored` lies in its file.
const VALUE: u64 = DATA + 4096;
const STORED_WORDS: u64 = size_of::<Stored>() as u64 / 8;

#[derive(Shareable)]
#[repr(C)]
struct Stored {
    gate: embedded::Gate<20>,
    count: embedded::Mutex<u64, 2>,
    cell: embedded::SharedCell<u64, 2>,
}

/// How many bytes describe one wound: where, which word there, how, and a value.
pub const WOUND: usize = 12;

/// Where each target begins, how many words it has, and how far apart they are. The tables are hit
/// a little beyond what a new gate uses, so that it meets damage as it grows.
const PARTS: [(u64, u64, u64); 14] = [
    (0, 7, 8),
    (HEAD, 12, 8),
    (HEAD + 32, 5, 8),
    (NODES, 10, 8),
    (KEYS, 44, 8),
    (SLOTS, 4, 8),
    (PLACES, 4 * 44, 8),
    (SEATS, 44, 64),
    (SEATS, 8, 8),
    (ROSTER, 32 * 3, 8),
    (DATA - 8, 16, 8),
    (VALUE, 12, 8),
    (VALUE + 256, 3 * 20, 8),
    (VALUE, STORED_WORDS, 8),
];

const DEADLINE: Duration = Duration::from_secs(30);
const REQUESTS: [Request; 3] = [
    Request::exclusive(),
    Request::shared(),
    Request::permits(1).with_slots(),
];

/// Makes a file at `path`, damages it, and panics unless every use gives an error or works.
///
/// The first byte picks the kind of file, and whether somebody has it open meanwhile.
pub fn wreck(path: &Path, plan: &[u8]) {
    let Some((&kind, wounds)) = plan.split_first() else {
        return;
    };
    let _ = std::fs::remove_file(path);
    let mut bystander = None;
    if kind % 16 == 0 {
        std::fs::write(path, wounds).unwrap();
    } else {
        let gate = Gate::open(path).unwrap();
        die_in(Gate::open(path).unwrap());
        let region = (kind & 1 != 0).then(|| {
            die_in(
                open_region(path)
                    .unwrap()
                    .handle(|fields| &fields.gate)
                    .unwrap(),
            );
            open_region(path).unwrap()
        });
        bystander = (kind & 6 == 6).then_some((gate, region));
        let file = File::options().read(true).write(true).open(path).unwrap();
        for bytes in wounds.chunks_exact(WOUND) {
            // Truncating a file that somebody has mapped is `SIGBUS`, whatever the library does.
            wound(&file, bytes.try_into().unwrap(), bystander.is_none());
        }
    }
    let (alone, len) = (bystander.is_none(), path.metadata().unwrap().len());

    let observed = taketurns::status(path).map(|status| format!("{status:?}"));
    let _ = taketurns::wait_for_current(path, Some(Duration::ZERO));
    match Gate::open(path) {
        Ok(gate) => exercise(&gate, alone && !is_framed(path)),
        Err(error) => {
            let kinds = [
                ErrorKind::NotAGate,
                ErrorKind::Damaged,
                ErrorKind::NewerFormat,
            ];
            assert!(kinds.contains(&error.kind()), "{error:?}");
            assert_eq!(observed.unwrap_err().kind(), error.kind());
            assert_eq!(path.metadata().unwrap().len(), len);
        }
    }
    // An open has no deadline, and damage could make a bystander seem to be building the data.
    let region = bystander.map_or_else(|| open_region(path).ok(), |(_, region)| region);
    if let Some(region) = region {
        exercise_region(&region, alone && !is_framed(path));
    }
    let _ = taketurns::remove_if_unused(path);
}

fn open_region(path: &Path) -> Result<Region<Stored>> {
    Region::open_zeroed(path)
}

/// Leaves a dead holder and a dead waiter.
fn die_in(gate: Gate) {
    gate.state_width(2).unwrap();
    std::mem::forget(gate.acquire(REQUESTS[2]).unwrap());
    std::mem::forget(gate.take_a_number(REQUESTS[0]).unwrap());
}

fn word_at(file: &File, offset: u64) -> u64 {
    let mut bytes = [0; 8];
    let _ = file.read_exact_at(&mut bytes, offset);
    u64::from_ne_bytes(bytes)
}

/// Whether damage has put the identity of the latest opener on a claim. The opener cannot tell that
/// from a turn of its own, so the claim stands until it closes the gate.
fn is_framed(path: &Path) -> bool {
    let file = File::open(path).unwrap();
    let given = word_at(&file, IDENTITIES).wrapping_sub(1);
    let identity = given % (u64::MAX >> IDENTITY_SHIFT) + 1;
    let seats = (0..44).map(|seat| SEATS + 64 * seat);
    let stored = (0..STORED_WORDS).map(|word| VALUE + 8 * word);
    let mut claims = seats.chain([HEAD]).chain(stored);
    claims.any(|offset| word_at(&file, offset) >> IDENTITY_SHIFT == identity)
}

fn wound(file: &File, bytes: [u8; WOUND], may_truncate: bool) {
    let [part, low, high, how, value @ ..] = bytes;
    let (start, words, stride) = PARTS[usize::from(part) % PARTS.len()];
    let offset = start + stride * (u64::from(u16::from_le_bytes([low, high])) % words);
    let value = u64::from_le_bytes(value);
    // Few random words mean anything, so most wounds are shaped like the file's own words.
    let new = match how % 8 {
        _ if how == u8::MAX && may_truncate => return file.set_len(offset + value % 8).unwrap(),
        0 => value,
        1 => value % 300,
        2 => u64::MAX - value % 300,
        3 => word_at(file, offset) ^ (1 << (value % 64)),
        4 => 0,
        // An identity that is in use or soon will be, with any flags and a small count.
        _ => value & ((7 << IDENTITY_SHIFT) | (7 << 31) | 3),
    };
    file.write_all_at(&new.to_ne_bytes(), offset).unwrap();
}

/// How long to wait for a turn. Where damage may have forged a live user's claim, none need come.
fn patience(must_work: bool) -> Duration {
    if must_work {
        DEADLINE
    } else {
        Duration::from_micros(100)
    }
}

#[track_caller]
fn works<T>(result: Result<T>, must_work: bool) -> Option<T> {
    let excused = |kind| !must_work || kind == ErrorKind::Damaged;
    result
        .inspect_err(|error| assert!(excused(error.kind()), "{error:?}"))
        .ok()
}

fn exercise(gate: &Gate, must_work: bool) {
    gate.resize(2).unwrap();
    for request in REQUESTS {
        let Some(turn) = works(
            gate.acquire_timeout(request, patience(must_work)),
            must_work,
        ) else {
            return;
        };
        assert!(gate.try_acquire(Request::exclusive()).is_err(), "overlap");
        drop(turn);
    }
    // Enough to grow a file's tables, or to fill an embedded gate's.
    let turns: Vec<_> = (0..40)
        .map_while(|_| gate.try_acquire(Request::shared()).ok())
        .collect();
    assert!(!must_work || turns.len() >= 20, "{} sharers", turns.len());
    let tickets: Vec<_> = (0..40)
        .map_while(|_| gate.take_a_number(Request::exclusive()).ok())
        .collect();
    assert!(
        !must_work || tickets.len() >= 20,
        "{} waiters",
        tickets.len()
    );
    assert!(gate.status().holders.len() >= turns.len() || !must_work);
    drop(turns);
    for mut ticket in tickets {
        let turn = works(ticket.wait_timeout(patience(must_work)), must_work);
        assert!(
            !must_work || !matches!(turn, Some(None)),
            "the line is stuck: {:?}",
            gate.status()
        );
    }
}

fn exercise_region(region: &Region<Stored>, must_work: bool) {
    exercise(&region.handle(|fields| &fields.gate).unwrap(), must_work);
    let count = region.handle(|fields| &fields.count).unwrap();
    match count.lock_timeout(patience(must_work)) {
        Err(error) if error.kind() == ErrorKind::NeedsRepair => {}
        guard => drop(works(guard, must_work)),
    }
    // A cell's operations have no deadline.
    if must_work {
        let cell = region.handle(|fields| &fields.cell).unwrap();
        if works(cell.write(7), must_work).is_some() {
            assert_eq!(cell.read().unwrap(), 7);
        }
    }
}
