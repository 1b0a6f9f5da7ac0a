# shellcheck shell=bash
# The compilers of scripts/dist.sh and scripts/check-dist.sh, which source this file.
#
# Zig compiles C and links, since it carries glibc 2.17's symbols and musl.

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
}

# zig_script NAME WORD...: writes a script that runs zig with these words, and prints its path.
# cargo-zigbuild translates the options that rustc and build scripts mean for gcc.
zig_script() {
    local script=$tools/bin/$1
    [[ -x $script ]] || install -m 755 /dev/stdin "$script" <<END
#!/bin/sh
exec "\${0%/*}/cargo-zigbuild" zig ${*:2} "\$@"
END
    echo "$script"
}

# zig_compiler ARCHITECTURE gnu|musl: prints the path of a C compiler.
zig_compiler() {
    zig_script "$1-unknown-linux-$2-cc" cc -- -fno-sanitize=all -target "$1-linux-${2/gnu/gnu.$glibc}"
}

# use_target ARCHITECTURE gnu|musl: sets `triple`, and has cargo and maturin build for it. Every
# artefact gets the same settings, so that they share what has been compiled.
use_target() {
    triple=$1-unknown-linux-$2
    local name=${triple//-/_} cc
    local flags=("--remap-path-prefix=$PWD=." "--remap-path-prefix=${CARGO_HOME:-$HOME/.cargo}=cargo")
    # Libraries need musl linked dynamically. The command asks for the opposite in its last step.
    # Unless maturin finds the option as two words, it adds it again, and cargo builds everything anew.
    [[ $2 != musl ]] || flags+=(-C target-feature=-crt-static -Clink-self-contained=no)
    cc=$(zig_compiler "$@")
    export CARGO_BUILD_TARGET=$triple "CARGO_TARGET_${name^^}_LINKER=$cc" "CC_$name=$cc"
    export "AR_$name=$(zig_script zig-ar ar --)"
    CARGO_ENCODED_RUSTFLAGS=$(IFS=$'\x1f' && echo "${flags[*]}")
    export CARGO_ENCODED_RUSTFLAGS

    # Without `rustup target add`, the standard library is built from Debian's source of it.
    if ! compgen -G "$(rustc --print target-libdir --target "$triple")/libstd-*.rlib" >/dev/null; then
        [[ ${DIST_RUSTC-} ]] || scripts/debian-packages.sh rustc-web rust-web-src
        export RUSTC=${DIST_RUSTC:-/usr/bin/rustc} RUSTC_BOOTSTRAP=1
        export CARGO_UNSTABLE_BUILD_STD=std,panic_unwind
    fi
}
