#!/usr/bin/env bash
# Runs the tests that use real processes with their gates on other file systems. Needs root.
#
#   file-systems.sh [--short] [tmpfs] [ext4] [overlay] [xfs] [btrfs]     (default: all five)
#
# The long form runs the Rust, command-line, C and Python suites, a storm of 4 x 1,000 kills, and the
# earlier releases. The short form runs a few tests of each, and 4 x 100 kills. It fails if it
# cannot mount one of the file systems.
set -euo pipefail
cd "$(dirname "$0")/.."

if [[ -z ${OWN_MOUNTS-} ]]; then
    # The mounts end with the script.
    OWN_MOUNTS=1 exec unshare --mount scripts/file-systems.sh "$@"
fi

short=
[[ ${1-} != --short ]] || { short=1 && shift; }
(($#)) || set -- tmpfs ext4 overlay xfs btrfs
root=$(mktemp -d)
chmod 755 "$root"
trap 'umount --quiet --lazy "$root"/*/ 2>/dev/null || true; rm -rf "$root"' EXIT

# Mounts a new file system of kind $1 at $2.
mount_new() {
    mkdir "$2"
    case $1 in
    tmpfs) mount -t tmpfs gates "$2" ;;
    overlay)
        mount_new ext4 "$root/layers" || mount -t tmpfs layers "$root/layers" || return
        mkdir "$root"/layers/{lower,upper,work}
        mount -t overlay gates "$2" \
            -o "lowerdir=$root/layers/lower,upperdir=$root/layers/upper,workdir=$root/layers/work"
        ;;
    ext4 | xfs | btrfs) truncate -s 4G "$2.image" && "mkfs.$1" -q "$2.image" >/dev/null && mount -o loop "$2.image" "$2" ;;
    *) echo "unknown file system $1" >&2 && exit 2 ;;
    esac
}

# With the arguments of scripts/test.sh, so that nothing is built again.
rust_tests() { cargo test --quiet --workspace --locked --features taketurns/lock_api "$@"; }

for kind; do
    if ! mount_new "$kind" "$root/$kind"; then
        echo "file-systems.sh: $kind cannot be mounted here; name the file systems that can" >&2
        exit 1
    fi
    echo "== gates on $kind"
    chmod 1777 "$root/$kind"
    export TAKETURNS_TEST_DIR=$root/$kind
    if [[ $short ]]; then
        rust_tests --test gate -- death:: forks:: names:: descriptors:: hammer::kills
        rust_tests --test cli -- run::
        rust_tests --test c
        scripts/test-python.sh --quiet crates/taketurns-py/tests/test_{processes,languages}.py
    else
        rust_tests --test gate --test typed --test cli --test c
        TAKETURNS_TEST_KILLS=1000 rust_tests --test gate -- hammer::kills
        scripts/test-python.sh --quiet
    fi
    scripts/test-releases.sh
done
echo "file systems passed: $*"
