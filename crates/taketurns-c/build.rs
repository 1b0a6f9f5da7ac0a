//! Gives the shared library the name that programs load it by, and keeps it from being unloaded.

use std::env;
use std::path::PathBuf;

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    // Helper threads and fork handlers may run the library's code after the last `dlclose`.
    let (built, name) = if env::var("CARGO_CFG_TARGET_OS").as_deref() == Ok("macos") {
        // macOS never unloads a library that has thread-local variables, as this one has.
        let name = "libtaketurns.0.dylib";
        println!("cargo::rustc-link-arg-cdylib=-Wl,-install_name,@rpath/{name}");
        ("libtaketurns.dylib", name)
    } else {
        let name = "libtaketurns.so.0";
        println!("cargo::rustc-link-arg-cdylib=-Wl,-soname,{name}");
        println!("cargo::rustc-link-arg-cdylib=-Wl,-z,nodelete");
        ("libtaketurns.so", name)
    };

    // A program linked straight against `target/release` looks for that name there. Installing
    // does not need this link, so an unknown layout or a failure is no error.
    let out = PathBuf::from(env::var_os("OUT_DIR").unwrap_or_default());
    if let Some(build) = out
        .ancestors()
        .nth(2)
        .filter(|path| path.ends_with("build"))
    {
        let _ = std::os::unix::fs::symlink(built, build.with_file_name(name));
    }
}
