//! Ways to a typed lock's gate, or to a handle on state that is not the library's.

use taketurns::embedded::Embedded;
use taketurns::{Mutex, Shareable};

#[derive(Shareable)]
#[repr(C)]
struct Forged(u64);

impl Embedded for Forged {
    type Handle = ();

    fn handle(_: taketurns::data::mapped::Mapped<Self>) {}
}

fn gate_of(mutex: &Mutex<u32>) {
    let _ = mutex.gate();
}

fn main() {}
