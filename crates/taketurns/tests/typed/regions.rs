//! Building a region once, refusing what it is not, and the locks embedded in it.

use std::fs::{self, File};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::panic::catch_unwind;
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::thread;

use taketurns::ErrorKind::{
    Busy, Damaged, InUse, InvalidInput, LayoutMismatch, NeedsRepair, NoSpace, NotFound,
    TooManyRequests,
};
use taketurns::catalogue::BoundedCounter;
use taketurns::{Gate, Mutex, Options, Region, Request, Shareable, SharedCell, embedded};

use crate::actor::{freeze, kind};
use crate::support::{self, Process, Scratch, board, eventually, reply};

/// Where the data part of a file starts.
const DATA: u64 = 118 << 16;

type Words = [u64; 4096];
type Many = [embedded::Mutex<u32, 2>; 3000];

#[test]
#[ignore = "a role for other tests"]
fn user() {
    let Some(arguments) = support::arguments() else {
        return;
    };
    let name = Path::new(&arguments[1]);
    match arguments[0].as_str() {
        "half build" => drop(Region::<Words>::open_with(&Options::new(), name, |words| {
            words.fill(9);
            std::hint::black_box(words);
            freeze()
        })),
        "race" => {
            let builds = &board(&name.with_extension("board"))[0];
            let region = Region::<Words>::open_with(&Options::new(), name, |words| {
                assert_eq!(*words, [0; 4096]);
                let build = builds.fetch_add(1, SeqCst) + 1;
                for (index, word) in words.iter_mut().enumerate() {
                    *word = build;
                    if build <= 8 && index == 2000 {
                        let me = rustix::process::getpid();
                        rustix::process::kill_process(me, rustix::process::Signal::KILL).unwrap();
                    }
                }
            });
            assert_eq!(*region.unwrap(), [9; 4096]);
            board(&name.with_extension("board"))[1].fetch_add(1, SeqCst);
        }
        "hold all" => {
            let region = Region::<Many>::open_existing(name).unwrap();
            let locks = handles(&region);
            let _guards = Vec::from_iter(locks.iter().map(|lock| lock.lock().unwrap()));
            freeze()
        }
        "inherit" => {
            let name = std::env::var_os("REGION").unwrap();
            let region = Region::<embedded::Mutex<u32>>::open_existing(name).unwrap();
            let mutex = region.handle(|mutex| mutex).unwrap();
            let mut guard = mutex.lock().unwrap();
            *guard += 1;
            freeze()
        }
        _ => {
            let large = Region::<[u8; 4 << 20]>::open_with(&Options::new(), name, |_| {});
            reply(format!(
                "{:?} {:?}",
                kind(large),
                kind(Region::open(name, 1u8))
            ));
        }
    }
}

fn user_of(task: &str, name: &Path) -> Process {
    Process::role("regions::user", &[task, name.to_str().unwrap()])
}

fn handles(region: &Region<Many>) -> Vec<Mutex<u32>> {
    Vec::from_iter((0..region.len()).map(|i| region.handle(|locks| &locks[i]).unwrap()))
}

#[test]
fn the_first_opener_builds_and_the_value_outlasts_it() {
    let scratch = Scratch::new();
    let name = scratch.path("region");
    assert_eq!(kind(Region::<u64>::open_existing(&name)), Some(NotFound));
    drop(Gate::open(&name).unwrap());
    assert_eq!(kind(Region::<u64>::open_existing(&name)), Some(NotFound));

    assert_eq!(*Region::open(&name, 5u64).unwrap(), 5);
    assert_eq!(*Region::open(&name, 6u64).unwrap(), 5);
    assert_eq!(*Region::<u64>::open_zeroed(&name).unwrap(), 5);
    assert!(!taketurns::remove_if_unused(&name).unwrap());
    let region = Region::<u64>::open_existing(&name).unwrap();
    assert_eq!(kind(taketurns::remove(&name)), Some(InUse));
    drop(region);
    // Another test's `share_with` forks, and its child has the file until it has started.
    eventually("it is removed", || taketurns::remove(&name).is_ok());
    assert_eq!(*Region::<u64>::open_zeroed(&name).unwrap(), 0);
}

#[test]
fn an_opener_waits_for_the_builder_and_starts_again_if_it_dies() {
    let scratch = Scratch::new();
    let name = scratch.path("region");
    let builder = user_of("half build", &name);
    assert_eq!(builder.reply(), "ok");
    thread::scope(|scope| {
        // Even of another type, since nothing was ever built.
        let opener = scope.spawn(|| *Region::<[u8; 5000]>::open_zeroed(&name).unwrap());
        thread::sleep(std::time::Duration::from_millis(50));
        assert!(!opener.is_finished());
        builder.kill();
        assert_eq!(opener.join().unwrap(), [0; 5000]);
    });
}

#[test]
fn a_builder_that_panics_leaves_nothing() {
    let scratch = Scratch::new();
    let name = scratch.path("region");
    let build = |value: &mut u64| {
        *value = 1;
        panic!("on purpose");
    };
    assert!(catch_unwind(|| Region::open_with(&Options::new(), &name, build)).is_err());
    assert_eq!(name.metadata().unwrap().len(), DATA);
    assert_eq!(*Region::<u64>::open_zeroed(&name).unwrap(), 0);
}

#[test]
fn of_racing_builders_eight_die_and_one_finishes() {
    let scratch = Scratch::new();
    let name = scratch.path("region");
    let [builds, finished, ..] = board(&name.with_extension("board"));
    let _racers = [(); 32].map(|()| user_of("race", &name));
    eventually("the others have opened it", || finished.load(SeqCst) == 24);
    assert_eq!(builds.load(SeqCst), 9);
}

#[derive(Shareable, Default)]
#[repr(C)]
struct Totals {
    jobs: u64,
    bytes: u64,
}

#[test]
fn another_layout_or_kind_is_refused_and_changes_nothing() {
    #[derive(Shareable, Default)]
    #[repr(C)]
    struct Swapped {
        bytes: u64,
        jobs: u64,
    }
    #[derive(Shareable, Default)]
    #[repr(C, align(16))]
    struct Renamed {
        jobs: u64,
        bytes: u64,
    }
    let scratch = Scratch::new();
    let name = scratch.path("totals");
    drop(Mutex::open(&name, Totals { jobs: 3, bytes: 4 }).unwrap());
    let before = fs::read(&name).unwrap();

    let error = Mutex::<Swapped>::open_with(&Options::new().width(9), &name, |_| {}).unwrap_err();
    let text = error.to_string();
    assert_eq!(error.kind(), LayoutMismatch);
    assert!(text.contains(&Totals::LAYOUT.to_string()), "{text}");
    assert!(text.contains(&Swapped::LAYOUT.to_string()), "{text}");
    assert_eq!(
        kind(Region::open(&name, Totals::default())),
        Some(LayoutMismatch)
    );
    assert_eq!(
        kind(SharedCell::open(&name, [0u64; 2])),
        Some(LayoutMismatch)
    );
    assert!(fs::read(&name).unwrap() == before);

    let renamed = Mutex::open(&name, Renamed::default()).unwrap();
    assert_eq!(renamed.lock().unwrap().bytes, 4);
}

#[test]
fn the_data_part_has_the_documented_format() {
    let scratch = Scratch::new();
    let name = scratch.path("region");
    drop(Region::open(&name, [7u8, 8]).unwrap());
    let mut expected = b"taketurns data\n\0".to_vec();
    expected.extend(
        [1, 2, <[u8; 2]>::LAYOUT.fingerprint(), 7, 0, 0]
            .map(u64::to_le_bytes)
            .concat(),
    );
    expected.extend(b"[u8; 2]");
    expected.resize(4096, 0);
    expected.extend([7, 8]);
    assert_eq!(fs::read(&name).unwrap()[DATA as usize..], expected);

    assert_eq!(
        embedded::Mutex::<u32, 1>::LAYOUT.to_string(),
        "struct(448) { mutex @0: struct(384) { head @0: cell [u64; 32], \
         tables @256: cell [[u64; 15]; 1] }, data @384: struct(4) { guarded @0: cell u32 } }"
    );
    assert_eq!(size_of::<embedded::Gate>(), 7936);
}

#[test]
fn truncated_or_garbled_data_is_an_error_and_stays_as_it_is() {
    let scratch = Scratch::new();
    let check = |case: u64, damage: &dyn Fn(&File)| {
        let name = scratch.path(&case.to_string());
        drop(Mutex::open(&name, [1u64; 1000]).unwrap());
        damage(&File::options().write(true).open(&name).unwrap());
        let data = || fs::read(&name).unwrap().split_off(DATA as usize);
        let before = data();
        assert_eq!(
            kind(Mutex::open(&name, [2u64; 1000])),
            Some(Damaged),
            "case {case}"
        );
        assert!(data() == before);
    };
    for len in [0, 10, 70, 4096, 4096 + 7999] {
        check(DATA + len, &|file| file.set_len(DATA + len).unwrap());
    }
    // The magic, the kind, the size, the fingerprint, the description's length, and its text.
    for at in [1, 16, 24, 32, 47, 64] {
        check(at, &|file| file.write_all_at(&[0xff], DATA + at).unwrap());
    }
    check(0, &|file| file.write_all_at(&[0; 8], 40).unwrap());
}

#[test]
fn a_full_file_system_is_an_error_that_gives_the_space_back() {
    if !support::can_unshare(&["-rm"]) {
        return;
    }
    let scratch = Scratch::new();
    let (root, name) = (scratch.root().to_str().unwrap(), scratch.path("region"));
    let script = r#"mount -t tmpfs -o size=1m tmpfs "$0" && exec "$@""#;
    let wrapper = ["unshare", "-rm", "sh", "-c", script, root];
    let arguments = ["overfill", name.to_str().unwrap()];
    let user = Process::spawn(&mut support::role_command(
        &wrapper,
        "regions::user",
        &arguments,
    ));
    assert_eq!(user.reply(), format!("Some({NoSpace:?}) None"));
}

#[test]
fn options_apply_to_typed_files() {
    let scratch = Scratch::new();
    let name = scratch.path("mutex");
    let options = Options::new().mode(0o660).label("accounts");
    let mutex = Mutex::<()>::open_with(&options, &name, |_| {}).unwrap();
    let _guard = mutex.lock().unwrap();
    assert_eq!(name.metadata().unwrap().mode() & 0o777, 0o660);
    assert_eq!(mutex.status().holders[0].label, "accounts");
}

#[test]
fn a_started_program_is_handed_an_anonymous_region() {
    let region = Region::anonymous(embedded::Mutex::<u32>::new(41)).unwrap();
    let mutex = region.handle(|mutex| mutex).unwrap();
    let mut command = support::role_command(&[], "regions::user", &["inherit", "-"]);
    region.share_with(&mut command, "REGION").unwrap();
    drop(region);
    let child = Process::spawn(&mut command);
    assert_eq!(child.reply(), "ok");
    assert_eq!(kind(mutex.try_lock()), Some(Busy));
    assert_eq!(mutex.status().holders[0].pid, Some(child.pid()));
    child.kill();
    assert_eq!(kind(mutex.lock()), Some(NeedsRepair));
    assert_eq!(*mutex.lock_or_repair(|_| {}).unwrap(), 42);
}

#[test]
fn three_thousand_locks_of_one_killed_process_are_all_recovered() {
    let scratch = Scratch::new();
    let name = scratch.path("region");
    let locks = handles(&Region::open_with(&Options::new(), &name, |_| {}).unwrap());
    let holder = user_of("hold all", &name);
    assert_eq!(holder.reply(), "ok");
    assert!(locks.iter().all(|lock| kind(lock.try_lock()) == Some(Busy)));
    holder.kill();
    let mut repairs = 0;
    for lock in &locks {
        assert_eq!(kind(lock.try_lock()), Some(NeedsRepair));
        drop(lock.lock_or_repair(|_| repairs += 1).unwrap());
        assert_eq!(kind(lock.try_lock()), None);
    }
    assert_eq!(repairs, 3000);
}

#[test]
fn one_struct_embeds_gates_and_catalogue_types() {
    #[derive(Shareable)]
    #[repr(C)]
    struct Mixed {
        gate: embedded::Gate<2>,
        semaphore: embedded::Semaphore<4>,
        cell: embedded::SharedCell<u16, 1>,
        counter: BoundedCounter<u32>,
        plain: AtomicU64,
    }
    let region = Region::<Mixed>::anonymous_with(|mixed| {
        mixed.semaphore = embedded::Semaphore::new(3);
        *mixed.cell.get_mut() = 7;
    });
    let region = region.unwrap();
    region.counter.increment().unwrap();
    assert_eq!(
        (region.clone().counter.value(), region.plain.load(SeqCst)),
        (1, 0)
    );
    assert_eq!(
        region
            .handle(|fields| &fields.cell)
            .unwrap()
            .read()
            .unwrap(),
        7
    );

    let semaphore = region.handle(|fields| &fields.semaphore).unwrap();
    let _all = semaphore.try_acquire_many(3).unwrap();
    assert_eq!(kind(semaphore.try_acquire()), Some(Busy));
    semaphore.resize(5).unwrap();
    semaphore.gate().state_width(3).unwrap();
    assert_eq!(semaphore.width(), 5);

    let gate = region.handle(|fields| &fields.gate).unwrap();
    gate.acquire(Request::exclusive()).unwrap().abandon();
    gate.acquire(Request::exclusive())
        .unwrap()
        .mark_repaired()
        .unwrap();
    let _tickets = [(); 2].map(|()| gate.take_a_number(Request::shared()).unwrap());
    assert_eq!(
        kind(gate.take_a_number(Request::shared())),
        Some(TooManyRequests)
    );
}

#[test]
fn a_lock_from_elsewhere_gets_no_handle() {
    static STRAY: embedded::Mutex<u32> = embedded::Mutex::new(0);
    let open = || Region::<embedded::Mutex<u32>>::anonymous_with(|_| {}).unwrap();
    let (region, other) = (open(), &*Box::leak(Box::new(open())));
    assert_eq!(kind(region.handle(|_| &STRAY)), Some(InvalidInput));
    assert_eq!(kind(region.handle(|_| &**other)), Some(InvalidInput));
}

#[test]
fn the_gate_of_a_regions_file_guards_no_value_and_can_be_marked_repaired() {
    let scratch = Scratch::new();
    let name = scratch.path("region");
    let _region = Region::open(&name, 7u32).unwrap();
    let gate = Gate::open(&name).unwrap();
    gate.acquire(Request::exclusive()).unwrap().abandon();
    let mut turn = gate.acquire(Request::exclusive()).unwrap();
    assert!(turn.recovered());
    turn.mark_repaired().unwrap();
    drop(turn);
    assert!(!gate.status().recovered);
}
