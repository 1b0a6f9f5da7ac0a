//! Any bytes in a file give an error or a working gate: no panic, and no hang.

use std::sync::mpsc::{self, RecvTimeoutError};

use proptest::prelude::*;

use crate::support::{DEADLINE, Scratch};
use crate::wreck::{WOUND, wreck};

#[test]
fn a_damaged_file_gives_an_error_or_a_working_gate() {
    let wounds = prop::collection::vec(any::<[u8; WOUND]>(), 0..40);
    crate::check((any::<u8>(), wounds), |(kind, wounds)| {
        let scratch = Scratch::new();
        let (path, plan) = (scratch.path("gate"), [vec![kind], wounds.concat()].concat());
        let (tell, news) = mpsc::channel();
        std::thread::spawn(move || {
            wreck(&path, &plan);
            let _ = tell.send(());
        });
        let outcome = news.recv_timeout(2 * DEADLINE);
        prop_assert_ne!(outcome, Err(RecvTimeoutError::Timeout), "it hangs");
        prop_assert_eq!(outcome, Ok(()), "it panicked");
        Ok(())
    });
}
