//! Builds the C programs beside this file against the real libraries, and runs them.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use taketurns_testing::etcd::Cluster;

const CRATE: &str = env!("CARGO_MANIFEST_DIR");
const EXAMPLE: &str = "examples/turn.c";

#[cfg(target_os = "linux")]
mod system {
    pub const SHARED: &str = "libtaketurns.so";
    pub const LINKED_WITH: &[&str] = &["-ldl", "-lrt", "-lm"];
    pub const LIBRARY_PATH: &str = "LD_LIBRARY_PATH";
    pub const SCRATCH: &str = "/dev/shm";
}
#[cfg(target_os = "macos")]
mod system {
    pub const SHARED: &str = "libtaketurns.dylib";
    pub const LINKED_WITH: &[&str] = &[];
    pub const LIBRARY_PATH: &str = "DYLD_LIBRARY_PATH";
    pub const SCRATCH: &str = "/private/tmp";
}
use system::{LIBRARY_PATH, LINKED_WITH, SCRATCH, SHARED};

/// The directory that holds the libraries. `cargo test` does not build what Rust cannot link.
static LIBRARIES: LazyLock<PathBuf> = LazyLock::new(|| {
    let target = Path::new(env!("CARGO_TARGET_TMPDIR")).parent().unwrap();
    let mut cargo = Command::new(env!("CARGO"));
    // Cargo has set these for this test. Build scripts that watch them would run again.
    for (name, _) in std::env::vars_os() {
        let is_for_test = |prefix: &str| name.as_encoded_bytes().starts_with(prefix.as_bytes());
        if ["CARGO_PKG_", "CARGO_MANIFEST_", "OUT_DIR"]
            .into_iter()
            .any(is_for_test)
        {
            cargo.env_remove(name);
        }
    }
    run(cargo
        .args(["build", "--package", "taketurns-c", "--target-dir"])
        .arg(target));
    target.join("debug")
});

/// Returns its output, after checking that it succeeded.
#[track_caller]
fn run(command: &mut Command) -> String {
    let output = command.output().unwrap();
    let (status, errors) = (output.status, String::from_utf8_lossy(&output.stderr));
    assert!(status.success(), "{command:?}: {status}\n{errors}");
    String::from_utf8(output.stdout).unwrap()
}

/// Builds `source` and runs it with a directory of gates to itself.
#[track_caller]
fn build_and_run(compiler: [&str; 2], source: &str, library: &str, argument: &str) -> String {
    build_and_run_with(compiler, source, library, argument, &[])
}

#[track_caller]
fn build_and_run_with(
    compiler: [&str; 2],
    source: &str,
    library: &str,
    argument: &str,
    variables: &[(&str, &str)],
) -> String {
    let directory = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let gates =
        tempfile::tempdir_in(std::env::var_os("TAKETURNS_TEST_DIR").unwrap_or(SCRATCH.into()))
            .unwrap();
    let program = directory.path().join("program");
    run(Command::new(compiler[0])
        .current_dir(CRATE)
        .args([compiler[1], "-Wall", "-Wextra", "-Wpedantic", "-Werror"])
        .args(["-pthread", "-Iinclude", source])
        .arg(LIBRARIES.join(library))
        .args(LINKED_WITH)
        .arg("-o")
        .arg(&program));
    // Such as a memory checker: see docs/internals/verification.md.
    let runner = std::env::var("TAKETURNS_TEST_RUNNER").unwrap_or_default();
    run(Command::new("env")
        // As an argument, since macOS takes it out of the environment of its own programs.
        .arg(format!("{LIBRARY_PATH}={}", LIBRARIES.display()))
        .args(runner.split_whitespace())
        .arg(program)
        .arg(argument)
        .envs(variables.iter().copied())
        .env("TAKETURNS_DIR", gates.path()))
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
    let said = build_and_run(["cc", "-std=c99"], EXAMPLE, "libtaketurns.a", "g");
    assert_eq!(said, "in turn\n");
}

#[test]
fn the_example_runs_as_cpp() {
    // A C++ driver compiles a `.c` file as C++.
    let said = build_and_run(["c++", "-std=c++11"], EXAMPLE, SHARED, "g");
    assert_eq!(said, "in turn\n");
}

#[test]
#[cfg_attr(target_os = "macos", ignore = "reads ELF")]
fn the_shared_library_is_named_stays_loaded_and_exports_only_its_own() {
    let library = LIBRARIES.join(SHARED);
    let dynamic = run(Command::new("readelf").arg("--dynamic").arg(&library));
    assert!(dynamic.contains("[libtaketurns.so.0]"), "{dynamic}");
    assert!(dynamic.contains("NODELETE"), "{dynamic}");
    let symbols = run(Command::new("nm")
        .args(["-D", "--defined-only"])
        .arg(&library));
    let own = symbols
        .lines()
        .filter(|line| line.contains(" T taketurns_"));
    assert_eq!(
        (own.count(), symbols.lines().count()),
        (12, 12),
        "{symbols}"
    );
}

macro_rules! cases {
    ($source:literal: $($(#[$attribute:meta])* $name:ident)*) => {$(
        #[test]
        $(#[$attribute])*
        fn $name() {
            build_and_run(["cc", "-std=c11"], $source, SHARED, stringify!($name));
        }
    )*};
}

cases! { "tests/c/cases.c":
    modes_exclude_as_they_should
    bad_input_changes_nothing
    foreign_files_are_refused
    stale_and_invented_permits_change_nothing
    racing_releases_have_one_winner
    #[cfg_attr(target_os = "macos", ignore = "needs /proc")]
    an_overtaken_release_spares_the_next_turn
    a_killed_holder_is_reported_until_repair
    closing_abandons_what_is_held
    a_forked_child_is_a_user_of_its_own
    widths_are_stated_and_resized
    signals_do_not_end_a_wait
    cancelling_a_thread_waits_for_the_call
    errors_belong_to_their_thread
    processes_and_threads_count_exactly
}

cases! { "tests/c/options.c":
    options_set_mode_and_label
    status_is_json_and_creates_nothing
    slots_are_unique_and_come_back
    racing_releases_free_only_their_own_slots
    a_transient_file_goes_with_its_last_user
    a_replaced_file_is_an_error_unless_followed
}

cases! { "tests/c/names.c":
    a_scheme_that_is_not_served_is_refused
    an_invisible_character_is_pointed_out_on_a_terminal
}

#[track_caller]
fn run_on_etcd(case: &str) {
    let Some(cluster) = Cluster::single() else {
        return;
    };
    let address = cluster.address(0);
    let gate = format!("etcd://{address}/g");
    let variables = [
        ("REMOTE_GATE", &*gate),
        ("ETCDCTL_ENDPOINTS", &*address),
        ("no_proxy", "*"),
    ];
    build_and_run_with(
        ["cc", "-std=c11"],
        "tests/c/names.c",
        SHARED,
        case,
        &variables,
    );
}

#[test]
fn remote_turns_exclude_and_are_numbered() {
    run_on_etcd("remote_turns_exclude_and_are_numbered");
}

#[test]
fn a_lost_remote_turn_is_told_at_its_release() {
    run_on_etcd("a_lost_remote_turn_is_told_at_its_release");
}

#[test]
fn a_build_without_the_feature_has_no_network_code() {
    let tree = |flags: &[&str]| {
        let mut cargo = Command::new(env!("CARGO"));
        run(cargo
            .args(["tree", "--offline", "-p", "taketurns-c", "-e", "normal"])
            .args(flags))
    };
    assert!(tree(&[]).contains("taketurns-remote"));
    assert!(!tree(&["--no-default-features"]).contains("taketurns-remote"));
}
