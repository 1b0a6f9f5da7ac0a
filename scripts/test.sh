#!/usr/bin/env bash
# Runs the Rust, command-line and C tests, the examples, and the Python tests.
#
# Needs Rust, a C and a C++ compiler, and Python 3.10 or later. Tests that need root or strace say
# so when they skip.
set -euo pipefail
cd "$(dirname "$0")/.."

# The tests start etcd themselves, on loopback ports, and say so if they have to skip.
if ! command -v etcd >/dev/null || ! command -v etcdctl >/dev/null; then
    if ((EUID == 0)) || sudo -n true 2>/dev/null; then
        scripts/install-etcd.sh || echo "etcd could not be installed" >&2
    fi
fi

cargo test --workspace --locked --features taketurns/lock_api
for example in crates/taketurns/examples/*.rs; do
    cargo run --quiet --locked --example "$(basename "$example" .rs)"
done
scripts/test-python.sh
