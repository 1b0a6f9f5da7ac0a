//! Sets `cfg(loom)` for this crate alone, so that it needs no flags and no build directory of its own.

fn main() {
    println!("cargo::rustc-cfg=loom");
    println!("cargo::rerun-if-changed=build.rs");
}
