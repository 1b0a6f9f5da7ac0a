//! Model checks of the shipped code. Run them with
//! `RUSTFLAGS="--cfg loom" cargo test -p taketurns-core --release --test model`.
#![cfg(loom)]

mod harness;
mod lines;
mod races;
mod seam;
mod textbook;
mod waking;
mod words;
