#!/usr/bin/env bash
# Builds and installs the C library, its header and its pkg-config file.
set -euo pipefail

usage() {
    cat <<'END'
usage: install-c.sh [--prefix DIR | DIR] [--libdir DIR] [--debug]

  --prefix DIR   where to install; /usr/local by default
  --libdir DIR   where the libraries go; PREFIX/lib by default
  --debug        install an unoptimised build

DESTDIR, if set, is put before every path written, for making a package.
END
}

refuse() {
    echo "install-c.sh: $1" >&2
    usage >&2
    exit 64
}

prefix=/usr/local libdir='' profile=release output=release
while (($#)); do
    case $1 in
    --prefix=* | --libdir=*) set -- "${1%%=*}" "${1#*=}" "${@:2}" && continue ;;
    --prefix | --libdir)
        [[ -n ${2-} ]] || refuse "$1 needs a directory"
        printf -v "${1#--}" %s "$2"
        shift
        ;;
    --debug) profile=dev output=debug ;;
    -h | --help) usage && exit ;;
    -* | '') refuse "unknown option '$1'" ;;
    *) prefix=$1 ;;
    esac
    shift
done
prefix=$(realpath --canonicalize-missing --no-symlinks -- "$prefix")
libdir=$(realpath --canonicalize-missing --no-symlinks -- "${libdir:-$prefix/lib}")

crate=$(realpath -- "$(dirname -- "$0")/../crates/taketurns-c")
manifest=(--manifest-path "$crate/Cargo.toml")
cargo build --locked --profile "$profile" "${manifest[@]}"
target=$(cargo metadata --no-deps --format-version 1 "${manifest[@]}" |
    sed 's/.*"target_directory":"\([^"]*\)".*/\1/')
built=$target/${CARGO_BUILD_TARGET-}/$output
version=$(cargo pkgid "${manifest[@]}")
version=${version##*[#@]}

lib=${DESTDIR-}$libdir
install -D -m 644 "$crate/include/taketurns.h" "${DESTDIR-}$prefix/include/taketurns.h"
install -D -m 644 "$built/libtaketurns.a" "$lib/libtaketurns.a"
install -m 755 "$built/libtaketurns.so" "$lib/libtaketurns.so.$version"
ln -sf "libtaketurns.so.$version" "$lib/libtaketurns.so.0"
ln -sf libtaketurns.so.0 "$lib/libtaketurns.so"

# pkg-config reads its paths as a shell would.
pc=$(<"$crate/taketurns.pc.in")
pc=${pc/@PREFIX@/"$(printf %q "$prefix")"}
pc=${pc/@LIBDIR@/"$(printf %q "$libdir")"}
install -D -m 644 /dev/stdin "$lib/pkgconfig/taketurns.pc" <<<"${pc/@VERSION@/$version}"

echo "Installed taketurns $version in ${DESTDIR-}$prefix."
echo "For a system directory, run ldconfig. For another, set:"
printf '  export PKG_CONFIG_PATH=%q LD_LIBRARY_PATH=%q\n' "$libdir/pkgconfig" "$libdir"
