#!/usr/bin/env bash
# Runs one of the checks that scripts/test.sh leaves out. docs/internals/verification.md says what
# each can find.
set -euo pipefail
cd "$(dirname "$0")/.."
target=$(realpath --canonicalize-missing -- "${CARGO_TARGET_DIR:-target}")

usage() {
    cat <<'END'
usage: check.sh CHECK [ARGUMENT...]

  lint                           rustfmt, clippy, rustdoc, the direction of imports, links and length of docs
  model [--deep] [PREFIX...]     the model checks, or those whose names begin so; --list names them
  loom                           the catalogue under loom
  sweep [SCENARIO...]            a kill and a stop at every step of the library
  soak [SECONDS [SEED]]          kills, stops, resizes and cancels together; 30 minutes by default
  soak-etcd [SECONDS]            faults of clients, members and the network; 30 minutes by default
  etcd-3.5                       the tests of gates on etcd, on 3.5 instead of the installed one
  portable                       the tests on Linux, with the back end that uses only what macOS has too
  pythons                        the Python tests on the oldest and the newest Python that we support
  oldest-rust                    compiles the libraries with the oldest Rust that they state
  c-no-remote                    installs the C library without gates across hosts, and uses it
  bare-metal                     links the catalogue for targets with and without compare-and-swap
END
}

check_lint() {
    cargo fmt --all --check
    scripts/check_imports.py
    scripts/faults.sh --apply
    scripts/check_docs.py
    cargo clippy --quiet --workspace --all-targets --locked --features taketurns/lock_api -- -D warnings
    RUSTDOCFLAGS='-D warnings' cargo doc --quiet --locked --no-deps \
        -p taketurns -p taketurns-core -p taketurns-client -p taketurns-remote -p taketurns-etcd
}

check_model() {
    cargo run --quiet --locked -p taketurns-model --profile model -- "$@"
}

check_loom() {
    RUSTFLAGS='--cfg loom' CARGO_PROFILE_DEV_OPT_LEVEL=1 \
        cargo test --quiet --locked -p taketurns-core --test model --target-dir "$target/loom"
}

check_sweep() {
    cargo run --quiet --release --locked -p taketurns-processes --bin sweep -- "$@"
}

check_soak() {
    cargo run --quiet --release --locked -p taketurns-processes --bin soak -- "${1:-1800}" "${2:-1}"
}

check_soak_etcd() {
    CI=true TAKETURNS_TEST_FAULT_SECONDS=${1:-1800} \
        cargo test --locked -p taketurns-cli --test etcd_faults -- --nocapture
}

check_etcd_3_5() {
    local programs
    programs=$(scripts/tools.sh trixie 'etcd-server=3.5.16*' 'etcd-client=3.5.16*')
    export CI=true PATH=$programs:$PATH
    etcd --version | grep '^etcd Version: 3\.5\.'
    cargo test --quiet --locked -p taketurns-etcd --test etcd -- --include-ignored
    cargo test --quiet --locked -p taketurns-cli --test cli etcd
    cargo test --quiet --locked -p taketurns-cli --test etcd_faults
}

# Ends by showing that a program built this way and an ordinary one exclude each other.
check_portable() {
    cargo build --quiet --locked -p taketurns-cli
    cp "$target/debug/taketurns" "$target/taketurns-default"

    # Unlike RUSTFLAGS, a wrapper leaves the dependencies as they are built.
    export RUSTC_WORKSPACE_WRAPPER=$target/portable-rustc
    printf '#!/bin/sh\nexec "$@" --cfg taketurns_portable\n' >"$RUSTC_WORKSPACE_WRAPPER"
    chmod +x "$RUSTC_WORKSPACE_WRAPPER"
    # The core has no back end, and `rejected` only asks what the compiler refuses.
    cargo test --workspace --exclude taketurns-core --locked --features taketurns/lock_api --tests -- \
        --skip rejected
    scripts/test-python.sh
    scripts/test-releases.sh "$target/taketurns-default"
}

check_pythons() {
    local version programs
    # These Pythons come without CPython's own tests, so they borrow those of the default one.
    TAKETURNS_TEST_CPYTHON=$(python3 -c 'import test; print(test.__path__[0])')
    export TAKETURNS_TEST_CPYTHON
    for version in 3.10.22 3.15.1; do
        programs=$(scripts/tools.sh conda "python=$version")
        PYTHON=$programs/python3 scripts/test-python.sh --quiet
    done
}

check_oldest_rust() {
    local oldest programs
    oldest=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' Cargo.toml)
    programs=$(scripts/tools.sh conda "rust=$oldest.1")
    "$programs/rustc" --version | grep "^rustc $oldest\."
    RUSTC=$programs/rustc CARGO_TARGET_X86_64_UNKNOWN_LINUX_GNU_LINKER=cc \
        cargo check --quiet --locked --target-dir "$target/rust-$oldest" \
        -p taketurns -p taketurns-c -p taketurns-py -p taketurns-client -p taketurns-remote -p taketurns-etcd
}

check_c_no_remote() {
    local home=$target/c-no-remote refusal
    scripts/install-c.sh --debug --no-remote "$home" >/dev/null
    cc crates/taketurns-c/examples/turn.c -I "$home/include" "$home/lib/libtaketurns.a" \
        -pthread -ldl -lm -o "$home/turn"
    TAKETURNS_DIR=$home "$home/turn" gate
    if refusal=$("$home/turn" etcd:///gate 2>&1) || [[ $refusal != *"this build leaves out"* ]]; then
        printf 'a gate across hosts should be refused with the cause, but gave:\n%s\n' "$refusal" >&2
        exit 1
    fi
}

# It builds `core` from source, so it needs a compiler with its library source. By default that is
# Debian's (packages rustc-web and rust-web-src); set BARE_METAL_RUSTC for another. The linker is the
# rust-lld of the default toolchain.
check_bare_metal() {
    local lld refusal
    lld=$(rustc --print target-libdir)/../bin/rust-lld
    export RUSTC=${BARE_METAL_RUSTC:-/usr/bin/rustc} RUSTC_BOOTSTRAP=1
    export CARGO_TARGET_DIR=$target/bare-metal CARGO_ENCODED_RUSTFLAGS=-Clinker=$lld
    build() {
        cargo build --quiet --manifest-path crates/taketurns-core/tests/firmware/Cargo.toml \
            -Zbuild-std=core --target "$@"
    }

    build thumbv7m-none-eabi
    echo "thumbv7m-none-eabi: linked"
    build thumbv6m-none-eabi --features no-cas
    echo "thumbv6m-none-eabi with portable-atomic: linked"
    if refusal=$(build thumbv6m-none-eabi 2>&1) || [[ $refusal != *"enable the \`portable-atomic\` feature"* ]]; then
        printf 'thumbv6m-none-eabi without the feature should be refused with the remedy, but gave:\n%s\n' "$refusal" >&2
        exit 1
    fi
    echo "thumbv6m-none-eabi without it: refused with the remedy"
}

check=check_${1-}
check=${check//[-.]/_}
declare -F "$check" >/dev/null || { usage >&2 && exit 64; }
"$check" "${@:2}"
