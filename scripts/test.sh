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

# Most tests wait for other processes, so more can run at once than there are processors.
export RUST_TEST_THREADS=${RUST_TEST_THREADS:-$(($(getconf _NPROCESSORS_ONLN) + 4))}

rust_tests() {
    if [[ $OSTYPE == darwin* ]]; then
        # The checks, the benchmark and the command line's other tests use tools that only Linux has.
        cargo test --locked --no-fail-fast --features taketurns/lock_api -p taketurns -p taketurns-core \
            -p taketurns-c -p taketurns-client -p taketurns-remote -p taketurns-etcd
        cargo test --locked -p taketurns-cli --test cli anywhere::
    else
        cargo test --workspace --locked --no-fail-fast --features taketurns/lock_api
    fi
    for example in crates/taketurns/examples/*.rs; do
        cargo run --quiet --locked --example "$(basename "$example" .rs)"
    done
}

# The Python tests run beside the Rust tests, on copies of the programs that they need.
scripts/test-python.sh build
python_log=$(mktemp)
trap 'rm -f "$python_log"' EXIT
# With job control on, a background job does not ignore SIGINT, which some of the tests send.
set -m
scripts/test-python.sh built >"$python_log" 2>&1 </dev/null &
python_tests=$!
rust_tests </dev/null &
rust_tests=$!
set +m
trap 'kill -- -"$python_tests" -"$rust_tests" 2>/dev/null; exit 130' INT TERM HUP

failed=0
wait "$rust_tests" || failed=$?
wait "$python_tests" || failed=$?
cat "$python_log"
exit "$failed"
