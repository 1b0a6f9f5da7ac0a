#!/bin/bash
# Runs the library's tests on other architectures, on an x86-64 Debian machine.
# Usage: scripts/cross.sh [aarch64] [riscv64] [i686] [sharing]     (default: all four)
#        scripts/cross.sh aarch64-quick                            (a selection, for CI)
# With --no-run before the parts, it only builds.
# Missing Debian packages are installed, through sudo if need be.
set -euo pipefail
cd "$(dirname "$0")/.."

# Tests that qemu-user cannot run, each with its reason.
not_emulated=(
    "cost::a_million_uncontended_turns (strace sees the emulator's system calls)"
    "forks::a_child_neither_releases_nor_prolongs (qemu-user ignores MADV_DONTFORK)"
    "accounts:: (they start the test program as a setuid one, without the emulator)"
    "descriptors:: (the emulator has descriptors and threads of its own)"
    "file_systems:: (they test the kernel's file systems, and rely on MADV_DONTFORK)"
    "crowd::ten_thousand_tasks (polling them all outlasts the 250 ms after which the front is passed)"
)

# Sets `target`, and `runner`: the words that start its programs, if any are needed.
prepare() {
    local arch=$1 root=/usr/$1-linux-gnu debian flags=
    case $arch in
    aarch64) target=aarch64-unknown-linux-gnu debian=arm64 runner="qemu-aarch64 -L $root" ;;
    riscv64) target=riscv64gc-unknown-linux-gnu debian=riscv64 runner="qemu-riscv64 -L $root" ;;
    i686) target=i686-unknown-linux-gnu debian=i386 runner="qemu-i386 -L $root" ;;
    esac
    scripts/tools.sh debian rustc-web rust-web-src qemu-user \
        "gcc-$arch-linux-gnu" "libc6-dev-$debian-cross"
    if [[ $arch == i686 ]] && "$root/lib/ld-linux.so.2" --version &>/dev/null; then
        # This kernel runs 32-bit programs itself.
        runner='' flags="-Clink-arg=-Wl,--dynamic-linker=$root/lib/ld-linux.so.2,-rpath=$root/lib"
    fi
    local prefix=CARGO_TARGET_${target//-/_}
    export "${prefix^^}_LINKER=$arch-linux-gnu-gcc" "${prefix^^}_RUSTFLAGS=$flags"
    export "${prefix^^}_RUNNER=env $runner"
}

# Debian's compiler comes with the source of its standard library, which is built for the target.
cross_test() {
    RUSTC=/usr/bin/rustc RUSTC_BOOTSTRAP=1 CARGO_PROFILE_DEV_DEBUG=false \
        cargo test -Zbuild-std --locked --target "$target" --target-dir "${CARGO_TARGET_DIR:-target}/cross" "$@"
}

# Takes an architecture, then cargo's choice of tests up to and including `--`, then any filters.
suites() {
    prepare "$1"
    shift
    # `rejected` tests what the compiler refuses, by running cargo, and runs nothing on the target.
    local name skips=(--skip rejected::)
    if [[ $runner ]]; then
        for name in "${not_emulated[@]}"; do
            echo "skipped under qemu-user: $name"
            skips+=(--skip "${name%% *}")
        done
    fi
    TAKETURNS_TEST_RUNNER=$runner \
        TAKETURNS_TEST_ROUNDS=${TAKETURNS_TEST_ROUNDS:-5} \
        TAKETURNS_TEST_KILLS=${TAKETURNS_TEST_KILLS:-5} \
        TAKETURNS_TEST_CASES=${TAKETURNS_TEST_CASES:-20} \
        cross_test --no-fail-fast "${no_run[@]}" "$@" --quiet "${skips[@]}"
}

sharing() {
    prepare i686
    local peer
    peer=$(cross_test -p taketurns --test format --no-run --message-format=json-render-diagnostics |
        sed -n 's/.*"executable":"\([^"]*\)".*/\1/p')
    ((${#no_run[@]} == 0)) || return 0
    TAKETURNS_TEST_PEER="$runner $peer" \
        cargo test --locked -p taketurns --test format -- --ignored sharing::a_32_bit_peer
}

no_run=()
if [[ ${1-} == --no-run ]]; then
    no_run=(--no-run)
    shift
fi
(($#)) || set -- aarch64 riscv64 i686 sharing
for part; do
    case $part in
    aarch64 | riscv64 | i686) suites "$part" -p taketurns -p taketurns-core --tests -- ;;
    aarch64-quick)
        suites aarch64 -p taketurns --test gate --test format -- \
            death:: stops:: width:: fixtures:: hammer::kills_among_every_mode
        ;;
    sharing) sharing ;;
    *)
        echo "unknown part '$part'; choose from aarch64, aarch64-quick, riscv64, i686 and sharing" >&2
        exit 64
        ;;
    esac
done
