//! How much of the file system a queue takes, and what happens when there is no more.

use std::os::unix::fs::MetadataExt;

use taketurns::{ErrorKind, Queue};

use crate::actor::kind;
use crate::support::{self, Process, Scratch, reply};

const MIB: usize = 1 << 20;

fn stored(queue: &Queue) -> usize {
    queue.path().metadata().unwrap().blocks() as usize * 512
}

#[test]
fn size_follows_use() {
    let queue: Queue = Queue::anonymous(0).unwrap();
    assert!(stored(&queue) < MIB / 8 || rustix::param::page_size() > 4096);
    let message = vec![7; 20 * MIB];
    (0..2).for_each(|_| queue.put(&message).unwrap());
    assert!((40 * MIB..42 * MIB).contains(&stored(&queue)));
    (0..2).for_each(|_| assert!(queue.get().unwrap() == message));
    assert!(stored(&queue) < 3 * MIB);
}

#[test]
fn a_claim_keeps_only_its_own_message() {
    let queue: Queue = Queue::anonymous(0).unwrap();
    queue.put(&[1; 100_000]).unwrap();
    let claim = queue.claim().unwrap();
    for _ in 0..300 {
        queue.put(&[2; 100_000]).unwrap();
        queue.get().unwrap();
    }
    assert!(stored(&queue) < 2 * MIB);
    drop(claim);
    assert!(queue.get().unwrap() == [1; 100_000]);
}

#[test]
fn an_oversized_message_is_refused() {
    let queue: Queue = Queue::anonymous(0).unwrap();
    // Never touched, so it takes no memory.
    let error = queue
        .put(&vec![0; <Queue>::MAX_MESSAGE_LEN + 1])
        .unwrap_err();
    assert_eq!(error.kind(), ErrorKind::InvalidInput);
    assert!(error.to_string().contains("the limit is 1073741824"));
    assert!(queue.is_empty());
}

#[test]
#[ignore = "a role for other tests"]
fn overfill() {
    let Some(arguments) = support::arguments() else {
        return;
    };
    let queue: Queue = Queue::open(&arguments[0], 0).unwrap();
    queue.put(b"first").unwrap();
    assert_eq!(kind(queue.put(&vec![1; 9 * MIB])), Some(ErrorKind::NoSpace));
    assert!(stored(&queue) < 3 * MIB, "the failed put kept its storage");
    let fitted = (0..=255).take_while(|&byte| queue.put(&[byte; 100_000]).is_ok());
    let fitted = fitted.count() as u8;
    assert_eq!(queue.get().unwrap(), b"first");
    (0..fitted).for_each(|byte| assert!(queue.get().unwrap() == [byte; 100_000]));
    queue.put(b"last").unwrap();
    assert_eq!(queue.get().unwrap(), b"last");
    reply(fitted);
}

#[test]
fn a_full_file_system_leaves_the_queue_intact() {
    if !support::can_unshare(&["-rm"]) {
        return;
    }
    let scratch = Scratch::new();
    let (root, name) = (scratch.root().to_str().unwrap(), scratch.path("queue"));
    let script = r#"mount -t tmpfs -o size=8m tmpfs "$0" && exec "$@""#;
    let wrapper = ["unshare", "-rm", "sh", "-c", script, root];
    let arguments = [name.to_str().unwrap()];
    let user = Process::spawn(&mut support::role_command(
        &wrapper,
        "storage::overfill",
        &arguments,
    ));
    assert!((60..84).contains(&user.reply().parse::<u32>().unwrap()));
}

#[cfg(target_os = "linux")]
#[test]
fn a_message_that_does_not_fit_in_memory_stays_in_the_queue() {
    let scratch = Scratch::new();
    let queue = <Queue>::open(scratch.path("queue"), 0).unwrap();
    queue.put(&vec![7; 70 << 20]).unwrap();
    // Too little for the copy, and then too little to map all of the message as well.
    for spare_megabytes in ["20", "100"] {
        let consumer = crate::actor::told(queue.path(), &format!("get-with {spare_megabytes}"));
        let error = consumer.reply();
        assert!(error.contains("ulimit -v"), "{error}");
    }
    assert_eq!(queue.try_get().unwrap().len(), 70 << 20);
}
