#!/usr/bin/env bash
# Builds and installs the C library, its header and its pkg-config file.
# It uses only what macOS has too: bash 3.2 and BSD's tools.
set -euo pipefail

usage() {
    cat <<'END'
usage: install-c.sh [--prefix DIR | DIR] [--libdir DIR] [--debug] [--no-remote]

  --prefix DIR   where to install; /usr/local by default
  --libdir DIR   where the libraries go; PREFIX/lib by default
  --debug        install an unoptimised build
  --no-remote    leave out gates across hosts, and with them all network code

DESTDIR, if set, is put before every path written, for making a package.
END
}

refuse() {
    echo "install-c.sh: $1" >&2
    usage >&2
    exit 64
}

prefix=/usr/local libdir='' profile=release output=release features=remote
while (($#)); do
    case $1 in
    --prefix=* | --libdir=*) set -- "${1%%=*}" "${1#*=}" "${@:2}" && continue ;;
    --prefix | --libdir)
        [[ -n ${2-} ]] || refuse "$1 needs a directory"
        printf -v "${1#--}" %s "$2"
        shift
        ;;
    --debug) profile=dev output=debug ;;
    --no-remote) features= ;;
    -h | --help) usage && exit ;;
    -* | '') refuse "unknown option '$1'" ;;
    *) prefix=$1 ;;
    esac
    shift
done
[[ $prefix == /* ]] || prefix=$PWD/${prefix#./}
prefix=${prefix%/} libdir=${libdir:-${prefix%/}/lib}
[[ $libdir == /* ]] || libdir=$PWD/${libdir#./}

crate=$(CDPATH='' cd -- "$(dirname -- "$0")/../crates/taketurns-c" && pwd -P)
manifest=(--manifest-path "$crate/Cargo.toml")
cargo build --locked --profile "$profile" --no-default-features --features "$features" "${manifest[@]}"
target=$(cargo metadata --no-deps --format-version 1 "${manifest[@]}" |
    sed 's/.*"target_directory":"\([^"]*\)".*/\1/')
built=$target/${CARGO_BUILD_TARGET-}/$output
version=$(cargo pkgid "${manifest[@]}")
version=${version##*[#@]}

# The shared library's three names: for the linker, for the loader, and its own.
if [[ -f $built/libtaketurns.dylib ]]; then
    linked=libtaketurns.dylib loaded=libtaketurns.0.dylib own=libtaketurns.$version.dylib
    # shellcheck disable=SC2016
    search=' -Wl,-rpath,${libdir}' private=-liconv
else
    linked=libtaketurns.so loaded=libtaketurns.so.0 own=libtaketurns.so.$version
    search='' private='-lpthread -ldl -lrt -lm'
fi

lib=${DESTDIR-}$libdir include=${DESTDIR-}$prefix/include
umask 022
mkdir -p "$include" "$lib/pkgconfig"
install -m 644 "$crate/include/taketurns.h" "$include"
install -m 644 "$built/libtaketurns.a" "$lib"
install -m 755 "$built/$linked" "$lib/$own"
ln -sf "$own" "$lib/$loaded"
ln -sf "$loaded" "$lib/$linked"

# pkg-config reads its paths as a shell would.
cat >"$lib/pkgconfig/taketurns.pc" <<END
prefix=$(printf %q "$prefix")
libdir=$(printf %q "$libdir")
includedir=\${prefix}/include

Name: taketurns
Description: Fair locks and semaphores that threads and processes share, and that survive kill -9
Version: $version
Cflags: -I\${includedir}
Libs: -L\${libdir} -ltaketurns$search
Libs.private: $private
END

echo "Installed taketurns $version in ${DESTDIR-}$prefix."
if [[ $search ]]; then
    printf 'For pkg-config to find it, set:\n  export PKG_CONFIG_PATH=%q\n' "$libdir/pkgconfig"
else
    echo "For a system directory, run ldconfig. For another, set:"
    printf '  export PKG_CONFIG_PATH=%q LD_LIBRARY_PATH=%q\n' "$libdir/pkgconfig" "$libdir"
fi
