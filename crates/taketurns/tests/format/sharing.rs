//! A 64-bit process and a 32-bit x86 one, at the same files. scripts/cross.sh runs this.

use std::path::Path;
use std::process::Command;

use taketurns::{ErrorKind, Gate, Mode, Mutex, Region, Request, Shareable, embedded};

use crate::support::{self, Process, Scratch, eventually, reply};

const ROUNDS: u64 = 20_000;
/// Each step carries into the upper half of the sum.
const STEP: u64 = u32::MAX as u64;

/// Has no padding, so it lies the same everywhere.
#[derive(Shareable, Default)]
#[repr(C)]
struct Even {
    count: u32,
    spare: u32,
    sum: u64,
}

/// 32-bit x86 puts `sum` at 4, and the others at 8.
#[derive(Shareable, Default)]
#[repr(C)]
struct Uneven {
    count: u32,
    sum: u64,
}

#[derive(Shareable, Default)]
#[repr(C)]
struct Shared {
    flag: u8,
    totals: embedded::Mutex<Even, 4>,
}

fn add_up(directory: &Path) -> Mutex<Even> {
    let region = Region::open(directory.join("region"), Shared::default()).unwrap();
    let totals = region.handle(|fields| &fields.totals).unwrap();
    for _ in 0..ROUNDS {
        let mut totals = totals.lock().unwrap();
        totals.count += 1;
        totals.sum += STEP;
    }
    totals
}

fn open_uneven(path: &Path) -> Option<ErrorKind> {
    let opened = Mutex::open(path, Uneven::default());
    opened.err().map(|error| error.kind())
}

#[test]
#[ignore = "a role for other tests"]
fn peer() {
    let Some(arguments) = support::arguments() else {
        return;
    };
    let directory = Path::new(&arguments[0]);
    reply(usize::BITS);
    for name in ["made by 64", "made by 32"] {
        reply(format!("{:?}", open_uneven(&directory.join(name))));
    }
    add_up(directory);
    let gate = Gate::options().label("peer").open(directory.join("gate"));
    let gate = gate.unwrap();
    let permits = gate.acquire(Request::permits(2).with_slots()).unwrap();
    reply(format!("{:?}", permits.slots().collect::<Vec<_>>()));
    drop(permits);
    let _turn = gate.acquire(Request::exclusive()).unwrap();
    reply("in");
    std::io::stdin().lines().for_each(drop);
}

#[test]
#[ignore = "needs TAKETURNS_TEST_PEER: the words that start the i686 build of this test"]
fn a_32_bit_peer_shares_gates_and_only_the_structs_that_lie_alike() {
    let scratch = Scratch::new();
    let gate = Gate::options().width(3).open(scratch.path("gate")).unwrap();
    let permit = gate.acquire(Request::permits(1).with_slots()).unwrap();
    assert_eq!(open_uneven(&scratch.path("made by 64")), None);

    let words = std::env::var("TAKETURNS_TEST_PEER").unwrap();
    let role = support::role_command(&[], "sharing::peer", &[scratch.root().to_str().unwrap()]);
    let mut command = Command::new("env");
    command.args(words.split_whitespace()).args(role.get_args());
    command.envs(
        role.get_envs()
            .filter_map(|(key, value)| Some((key, value?))),
    );
    let peer = Process::spawn(&mut command);
    assert_eq!((peer.reply().as_str(), usize::BITS), ("32", 64));

    assert_eq!(
        [peer.reply(), peer.reply()],
        ["Some(LayoutMismatch)", "None"]
    );
    let totals = add_up(scratch.root());
    let refusal = open_uneven(&scratch.path("made by 32"));
    assert_eq!(refusal, Some(ErrorKind::LayoutMismatch));
    assert_eq!(peer.reply(), "[1, 2]");
    let totals = totals.lock().unwrap();
    assert_eq!(
        (totals.count.into(), totals.sum),
        (2 * ROUNDS, 2 * ROUNDS * STEP)
    );

    eventually("the peer waits", || !gate.status().waiters.is_empty());
    let waiter = &gate.status().waiters[0];
    let seen = (waiter.pid, waiter.mode, waiter.label.as_str());
    assert_eq!(seen, (Some(peer.pid()), Mode::Exclusive, "peer"));
    drop(permit);
    assert_eq!(peer.reply(), "in");
    let refusal = gate.try_acquire(Request::shared()).unwrap_err();
    assert_eq!(refusal.kind(), ErrorKind::Busy);
    peer.kill();
    assert!(gate.try_acquire(Request::shared()).unwrap().recovered());
}
