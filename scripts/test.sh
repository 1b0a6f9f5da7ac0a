#!/usr/bin/env bash
# Runs the Rust, command-line and C tests, the examples, and the Python tests.
#
# Needs Rust, a C and a C++ compiler, and Python 3.10 or later. Tests that need root or strace say
# so when they skip.
set -euo pipefail
cd "$(dirname "$0")/.."

# The tests start etcd themselves, on loopback ports, and say so if they have to skip.
if command -v apt-get >/dev/null && ! { command -v etcd && command -v etcdctl; } >/dev/null; then
    if ((EUID == 0)) || sudo -n true 2>/dev/null; then
        scripts/tools.sh etcd || echo "etcd could not be installed" >&2
    fi
fi

if [[ $OSTYPE == darwin* ]]; then
    # The checks, the benchmark and the command line's other tests use tools that only Linux has.
    cargo test --locked --no-fail-fast --features taketurns/lock_api \
        -p taketurns -p taketurns-core -p taketurns-c -p taketurns-client -p taketurns-remote -p taketurns-etcd
    cargo test --locked -p taketurns-cli --test cli anywhere::
else
    cargo test --workspace --locked --features taketurns/lock_api
fi
for example in crates/taketurns/examples/*.rs; do
    cargo run --quiet --locked --example "$(basename "$example" .rs)"
done
scripts/test-python.sh
