//! Model checks of the shipped code. Run them with
//! `RUSTFLAGS="--cfg loom" cargo test -p taketurns-core --test model`.
#![cfg(loom)]

mod harness;
mod lines;
mod races;
mod seam;
// The futex bell of the `taketurns` crate as shipped, over the model of the kernel in `sys`.
#[allow(
    dead_code,
    reason = "the model has no clock, so deadlines are not used"
)]
#[path = "../../../taketurns/src/catalogue/sleep.rs"]
mod sleep;
mod sys;
mod textbook;
mod waking;
mod words;

use taketurns_core::Shareable;
