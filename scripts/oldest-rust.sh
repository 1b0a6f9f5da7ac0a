#!/usr/bin/env bash
# Compiles the libraries with the oldest Rust that they state. It comes from Debian's rustc-web, and
# is unpacked under the target directory, since other scripts need the newest one installed.
set -euo pipefail
cd "$(dirname "$0")/.."

oldest=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' Cargo.toml)
home=$(realpath --canonicalize-missing -- "${CARGO_TARGET_DIR:-target}")/rust-$oldest
if [[ ! -x $home/usr/bin/rustc ]]; then
    version=$(apt-cache madison rustc-web | awk -v it="$oldest." 'index($3, it) == 1 { print $3; exit }')
    if [[ -z $version ]]; then
        echo "skipped: Debian does not offer Rust $oldest here"
        exit
    fi
    mkdir -p "$home"
    (cd "$home" && apt-get download -qq {rustc-web,libstd-rust-web-dev,"libstd-rust-web-$oldest"}="$version")
    for package in "$home"/*.deb; do dpkg --extract "$package" "$home"; done
fi
scripts/debian-packages.sh "$(dpkg --field "$home/libstd-rust-web-$oldest"_*.deb Depends | grep -o 'libllvm[0-9]*')"

export RUSTC=$home/usr/bin/rustc RUSTFLAGS=--sysroot=$home/usr
export LD_LIBRARY_PATH=$home/usr/lib/x86_64-linux-gnu:$home/usr/lib
"$RUSTC" --version | grep "^rustc $oldest\."
cargo check --quiet --locked --target-dir "$home/target" \
    -p taketurns -p taketurns-c -p taketurns-py -p taketurns-remote -p taketurns-etcd
