#!/bin/bash
# Links a program that uses the whole catalogue for a bare-metal target with compare-and-swap, and
# for one without it.
#
# It builds `core` from source, so it needs a compiler with its library source. By default that is
# Debian's (packages rustc-web and rust-web-src); set BARE_METAL_RUSTC for another. The linker is the
# rust-lld of the default toolchain.
set -euo pipefail
cd "$(dirname "$0")/.."

lld=$(rustc --print target-libdir)/../bin/rust-lld
export RUSTC=${BARE_METAL_RUSTC:-/usr/bin/rustc} RUSTC_BOOTSTRAP=1
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$PWD/target}/bare-metal
export CARGO_ENCODED_RUSTFLAGS=-Clinker=$lld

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
