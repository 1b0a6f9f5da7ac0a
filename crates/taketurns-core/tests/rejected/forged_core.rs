//! A crate that passes for `core`, to switch off the derive's assertions and to lie about offsets.
#![no_std]
#![forbid(unsafe_code)]

extern crate self as core;
extern crate std;

#[macro_export]
macro_rules! nothing {
    ($($ignored:tt)*) => {
        0
    };
}
pub use nothing as assert;

pub mod mem {
    pub use nothing as offset_of;
}

#[derive(taketurns_core::Shareable)]
#[repr(C)]
struct Overlapping(u32, u32);

#[derive(taketurns_core::Shareable)]
#[repr(C)]
union Uneven {
    whole: u64,
    half: u32,
}

fn main() {}
