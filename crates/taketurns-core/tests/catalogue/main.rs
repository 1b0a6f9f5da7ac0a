//! The catalogue on real atomics and between real processes.
#![cfg(not(loom))]

mod counter;
mod dispenser;
mod fifo;
mod plain;
mod processes;
mod rejected;
mod seeded;
mod shareable;
mod sizes;
mod word;
