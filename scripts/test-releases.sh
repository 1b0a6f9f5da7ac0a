#!/usr/bin/env bash
# Shows that the command line of each earlier release and today's exclude each other on one gate.
# It builds them from the git history. The gates go under TAKETURNS_TEST_DIR, or else /dev/shm.
#
# Usage: scripts/test-releases.sh [PROGRAM]     (that build of the command, in the releases' place)
set -euo pipefail
cd "$(dirname "$0")/.."

# The last commit of each release. Add a line at each release, and remove none.
releases=(
    2121674 # 0.1.0: gate format 1
    79180c4 # 0.2.0: object format 1, and the first keys in etcd
)

target=$(realpath --canonicalize-missing -- "${CARGO_TARGET_DIR:-target}")
cargo build --quiet --locked -p taketurns-cli
new=$target/debug/taketurns
TAKETURNS_DIR=$(mktemp -d -p "${TAKETURNS_TEST_DIR:-/dev/shm}")
work=$(mktemp -d)
export TAKETURNS_DIR
trap 'kill $(jobs -p) 2>/dev/null || true; rm -rf "$TAKETURNS_DIR" "$work"' EXIT

fail() {
    echo "FAILED: $*" >&2
    exit 1
}

eventually() {
    local deadline=$((SECONDS + 60))
    until "$@"; do
        ((SECONDS < deadline)) || fail "gave up waiting for: $*"
        sleep 0.01
    done
}

# Whether the status of gate $2, as program $1 gives it, has the label $3.
lists() { [[ $("$1" status --json "$2" 2>/dev/null) == *"\"$3\""* ]]; }

# Program $1 makes a gate and holds it, and program $2 is kept out until the holder has been killed.
excludes() {
    local gate=held-$((++gates))
    "$1" run -x "$gate" sh -c 'echo $$ >"$0"; exec sleep 600' "$work/$gate" &
    local holder=$!
    eventually test -s "$work/$gate"
    ! "$2" run -qn "$gate" true || fail "$2 entered beside $1"
    ! "$2" remove "$gate" 2>/dev/null || fail "$2 removed a gate that $1 holds"
    "$2" run -x --label behind "$gate" sh -c 'test "$TAKETURNS_RECOVERED" = 1' &
    local waiter=$!
    eventually lists "$1" "$gate" behind
    kill -9 "$holder" "$(<"$work/$gate")"
    wait "$holder" 2>/dev/null || true
    wait "$waiter" || fail "$2 was not told of the death of $1"
}

# Both programs queue in turn behind a paused gate, and are served in that order, one at a time.
keeps_order() {
    local gate=line-$((++gates)) programs=("$1" "$2") number
    "$1" create -j 1 "$gate" && "$1" resize "$gate" 0 >/dev/null
    for number in 0 1 2 3 4 5; do
        "${programs[number % 2]}" run -j 1 --label "job$number" "$gate" \
            sh -c 'mkdir "$0.in" && echo "$1" >>"$0" && rmdir "$0.in"' "$work/$gate" "$number" &
        eventually lists "$2" "$gate" "job$number"
    done
    "$2" resize "$gate" 1 >/dev/null
    wait
    [[ $(xargs <"$work/$gate") == '0 1 2 3 4 5' ]] || fail "served as $(xargs <"$work/$gate")"
}

# Both programs add to one number as fast as they can.
loses_no_update() {
    local gate=count-$((++gates)) program
    echo 0 >"$work/$gate"
    for program in "$1" "$2" "$1" "$2"; do
        for _ in {1..25}; do
            "$program" run "$gate" sh -c 'read -r n <"$0"; echo $((n + 1)) >"$0"' "$work/$gate"
        done &
    done
    wait
    [[ $(<"$work/$gate") == 100 ]] || fail "100 updates made $(<"$work/$gate")"
}

# A release that knows no rate limiters or counters may refuse their files, but cannot change them.
spares_new_objects() {
    local rate=rate-$((++gates)) count=count-$gates name
    "$new" throttle --burst 2 "$rate" 1/d && "$new" counter add "$count" 1 >/dev/null
    for name in "$rate" "$count"; do
        { "$1" run -n -j 9 "$name" true; "$1" resize "$name" 0; } &>/dev/null || true
    done
    "$new" throttle -n --burst 2 "$rate" 1/d || fail "$1 has stopped a rate limiter"
    ! "$new" throttle -n --burst 2 "$rate" 1/d 2>/dev/null || fail "$1 has widened a rate limiter"
    "$new" counter take "$count" 1 -w 10 || fail "$1 has stopped a counter"
}

compare() {
    spares_new_objects "$1"
    for check in excludes keeps_order loses_no_update; do
        "$check" "$1" "$new"
        "$check" "$new" "$1"
    done
    echo "$2 and this build exclude each other"
}

gates=0
if (($#)); then
    ! cmp --quiet "$1" "$new" || fail "$1 is this build"
    compare "$1" "$1"
    exit
fi
for commit in "${releases[@]}"; do
    old=$target/releases/$commit/taketurns
    if [[ ! -x $old ]]; then
        mkdir -p "$work/$commit" "${old%/*}"
        git archive "$commit" | tar -x -C "$work/$commit"
        cargo build --quiet --locked --manifest-path "$work/$commit/Cargo.toml" -p taketurns-cli \
            --target-dir "$work/target"
        mv "$work/target/debug/taketurns" "$old"
    fi
    compare "$old" "release $commit"
done
