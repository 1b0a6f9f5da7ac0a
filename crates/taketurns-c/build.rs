//! Gives the shared library its soname, and keeps it from being unloaded.

use std::path::PathBuf;

const SONAME: &str = "libtaketurns.so.0";

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rustc-link-arg-cdylib=-Wl,-soname,{SONAME}");
    // Helper threads and fork handlers may run the library's code after the last `dlclose`.
    println!("cargo::rustc-link-arg-cdylib=-Wl,-z,nodelete");

    // A program linked straight against `target/release` looks for the soname there. Installing
    // does not need this link, so an unknown layout or a failure is no error.
    let out = PathBuf::from(std::env::var_os("OUT_DIR").unwrap_or_default());
    if let Some(build) = out.ancestors().nth(2).filter(|it| it.ends_with("build")) {
        let _ = std::os::unix::fs::symlink("libtaketurns.so", build.with_file_name(SONAME));
    }
}
