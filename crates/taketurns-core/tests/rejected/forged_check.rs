//! A field's type that implements the derive's own helper trait, to pass a pointer off as shareable.
#![forbid(unsafe_code)]
#![allow(non_local_definitions, dead_code)]

use taketurns_core::{Layout, Shareable};

trait __ShareableField {
    const __LAYOUT: &'static Layout;
}

struct Pointer<const N: usize>(&'static u64);

macro_rules! pointer {
    () => {
        Pointer<{
            impl __ShareableField for Pointer<0> {
                const __LAYOUT: &'static Layout = &u64::LAYOUT;
            }
            0
        }>
    };
}

#[derive(Shareable)]
#[repr(C)]
struct HoldsPointer(pointer!());

fn main() {}
