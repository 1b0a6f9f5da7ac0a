//! Builds the C programs beside this file against the real libraries, and runs them.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

const CRATE: &str = env!("CARGO_MANIFEST_DIR");

/// Holds the installed library, and the programs built against it.
static PREFIX: LazyLock<PathBuf> = LazyLock::new(|| {
    let prefix = Path::new(env!("CARGO_TARGET_TMPDIR")).join("c");
    // `cargo test` does not build a library that Rust cannot link.
    let script = format!("{CRATE}/../../scripts/install-c.sh");
    run(Command::new(script).arg("--debug").arg(&prefix));
    prefix
});

static CASES: LazyLock<PathBuf> =
    LazyLock::new(|| build("cc", "-std=c11", "tests/c/cases.c", "libtaketurns.so"));

/// Returns its output, after checking that it succeeded.
#[track_caller]
fn run(command: &mut Command) -> String {
    let output = command.output().unwrap();
    let (status, errors) = (output.status, String::from_utf8_lossy(&output.stderr));
    assert!(status.success(), "{command:?}: {status}\n{errors}");
    String::from_utf8(output.stdout).unwrap()
}

fn build(compiler: &str, standard: &str, source: &str, library: &str) -> PathBuf {
    let program = PREFIX.join(format!("{compiler}{standard}"));
    let lib = PREFIX.join("lib");
    run(Command::new(compiler)
        .args([standard, "-Wall", "-Wextra", "-Wpedantic", "-Werror"])
        .args(["-pthread", "-I"])
        .args([PREFIX.join("include"), Path::new(CRATE).join(source)])
        .arg(lib.join(library))
        .arg(format!("-Wl,-rpath,{}", lib.display()))
        .args(["-ldl", "-lm", "-o"])
        .arg(&program));
    program
}

#[track_caller]
fn run_alone(program: &Path, argument: &str) -> String {
    let directory = tempfile::tempdir_in("/dev/shm").unwrap();
    run(Command::new(program)
        .arg(argument)
        .env("TAKETURNS_DIR", directory.path()))
}

#[test]
fn header_is_current() {
    let config = cbindgen::Config::from_file(format!("{CRATE}/cbindgen.toml")).unwrap();
    let builder = cbindgen::Builder::new().with_config(config);
    let mut fresh = Vec::new();
    let bindings = builder.with_src(format!("{CRATE}/src/lib.rs")).generate();
    bindings.unwrap().write(&mut fresh);
    let path = format!("{CRATE}/include/taketurns.h");
    if std::env::var_os("UPDATE_HEADER").is_some() {
        std::fs::write(&path, &fresh).unwrap();
    }
    assert!(
        std::fs::read(path).unwrap() == fresh,
        "the header is stale; run `UPDATE_HEADER=1 cargo test -p taketurns-c header`"
    );
}

#[test]
fn the_example_runs_as_c99_with_the_static_library() {
    let program = build("cc", "-std=c99", "examples/turn.c", "libtaketurns.a");
    assert_eq!(run_alone(&program, "index"), "in turn\n");
}

#[test]
fn the_example_runs_as_cpp() {
    // A C++ driver compiles a `.c` file as C++.
    let program = build("c++", "-std=c++11", "examples/turn.c", "libtaketurns.so");
    assert_eq!(run_alone(&program, "index"), "in turn\n");
}

#[test]
fn the_shared_library_is_named_stays_loaded_and_exports_only_its_own() {
    let library = PREFIX.join("lib/libtaketurns.so");
    let dynamic = run(Command::new("readelf").arg("--dynamic").arg(&library));
    assert!(dynamic.contains("[libtaketurns.so.0]"), "{dynamic}");
    assert!(dynamic.contains("NODELETE"), "{dynamic}");
    let symbols = run(Command::new("nm")
        .args(["-D", "--defined-only"])
        .arg(&library));
    let own = symbols.lines().filter(|it| it.contains(" T taketurns_"));
    assert_eq!((own.count(), symbols.lines().count()), (9, 9), "{symbols}");
}

macro_rules! cases {
    ($($name:ident)*) => {$(
        #[test]
        fn $name() {
            run_alone(&CASES, stringify!($name));
        }
    )*};
}

cases! {
    modes_exclude_as_they_should
    bad_input_changes_nothing
    foreign_files_are_refused
    stale_and_invented_permits_change_nothing
    racing_releases_have_one_winner
    a_killed_holder_is_reported_until_repair
    closing_abandons_what_is_held
    a_forked_child_is_a_user_of_its_own
    widths_are_stated_and_resized
    signals_do_not_end_a_wait
    cancelling_a_thread_waits_for_the_call
    errors_belong_to_their_thread
    processes_and_threads_count_exactly
}
