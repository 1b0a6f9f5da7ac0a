# shellcheck shell=bash disable=SC2034,SC2154
# What scripts/check-dist.sh needs to run programs of another architecture or C library. It all comes
# from Debian, and is unpacked or built under the target directory, beside toolchain.sh's tools.

# private_apt ARCHITECTURE WORD...: apt-get, on a system of that architecture with nothing installed.
private_apt() {
    local home=$build/apt-$1 debian=${1/x86_64/amd64}
    debian=${debian/aarch64/arm64}
    local apt=(apt-get -qq -o "APT::Architecture=$debian" -o "APT::Architectures=$debian"
        -o "Dir::State=$home" -o "Dir::State::status=/dev/null" -o "Dir::Cache=$home"
        -o "Dir::Etc::SourceList=$home/sources.list" -o Dir::Etc::SourceParts=/dev/null
        -o "APT::Sandbox::User=$(id -un)" -o APT::Install-Recommends=false)
    mkdir -p "$home"/{lists,archives}/partial
    # shellcheck disable=SC2016
    apt-get indextargets --format '$(REPO_URI) $(RELEASE) main' 'Origin: Debian' | sort -u |
        sed 's/.*/deb &\ndeb-src &/' >"$home/sources.list"
    "${apt[@]}" update
    "${apt[@]}" "${@:2}"
}

# use_runtime ARCHITECTURE gnu|musl: sets `root`, which has that C library, and `runner`, the words
# that start a program linked to it dynamically. Those for a static one are in `emulator`.
use_runtime() {
    root=/ emulator=() runner=()
    if [[ $1 != "$(uname -m)" ]]; then
        scripts/tools.sh debian qemu-user
        root=$build/root-$1
        if [[ ! -d $root ]]; then
            private_apt "$1" install --download-only musl python3
            find "$build/apt-$1/archives" -name '*.deb' -print0 | xargs -0 -I {} dpkg -x {} "$root.new"
            mv "$root.new" "$root"
        fi
        emulator=("$(command -v "qemu-$1")")
        runner=("${emulator[@]}" -L "$root")
    elif [[ $2 == musl ]]; then
        scripts/tools.sh debian musl
    fi
}

# use_python ARCHITECTURE gnu|musl: also sets `python`, the words that start such an interpreter.
use_python() {
    use_runtime "$@"
    python=("${runner[@]}" "$root/usr/bin/python3")
    if [[ $2 == musl ]]; then
        local home=$build/python-$1-musl
        [[ -x $home/python ]] || build_musl_python "$1" "$home"
        python=("PYTHONHOME=$home" "${runner[@]}" "$home/python")
    fi
}

# Debian has no Python for musl. This one is unoptimised, with few modules, all of them built in.
build_musl_python() (
    scripts/tools.sh debian dpkg-dev make python3
    local name cc
    name=$(basename "$(realpath /usr/bin/python3)")
    cc=$(zig_script "$1-python-cc" cc -- -fno-sanitize=all -target "$1-linux-musl")
    mkdir -p "$2/lib"
    cd "$2" || exit
    if [[ ! -f Makefile ]]; then
        private_apt "$(uname -m)" source --tar-only "$name"
        mkdir -p source
        tar --extract --strip-components 1 --directory source --file "$name"_*.orig.tar.?z
        ln -sfn ../source/Lib "lib/$name"
        mkdir -p "lib/$name/lib-dynload"
        # Unless it is given a shared library, zig links musl statically, and then no module loads.
        "$cc" -shared -x c /dev/null -o libempty.so
        # The odd vendor makes it a cross build on either architecture. Debian's musl is older than
        # zig's, and lacks the two functions. Without -fPIC, stdin and stdout end up as one variable.
        source/configure --quiet --host "$1-unknown-linux-musl" --build "$(uname -m)-other-linux-gnu" \
            --with-build-python=/usr/bin/python3 --with-pkg-config=no --disable-ipv6 \
            CC="$cc" OPT='-O0 -g0 -fPIC -w -DNDEBUG' LDFLAGS="$2/libempty.so" READELF=/usr/bin/readelf \
            ac_cv_file__dev_ptmx=yes ac_cv_file__dev_ptc=no ac_cv_func_preadv2=no ac_cv_func_pwritev2=no
        {
            echo '*static*'
            sed -En 's/^#((_contextvars|_heapq|_pickle|_queue|_struct|math|select) .*\.c)$/\1/p' source/Modules/Setup
        } >Modules/Setup.local
        make --silent Makefile
    fi
    make --silent -j "${CARGO_BUILD_JOBS:-$(nproc)}" python
)
