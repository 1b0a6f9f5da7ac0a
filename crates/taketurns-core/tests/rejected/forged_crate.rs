//! A module that passes for the crate, to describe an atomic field as a plain one.
#![forbid(unsafe_code)]

use std::sync::atomic::AtomicU8;

mod forged {
    pub use taketurns_core::{Layout, Shareable};

    pub struct Field;

    impl Field {
        pub const fn with_layout(name: &'static str, at: usize, _: &Layout) -> taketurns_core::Field {
            taketurns_core::Field::new::<u8>(name, at)
        }
    }
}

#[derive(taketurns_core::Shareable)]
#[shareable(crate = forged)]
#[repr(C)]
struct PassesForPlain(AtomicU8);

fn main() {}
