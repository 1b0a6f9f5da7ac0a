#!/usr/bin/env bash
# Compiles for macOS on a Debian machine. It runs nothing that it builds.
#
# Usage: scripts/macos.sh                     lint, link and inspect the command, C library and module
#        scripts/macos.sh check [OPTION...]   lint the tests too, or what cargo's options select
set -euo pipefail
cd "$(dirname -- "$0")/.."

if [[ ${1-check} != check ]]; then
    echo 'usage: macos.sh [check [CARGO-OPTION...]]' >&2
    exit 64
fi

source scripts/packaging/toolchain.sh
install_tools
oldest=14.4
use_triple aarch64-apple-darwin \
    "$(zig_script "macos-$oldest-cc" cc -- -fno-sanitize=all -target "aarch64-macos.$oldest-none")"
export MACOSX_DEPLOYMENT_TARGET=$oldest CARGO_TARGET_DIR=$target/macos CARGO_PROFILE_DEV_DEBUG=false
# Stripping would need rust-objcopy, which Debian's compiler lacks.
export CARGO_PROFILE_DEV_STRIP=none
# Clippy must be the compiler's own.
beside_compiler=${RUSTC:+$(dirname "$(command -v "$RUSTC")")/}
shipped=(-p taketurns-cli -p taketurns-c -p taketurns-py)

if (($#)); then
    shift
    (($#)) || set -- "${shipped[@]}" -p taketurns -p taketurns-core -p taketurns-client -p taketurns-remote -p taketurns-etcd --all-targets
    CARGO=$(command -v cargo) exec "${beside_compiler}cargo-clippy" clippy --locked "$@" -- -D warnings
fi

# With clippy in the compiler's place, one pass both lints and builds.
RUSTC_WORKSPACE_WRAPPER=${beside_compiler}clippy-driver CLIPPY_ARGS=-Dwarnings \
    cargo build --locked "${shipped[@]}"

fail() {
    echo "macos.sh: $file: $1" >&2
    exit 1
}

# inspect FILE TYPE SYMBOL: the file must be of that Mach-O type, and export that symbol.
inspect() {
    file=$1
    local path=$CARGO_TARGET_DIR/$triple/debug/$file imports unknown
    headers=$(llvm-objdump --macho --private-headers "$path" | tr -s ' ')
    [[ $headers == *"MH_MAGIC_64 ARM64 ALL 0x00 $2 "* ]] || fail "it is not an arm64 Mach-O $2"
    [[ $headers == *$'platform macos\n'*"minos $oldest"$'\n'* ]] || fail "it is not for macOS $oldest"
    [[ $headers == *LC_CODE_SIGNATURE* ]] || fail 'it has no signature, so macOS would not load it'
    [[ $(llvm-nm --defined-only --extern-only "$path")$'\n' == *" $3"$'\n'* ]] || fail "it lacks $3"

    # The linker has bound each import to a list of what libSystem exports. Only the module may
    # leave any to the loader, and those must be the interpreter's.
    local allowed='^libSystem '
    [[ $3 != _PyInit_* ]] || allowed+='|^flat-namespace __?Py'
    imports=$(llvm-objdump --macho --bind --lazy-bind "$path" | awk '/^__/ { print $(NF - 1), $NF }' | sort -u)
    if unknown=$(grep -Ev "$allowed" <<<"$imports"); then
        fail "nothing supplies these symbols:"$'\n'"$unknown"
    fi
    [[ $imports == *' _os_sync_wait_on_address'* ]] || fail 'it does not use the macOS back end'
    echo "ok after $SECONDS s: $file, with $(wc -l <<<"$imports") imports"
}

scripts/tools.sh debian llvm
inspect taketurns EXECUTE _main
inspect libtaketurns_py.dylib DYLIB _PyInit__native
inspect libtaketurns.dylib DYLIB _taketurns_open
[[ $headers == *'name @rpath/libtaketurns.0.dylib '* ]] || fail 'it has the wrong install name'
[[ $headers == *MH_HAS_TLV_DESCRIPTORS* ]] || fail 'with no thread-local variable, dlclose would unload it'
