# shellcheck shell=bash
# The compilers of dist.sh, check-dist.sh and macos.sh, which source this file.
#
# Zig compiles C and links, since it carries musl, and the symbols of glibc 2.17 and of macOS.

target=$(realpath --canonicalize-missing -- "${CARGO_TARGET_DIR:-target}")
build=$target/dist-build
tools=$build/tools
glibc=2.17

# Zig 0.14 ships musl whole. Later versions replace parts of it with their own code, and the command
# relies on what musl promises, such as an allocator that works after fork.
install_tools() {
    local wanted=('cargo-zigbuild~=0.24.1' 'maturin~=1.16' 'ziglang==0.14.1')
    if [[ $(cat "$tools/installed" 2>/dev/null) != "$tools ${wanted[*]}" ]]; then
        "${PYTHON:-python3}" -m venv --clear "$tools"
        "$tools/bin/pip" install --quiet --no-compile "${wanted[@]}"
        echo "$tools ${wanted[*]}" >"$tools/installed"
    fi
    zig_home=$("$tools/bin/python" -c 'import ziglang; print(ziglang.__path__[0])')
    export CARGO_ZIGBUILD_PYTHON_PATH=$tools/bin/python CARGO_ZIGBUILD_ZIG_PATH=$zig_home/zig
    export ZIG_GLOBAL_CACHE_DIR=$build/zig ZIG_LOCAL_CACHE_DIR=$build/zig
    PATH=$PATH:$tools/bin
}

# zig_script NAME WORD...: writes a script that runs zig with these words, and prints its name.
# cargo-zigbuild translates the options that rustc and build scripts mean for gcc.
zig_script() {
    local script=$tools/bin/$1
    [[ -x $script ]] || install -m 755 /dev/stdin "$script" <<END
#!/bin/sh
exec "\${0%/*}/cargo-zigbuild" zig ${*:2} "\$@"
END
    echo "$1"
}

# zig_compiler ARCHITECTURE gnu|musl: prints the name of a C compiler.
zig_compiler() {
    zig_script "$1-unknown-linux-$2-cc" cc -- -fno-sanitize=all -target "$1-linux-${2/gnu/gnu.$glibc}"
}

# use_triple TRIPLE COMPILER: has cargo and maturin build for it, with this C compiler and linker.
use_triple() {
    triple=$1
    local name=${triple//-/_}
    export CARGO_BUILD_TARGET=$triple "CARGO_TARGET_${name^^}_LINKER=$2" "CC_$name=$2"
    export "AR_$name=$(zig_script zig-ar ar --)"

    # Without `rustup target add`, the standard library is built from Debian's source of it.
    if ! compgen -G "$(rustc --print target-libdir --target "$triple")/libstd-*.rlib" >/dev/null; then
        [[ ${DIST_RUSTC-} ]] || scripts/tools.sh debian rustc-web rust-web-src rust-web-clippy
        export RUSTC=${DIST_RUSTC:-/usr/bin/rustc} RUSTC_BOOTSTRAP=1
        export CARGO_UNSTABLE_BUILD_STD=std,panic_unwind
    fi
}

# use_target ARCHITECTURE gnu|musl: the same for Linux. Every artefact gets the same settings, so
# that they share what has been compiled.
use_target() {
    use_triple "$1-unknown-linux-$2" "$(zig_compiler "$@")"
    local flags=("--remap-path-prefix=$PWD=." "--remap-path-prefix=${CARGO_HOME:-$HOME/.cargo}=cargo")
    # Libraries need musl linked dynamically. The command asks for the opposite in its last step.
    # Unless maturin finds the option as two words, it adds it again, and cargo builds everything anew.
    [[ $2 != musl ]] || flags+=(-C target-feature=-crt-static -Clink-self-contained=no)
    CARGO_ENCODED_RUSTFLAGS=$(IFS=$'\x1f' && echo "${flags[*]}")
    export CARGO_ENCODED_RUSTFLAGS
}
