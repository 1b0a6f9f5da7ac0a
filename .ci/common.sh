# shellcheck shell=bash
# What .ci/run and .ci/full share. They run as root on Debian, with Rust and micromamba installed.
set -euo pipefail
cd "$(dirname "$0")/.."
export CI=true CARGO_INCREMENTAL=0
mkdir -p target

step() {
    local began=$SECONDS
    echo "== $*"
    "$@"
    echo "== took $((SECONDS - began)) s: $*"
}

# Runs two functions side by side, and then shows the second one's output. It gets only the processor
# time that the first leaves.
both() {
    local failed=0
    (
        renice --priority 19 --pid $BASHPID >/dev/null
        "$2"
    ) >"target/$2.log" 2>&1 &
    local other=$!
    "$1" &
    wait $! || failed=$?
    wait "$other" || failed=$?
    cat "target/$2.log"
    return "$failed"
}

# Installs what the tests need. Call it first, since two steps cannot install packages at once.
install_test_tools() {
    step scripts/tools.sh debian g++ git make dash procps pkg-config python3-venv strace util-linux \
        libpython3.11-testsuite openssl e2fsprogs xfsprogs btrfs-progs "$@"
    step scripts/tools.sh etcd
    step scripts/tools.sh nginx
    # Debian's are too old to use a jobserver's named pipe.
    step scripts/tools.sh conda make=4.4.1 ninja=1.13.2
}
