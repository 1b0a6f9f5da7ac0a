//! In a process of its own, since a child that another test forks would be a user of the file too.

use std::task::Waker;
use std::time::Duration;

use taketurns::Event;
use taketurns_client::{Options, Outcome};
use taketurns_testing::Scratch;

#[test]
fn a_nameless_object_goes_with_the_last_of_its_waits() {
    let directory = Scratch::new();
    let path = directory.path(&format!(".private-{:032x}", 1));
    drop(Event::open(&path).unwrap());
    let open = |options: &_, name: &std::ffi::OsStr| Event::open_with(options, name);
    let event = Options::default().open_object(Some(path.as_ref()), "Event", open);
    let event = event.unwrap();
    let mut wait = event.wait(event.begin_wait(), Duration::MAX);
    event.set();
    drop(event);
    assert!(path.exists());
    assert!(wait.poll(Waker::noop()).unwrap());
    assert!(matches!(wait.finish().unwrap(), Outcome::Done));
    assert!(!path.exists());
}
