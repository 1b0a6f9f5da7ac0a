#!/usr/bin/env bash
# Uses what scripts/dist.sh left in target/dist as its users would, with no Rust on the PATH.
# Usage: scripts/check-dist.sh [FILE...]     (default: everything there)
#
# Each artefact must exclude the command that cargo builds for this machine, and take over from it
# after a kill, and the other way round. Runs on Debian; other architectures run under qemu.
set -euo pipefail
files=()
for file; do files+=("$(realpath --canonicalize-existing -- "$file")"); done
cd "$(dirname -- "$0")/.."
source scripts/packaging/toolchain.sh
source scripts/packaging/runtimes.sh
source scripts/packaging/etcd.sh

out=$target/dist
(cd "$out" && sha256sum --check --quiet SHA256SUMS)
((${#files[@]})) || files=("$out"/*taketurns*)
install_tools
cargo build --quiet --locked -p taketurns-cli
reference=$target/debug/taketurns

work=$(mktemp -d)
trap 'stop_etcd; rm -rf "$work"' EXIT
# Each check has this directory to itself. It is empty at the start.
here=$work/check
gate=$here/gate
bare=(env --ignore-environment)
as_root=()
((EUID == 0)) || as_root=(unshare --map-root-user)
# shellcheck disable=SC2016
hold=(run --quiet "$gate" -- /bin/sh -c
    '[ "$TAKETURNS_RECOVERED" ] && echo recovered || echo clean; read -r _; kill -9 $$')

fail() {
    echo "check-dist.sh: ${file##*/}: $1" >&2
    exit 1
}

# exclude FIRST... ::: SECOND...
exclude() {
    rm -f "$gate"
    "$tools/bin/python" scripts/packaging/exclusion.py "$reference" "$gate" "$@"
}

excludes_reference() {
    exclude "${bare[@]}" "$@" ::: "$reference" "${hold[@]}"
}

# works_on_etcd WORD...: the program tries the gate whose name replaces the word GATE. It must exit
# with 0 if it had a turn, and with 42 if the gate was busy.
works_on_etcd() {
    start_etcd "$work/etcd"
    local name try status trust=ETCDCTL_CACERT=$work/etcd/authority.pem
    for name in "$plain_etcd/gate" "$tls_etcd/gate"; do
        try=("${bare[@]}" "$trust" "${@/#GATE/$name}") status=0
        "${try[@]}" || fail "it takes no turn at $name"
        env "$trust" "$reference" run "$name" -- "${try[@]}" || status=$?
        ((status == 42)) || fail "it gave $status at $name, which is held"
    done
    [[ $("${bare[@]}" "ETCDCTL_CACERT=$work/etcd/stranger.pem" "${@/#GATE/$name}" 2>&1) == *certificate* ]] ||
        fail 'it does not refuse a certificate from an unknown authority'
}

# has DIRECTORY PATTERN...: each pattern must match a file that is not empty.
has() {
    local pattern
    for pattern in "${@:2}"; do
        [[ $(find -L "$1" -path "$1/$pattern" -type f -size +0) ]] || fail "it lacks $pattern"
    done
}

check_command() {
    use_runtime "$architecture" gnu
    [[ $(readelf --program-headers --dynamic "$file") != *@(INTERP|NEEDED)* ]] || fail 'it is not static'
    excludes_reference "${emulator[@]}" "$file" "${hold[@]}"

    works_on_etcd "${emulator[@]}" "$file" run --quiet -n -E 42 GATE /bin/true

    # glibc's execvp gives a script with no #! line to the shell, and musl's does not.
    # shellcheck disable=SC2016
    echo 'echo "ran $1"' | install -m 755 /dev/stdin "$here/script"
    for verb in run flock; do
        [[ $("${emulator[@]}" "$file" "$verb" "$here/$verb" "$here/script" it) == 'ran it' ]] ||
            fail "$verb does not start a script that has no #! line"
    done

    # The emulator needs its own libraries, so it cannot run in the empty root.
    ((${#emulator[@]} == 0)) || return 0
    mkdir "$here/root"
    cp "$file" "$here/root/taketurns"
    local inside=("${as_root[@]}" chroot "$here/root" /taketurns) status=0
    [[ $("${inside[@]}" run --label inside /gate /taketurns status /gate) == *holds*inside* ]] ||
        fail 'it takes no turn in an empty root'
    "$reference" run "$here/root/gate" -- "${inside[@]}" run --quiet -n -E 42 /gate /taketurns --version || status=$?
    ((status == 42)) || fail "in an empty root it gave $status at a gate that is held outside"
    # Before Linux 6.4, only /proc can tell a program some of what prctl now does.
    strace -f -o /dev/null -e inject=prctl:error=EINVAL "${inside[@]}" resize /gate 2 >/dev/null ||
        fail 'in an empty root it needs a new kernel'
}

check_deb() {
    use_runtime "$architecture" gnu
    local system=$here/system
    local dpkg=("${as_root[@]}" env "PATH=$PATH:/usr/sbin:/sbin" dpkg --root "$system" --log /dev/null)
    ((${#emulator[@]} == 0)) || dpkg+=(--force-architecture)
    mkdir -p "$system/var/lib/dpkg"
    "${dpkg[@]}" --install "$file" >/dev/null
    [[ -z $("${dpkg[@]}" --verify taketurns) ]] || fail 'its checksums are wrong'
    has "$system/usr/share" bash-completion/completions/taketurns doc/taketurns/copyright \
        fish/vendor_completions.d/taketurns.fish zsh/vendor-completions/_taketurns
    [[ $(MANPATH=$system/usr/share/man man taketurns) == *'EXIT STATUS'* ]] || fail 'man finds no page'
    bash -c 'source "$0" && complete -p taketurns >/dev/null' "$system"/usr/share/bash-completion/*/*
    excludes_reference "${emulator[@]}" "$system/usr/bin/taketurns" "${hold[@]}"
    "${dpkg[@]}" --remove taketurns >/dev/null
    [[ $(ls -A "$system") == var && ! -s $system/var/lib/dpkg/status ]] || fail 'removing it leaves files'
}

# check_installed DIRECTORY PYTHON...: the package and bin/taketurns are somewhere in the directory.
check_installed() {
    has "$1" '*taketurns/_native.pyi' '*taketurns-*/licenses/LICENSE-'{APACHE,MIT}
    [[ $(find "$1" -path '*/taketurns/py.typed') ]] || fail 'it lacks py.typed'
    [[ $(head -c 4 "$1/bin/taketurns") == $'\x7fELF' ]] || fail 'its command is not native'
    local module=("${@:2}" -B scripts/packaging/hold.py "$gate") command=(taketurns)
    ((${#emulator[@]} == 0)) || command=("${emulator[@]}" "$1/bin/taketurns")
    excludes_reference "${module[@]}"
    exclude "${bare[@]}" "${module[@]}" ::: "${bare[@]}" "PATH=$1/bin" "${command[@]}" "${hold[@]}"
    works_on_etcd "${@:2}" -B -c \
        'import sys, taketurns; it = taketurns.Lock(sys.argv[1]); it.release() if it.acquire(False) else sys.exit(42)' GATE
}

# check_in_venv WORD...: the words go before pip, to set its environment.
check_in_venv() {
    emulator=()
    "${PYTHON:-python3}" -m venv "$here/venv"
    "$@" "$here/venv/bin/pip" install --quiet --no-cache-dir "$file"
    check_installed "$here/venv" "$here/venv/bin/python"
    "$here/venv/bin/pip" uninstall --quiet --yes taketurns
    [[ -z $(find "$here/venv" -name 'taketurns*') ]] || fail 'uninstalling it leaves files'
}

check_wheel() {
    if [[ $architecture-$library == "$(uname -m)-gnu" ]]; then
        check_in_venv "${bare[@]}" "PATH=$here/venv/bin" PIP_NO_INDEX=1 PIP_DISABLE_PIP_VERSION_CHECK=1
        return
    fi
    use_python "$architecture" "$library"
    local platform=${file##*[-.]m}
    "$tools/bin/pip" install --quiet --no-index --no-deps --no-compile --root-user-action ignore \
        --platform "m${platform%.whl}" --target "$here/site" "$file"
    check_installed "$here/site" "PYTHONPATH=$here/site" "${python[@]}"
}

check_sdist() {
    # Its files are all dated alike, so cargo must not find another sdist's crates to reuse.
    check_in_venv env "CARGO_TARGET_DIR=$here/target" CARGO_PROFILE_DEV_DEBUG=false \
        MATURIN_PEP517_ARGS='--profile dev --locked'
}

check_c() {
    use_runtime "$architecture" "$library"
    tar --extract --strip-components 1 --directory "$here" --file "$file"
    has "$here" 'share/doc/*/LICENSE-'{APACHE,MIT}
    local cc=cc unwinder=() newest
    if [[ $library == gnu ]]; then
        newest=$(readelf --version-info "$here/lib/libtaketurns.so" | grep -o 'GLIBC_[0-9.]*' | sort -V | tail -1)
        printf '%s\n' "$newest" "GLIBC_$glibc" | sort -CV || fail "it needs $newest"
    fi
    # gcc links its unwinder unasked, and zig does not.
    if [[ $architecture-$library != "$(uname -m)-gnu" ]]; then
        cc=$(zig_compiler "$architecture" "$library") unwinder=(-lunwind)
    fi
    export PKG_CONFIG_PATH=$here/lib/pkgconfig
    pkg-config --cflags --libs taketurns | xargs "$cc" -o "$here/shared" scripts/packaging/hold.c
    [[ $(readelf --dynamic "$here/shared") == *libtaketurns.so.0* ]] || fail 'the shared library was not used'
    excludes_reference "LD_LIBRARY_PATH=$here/lib" "${runner[@]}" "$here/shared" "$gate"
    rm "$here"/lib/libtaketurns.so*
    pkg-config --cflags --libs --static taketurns | xargs "$cc" -o "$here/static" scripts/packaging/hold.c "${unwinder[@]}"
    excludes_reference "${runner[@]}" "$here/static" "$gate"
}

scripts/tools.sh debian binutils man-db pkg-config strace
for file in "${files[@]}"; do
    name=${file##*/} architecture=x86_64 library=gnu
    [[ $name != *@(aarch64|arm64)* ]] || architecture=aarch64
    [[ $name != *musl* ]] || library=musl
    rm -rf "$here"
    mkdir "$here"
    case $name in
    taketurns-*-musl) check_command ;;
    taketurns_*.deb) check_deb ;;
    taketurns-*.whl) check_wheel ;;
    taketurns-*.tar.gz) check_sdist ;;
    libtaketurns-*.tar.gz) check_c ;;
    *) fail 'dist.sh makes no such file' ;;
    esac
    echo "ok after $SECONDS s: $name"
done
echo "artefacts: ${#files[@]} passed, 0 failed"
