//! Every constructor, given the wrong kind of object or a name that is not a file's.

use std::ffi::OsStr;
use std::path::Path;

use taketurns::steps::Condition;
use taketurns::{
    Barrier, Condvar, Counter, ErrorKind, Event, Gate, Mutex, Options, Queue, RateLimiter, Region,
    Result, RwLock, Semaphore, SharedCell, spelling,
};

use crate::actor::kind;
use crate::support::Scratch;

type Open = fn(&Path) -> Result<()>;

/// Each with the words by which errors name it.
const OBJECTS: [(&str, Open); 7] = [
    ("a counter", |path| Counter::open(path, 0).map(drop)),
    ("a rate limiter", |path| {
        RateLimiter::open(path, "1/s".parse()?).map(drop)
    }),
    ("an event", |path| Event::open(path).map(drop)),
    ("a barrier", |path| Barrier::open(path, 2).map(drop)),
    ("a queue of bytes", |path| <Queue>::open(path, 0).map(drop)),
    ("a queue of u32", |path| {
        Queue::<u32>::open(path, 0).map(drop)
    }),
    ("a condition", |path| {
        Condition::open_with(&Options::new(), path).map(drop)
    }),
];
const DATA: [(&str, Open); 5] = [
    ("a lock of", |path| Mutex::open(path, 0u8).map(drop)),
    ("a lock of", |path| RwLock::open(path, 0u8).map(drop)),
    ("a cell of", |path| SharedCell::open(path, 0u8).map(drop)),
    ("a region of \"u8", |path| Region::open(path, 0u8).map(drop)),
    ("condvar", |path| Condvar::open(path).map(drop)),
];
/// These may share a name with [`DATA`]: that is how the command line locks a program's data.
const GATES: [(&str, Open); 2] = [
    ("a plain gate", |path| Gate::open(path).map(drop)),
    ("a plain gate", |path| Semaphore::open(path, 1).map(drop)),
];

#[test]
fn the_wrong_kind_is_refused_by_both_names_and_nothing_is_written() {
    let scratch = Scratch::new();
    let everything = [&OBJECTS[..], &DATA, &GATES].concat();
    let refusers = [
        (&OBJECTS[..], everything),
        (&DATA, [&OBJECTS[..], &DATA].concat()),
        (&GATES, OBJECTS.to_vec()),
    ];
    for (creators, openers) in refusers {
        for (found, create) in creators {
            let path = scratch.path("object");
            create(&path).unwrap();
            let before = std::fs::read(&path).unwrap();
            for (expected, open) in openers.iter().filter(|opener| opener.0 != *found) {
                let error = open(&path).unwrap_err();
                let text = error.to_string();
                let (first, second) = text.split_once("but this program expects").unwrap();
                assert!(first.contains(found) && second.contains(expected), "{text}");
                assert_eq!(error.kind(), ErrorKind::LayoutMismatch);
            }
            assert!(std::fs::read(&path).unwrap() == before);
            taketurns::remove(path).unwrap();
        }
    }
}

#[test]
fn waiting_for_the_current_turns_needs_a_name_that_can_have_some() {
    let scratch = Scratch::new();
    for (found, create) in OBJECTS {
        create(&scratch.path(found)).unwrap();
        let waited = taketurns::wait_for_current(scratch.path(found), None);
        assert_eq!(kind(waited), Some(ErrorKind::LayoutMismatch), "{found}");
    }
    let error = taketurns::wait_for_current(scratch.path("jobs/"), None).unwrap_err();
    assert!(error.to_string().contains("ends in `/`"), "{error}");
}

#[test]
fn an_address_is_not_taken_for_a_path() {
    let functions: [(&str, Open); 4] = [
        ("status", |path| taketurns::status(path).map(drop)),
        ("wait", |path| taketurns::wait_for_current(path, None)),
        ("remove", |path| taketurns::remove(path)),
        ("tidy", |path| taketurns::remove_if_unused(path).map(drop)),
    ];
    let addresses = [
        "etcd://127.0.0.1:2379/g",
        "etcds:/127.0.0.1:2379/g",
        "\u{feff} ETCD://127.0.0.1/g",
        "file:///g",
    ];
    for (what, call) in [&OBJECTS[..], &DATA, &GATES, &functions].concat() {
        for address in addresses {
            let error = call(address.as_ref()).expect_err(what);
            assert_eq!(error.kind(), ErrorKind::InvalidName, "{what}: {error}");
            assert!(error.to_string().contains("an address"), "{error}");
        }
    }
    let scratch = Scratch::new();
    std::fs::create_dir(scratch.path("etcd:")).unwrap();
    Gate::open(scratch.path("etcd://g")).unwrap();
    for path in ["./etcd://g", "ram:40", "12:/g", "C://g"] {
        assert_eq!(spelling::refusal_of_address(path.as_ref()), None);
    }
}

#[test]
fn a_name_that_looks_like_another_has_a_warning() {
    for (name, meant) in [
        ("db ", "db"),
        (" db", "db"),
        ("db\r", "db"),
        ("\u{feff}db", "db"),
        ("d\u{200b}b", "db"),
        ("db\u{200d}", "db"),
        ("my\u{a0}db", "my db"),
        ("/run/gates/ db", "/run/gates/db"),
    ] {
        let warning = spelling::warning(OsStr::new(name)).expect(name);
        assert!(warning.contains(&format!("as {meant:?}")), "{warning}");
        assert!(warning.is_ascii(), "{warning}");
    }
    for name in ["my db", "Größe 数", "/run/my gates/db", "👩\u{200d}🔬"] {
        assert_eq!(spelling::warning(OsStr::new(name)), None);
    }
}
