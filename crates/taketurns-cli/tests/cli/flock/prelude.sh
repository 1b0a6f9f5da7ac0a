await() { until eval "$1"; do sleep 0.01; done; }
# Runs flock and shows its exit code.
t() { flock "$@"; echo "flock $* -> $?"; }
# hold NAME ARGUMENT... holds a lock in the background until `free NAME`.
hold() {
    local name=$1; shift
    flock "$@" sh -c "touch $name.in; until [ -e $name.out ]; do sleep 0.01; done" &
    eval "pid_$name=$!"
    await "[ -e $name.in ]"
}
free() { touch "$1.out"; eval "wait \$pid_$1"; }
# Returns once $2 processes wait for the file $1, in the kernel or in our line.
waiting() {
    await "[ \$(grep -c -e '-> .*:$(stat -c %i "$1") ' /proc/locks) -ge $2 ] ||
        taketurns status $1 2>/dev/null | grep -q ' $2 waiting'"
}
stop() { kill -STOP "$1"; await "grep -q '^State:.T' /proc/$1/status"; }
# Says how the file is locked, without the flock under test.
state() {
    if $PEER -n "$1" true; then echo "$1 is free"
    elif $PEER -sn "$1" true; then echo "$1 is shared"
    else echo "$1 is held"; fi
}
