//! Compact coordination primitives for threads and processes.
#![no_std]

#[doc(hidden)]
pub mod seam;
