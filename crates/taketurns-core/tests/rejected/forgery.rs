use taketurns_core::*;

fn main() {
    let _ = NumberDispenser::<u8>::new().turn_from_raw(0);
    SimpleSeLock::new().leave(SeMode::Exclusive);
}
