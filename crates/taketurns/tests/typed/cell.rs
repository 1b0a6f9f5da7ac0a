//! `SharedCell`: its operations, and writers that do not finish.

use std::panic::catch_unwind;
use std::thread;

use taketurns::{Options, Shareable, SharedCell};

use crate::actor::Scene;
use crate::support::Scratch;

#[test]
fn each_operation_returns_what_it_found() {
    let Scene { cell, .. } = &Scene::new();
    cell.write([1, 2]).unwrap();
    assert_eq!(cell.swap([3, 4]).unwrap(), [1, 2]);
    assert_eq!(cell.compare_and_swap(&[1, 2], [5, 6]).unwrap(), [3, 4]);
    assert_eq!(cell.compare_and_swap(&[3, 4], [7, 8]).unwrap(), [3, 4]);
    assert_eq!(cell.update(|pair| std::mem::take(&mut pair[0])).unwrap(), 7);
    assert_eq!(cell.read().unwrap(), [0, 8]);
}

#[test]
fn comparing_uses_partial_eq() {
    #[derive(Shareable, Clone, Copy, PartialEq, Debug)]
    #[repr(C)]
    struct Padded(u8, f32);

    let scratch = Scratch::new();
    let cell = SharedCell::open(scratch.path("cell"), Padded(1, 0.0)).unwrap();
    // Equal, with other bytes; then the same bytes, and not equal.
    cell.compare_and_swap(&Padded(1, -0.0), Padded(2, f32::NAN))
        .unwrap();
    cell.compare_and_swap(&Padded(2, f32::NAN), Padded(3, 0.0))
        .unwrap();
    assert_eq!(cell.read().unwrap().0, 2);
}

#[test]
fn a_conditional_store_fails_after_any_write_and_only_then() {
    let scene = Scene::new();
    let cell = &scene.cell;
    let watch = cell.load_and_watch().unwrap();
    cell.write([1, 1]).unwrap();
    cell.write(*watch.value()).unwrap();
    assert!(!watch.store_conditional([2, 2]).unwrap());
    assert_eq!(cell.read().unwrap(), [0, 0]);

    let [first, second] = [(); 2].map(|()| cell.load_and_watch().unwrap());
    cell.compare_and_swap(&[9, 9], [2, 2]).unwrap();
    scene.after("half update").kill();
    assert!(first.store_conditional([3, 3]).unwrap());
    assert!(!second.store_conditional([4, 4]).unwrap());
    assert_eq!(cell.read().unwrap(), [3, 3]);
}

#[test]
fn racing_conditional_stores_lose_no_update() {
    let Scene { cell, .. } = &Scene::new();
    let stored = || {
        let watch = cell.load_and_watch().unwrap();
        let next = watch.value().map(|count| count + 1);
        watch.store_conditional(next).unwrap()
    };
    thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| (0..500).for_each(|_| while !stored() {}));
        }
    });
    assert_eq!(cell.read().unwrap(), [2000; 2]);
}

#[test]
fn a_writer_that_dies_or_panics_leaves_the_old_value() {
    let scene = Scene::new();
    let cell = &scene.cell;
    cell.write([5, 5]).unwrap();
    scene.after("half update").kill();
    assert_eq!(cell.read().unwrap(), [5, 5]);
    let panicked = catch_unwind(|| {
        cell.update(|pair| {
            pair[1] = 9;
            panic!("on purpose");
        })
    });
    assert!(panicked.is_err());
    assert_eq!(cell.update(|pair| *pair).unwrap(), [5, 5]);
    assert!(!cell.status().recovered);
}

#[test]
fn a_value_may_be_larger_than_the_stack() {
    const LEN: usize = 12 << 20;
    let scratch = Scratch::new();
    let build = |bytes: &mut [u8; LEN]| bytes[LEN - 1] = 1;
    let cell = SharedCell::open_with(&Options::new(), scratch.path("cell"), build).unwrap();
    cell.update(|bytes| bytes[0] = 2).unwrap();
    assert_eq!(
        cell.read_with(|bytes| [bytes[0], bytes[LEN - 1]]).unwrap(),
        [2, 1]
    );
}
