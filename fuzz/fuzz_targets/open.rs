//! Damages a file as the input says, then inspects, opens and uses it.

#![no_main]

#[path = "../../checks/support/src/offsets.rs"]
mod offsets;
#[path = "../../crates/taketurns/tests/properties/wreck.rs"]
mod wreck;

libfuzzer_sys::fuzz_target!(|plan: &[u8]| {
    let path = format!("/dev/shm/taketurns-fuzz-{}", std::process::id());
    wreck::wreck(path.as_ref(), plan);
    let _ = std::fs::remove_file(path);
});
