#!/usr/bin/env bash
# Builds what a release needs into target/dist. scripts/check-dist.sh checks the results.
set -euo pipefail
cd "$(dirname -- "$0")/.."
umask 022

usage() {
    cat <<'END'
usage: dist.sh [ARTEFACT...] [x86_64] [aarch64]

Builds these artefacts for these architectures; by default all, for both.

  command               the static command
  deb                   a Debian package of it, with the man page and completions
  manylinux, musllinux  Python wheels for glibc and for musl, each with the command
  c-gnu, c-musl         the C library for glibc and for musl
  sdist                 the source, for pip

DIST_QUICK=1 builds without optimisation. DIST_MAINTAINER is the Debian package's maintainer.
DIST_RUSTC names a compiler that has its library's source, for targets that rustup has not added.
END
}

all=(command deb manylinux musllinux c-gnu c-musl sdist)
artefacts=() architectures=()
for word; do
    if [[ $word == x86_64 || $word == aarch64 ]]; then
        architectures+=("$word")
    elif [[ $word == -h || $word == --help ]]; then
        usage && exit
    elif [[ $word != *' '* && " ${all[*]} " == *" $word "* ]]; then
        artefacts+=("$word")
    else
        echo "dist.sh: unknown artefact or architecture '$word'" >&2
        usage >&2
        exit 64
    fi
done
((${#artefacts[@]})) || artefacts=("${all[@]}")
((${#architectures[@]})) || architectures=(x86_64 aarch64)

source scripts/packaging/toolchain.sh
install_tools
out=$target/dist stage=$build/stage
profile=release output=release
[[ ${DIST_QUICK:-0} == 0 ]] || profile=dev output=debug
export CARGO_TARGET_DIR=$build/cargo CARGO_INCREMENTAL=0 CARGO_PROFILE_DEV_DEBUG=false
export CARGO_PROFILE_RELEASE_STRIP=symbols MATURIN_NO_MISSING_BUILD_BACKEND_WARNING=1
export SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct)}
version=$(cargo pkgid taketurns)
version=${version##*[#@]}
licences=("$out"/{LICENSE-APACHE,LICENSE-MIT,THIRD-PARTY-LICENSES})

# A release may be built in several runs, but never from two states of the source, or two profiles.
discard_stale() {
    local state
    state=$profile$(git ls-files -z --cached --others --exclude-standard -- crates Cargo.* pyproject.toml |
        tar --create --null --ignore-failed-read --mtime @0 --files-from - | sha256sum)
    [[ $(cat "$build/state" 2>/dev/null) == "$state" ]] || rm -rf "$out"
    mkdir -p "$out"
    echo "$state" >"$build/state"
}

command_for() {
    echo "$out/taketurns-$1-unknown-linux-musl"
}

# Each make_ function takes an architecture, and finds $stage empty.

make_command() (
    use_target "$1" musl
    cargo rustc --locked --profile "$profile" -p taketurns-cli --bin taketurns -- -Ctarget-feature=+crt-static
    install -m 755 "$CARGO_TARGET_DIR/$triple/$output/taketurns" "$(command_for "$1")"
)

make_deb() {
    local native root=$stage/root debian=${1/x86_64/amd64}
    debian=${debian/aarch64/arm64}
    local share=$root/usr/share
    make_command "$1"
    [[ $1 == "$(uname -m)" ]] || make_command "$(uname -m)"
    native=$(command_for "$(uname -m)")

    put() { install -D -m 644 /dev/stdin "$1"; }
    install -D -m 755 "$(command_for "$1")" "$root/usr/bin/taketurns"
    "$native" man | gzip -9n | put "$share/man/man1/taketurns.1.gz"
    "$native" completions bash | put "$share/bash-completion/completions/taketurns"
    "$native" completions fish | put "$share/fish/vendor_completions.d/taketurns.fish"
    "$native" completions zsh | put "$share/zsh/vendor-completions/_taketurns"
    cat "${licences[@]}" | put "$share/doc/taketurns/copyright"
    install -D -m 644 -t "$share/doc/taketurns" README.md
    install -D -m 644 -t "$share/doc/taketurns/docs" docs/*.md
    install -D -m 644 -t "$share/doc/taketurns/docs/internals" docs/internals/*
    (cd "$root" && find usr -type f -print0 | sort -z | xargs -0 md5sum) | put "$root/DEBIAN/md5sums"
    put "$root/DEBIAN/control" <<END
Package: taketurns
Version: ${version/-/\~}
Architecture: $debian
Maintainer: ${DIST_MAINTAINER:-The taketurns project}
Installed-Size: $(du --summarize --apparent-size -k "$root/usr" | cut -f 1)
Section: utils
Priority: optional
Description: run commands in turn, under fair locks and semaphores
 Limits how many commands run at once, serves them in order of arrival, and
 shows who holds a turn and who waits. A killed holder's turn comes back.
 There is no daemon.
END
    dpkg-deb --root-owner-group -Zxz --build "$root" "$out/taketurns_${version}_$debian.deb" >/dev/null
}

# make_wheel ARCHITECTURE gnu|musl PLATFORM. maturin checks that the module needs no more than the
# platform promises.
make_wheel() {
    make_command "$1"
    use_target "$1" "$2"
    "$tools/bin/maturin" build --locked --profile "$profile" --target "$triple" \
        --compatibility "$3" --auditwheel check --out "$stage"
    "$tools/bin/python" scripts/packaging/wheel_backend.py "$stage"/*.whl "$(command_for "$1")" "${licences[2]}"
    mv "$stage"/*.whl "$out"
}

make_manylinux() { make_wheel "$1" gnu "manylinux_${glibc/./_}"; }
make_musllinux() { make_wheel "$1" musl musllinux_1_2; }

# make_c ARCHITECTURE gnu|musl
make_c() {
    use_target "$1" "$2"
    local name=libtaketurns-$version-$triple options=()
    [[ $profile == release ]] || options=(--debug)
    scripts/install-c.sh "${options[@]}" --prefix "$stage/$name" >/dev/null
    # It is to work wherever it is unpacked.
    # shellcheck disable=SC2016
    sed -i -e 's|^prefix=.*|prefix=${pcfiledir}/../..|' -e 's|^libdir=.*|libdir=${prefix}/lib|' \
        "$stage/$name/lib/pkgconfig/taketurns.pc"
    install -D -m 644 -t "$stage/$name/share/doc/libtaketurns" "${licences[@]}" docs/c.md
    tar --create --gzip --sort name --owner 0 --group 0 --numeric-owner --mtime "@$SOURCE_DATE_EPOCH" \
        --file "$out/$name.tar.gz" --directory "$stage" "$name"
}

make_c-gnu() { make_c "$1" gnu; }
make_c-musl() { make_c "$1" musl; }

make_sdist() {
    "$tools/bin/maturin" sdist --out "$out"
}

discard_stale
rm -f "$out/SHA256SUMS"
cp LICENSE-APACHE LICENSE-MIT "$out"
"$tools/bin/python" scripts/packaging/licences.py "$zig_home" >"${licences[2]}"
for artefact in "${artefacts[@]}"; do
    for architecture in "${architectures[@]}"; do
        rm -rf "$stage"
        mkdir "$stage"
        ("make_$artefact" "$architecture")
        [[ $artefact != sdist ]] || break
    done
    echo "built after $SECONDS s: $artefact"
done
(cd "$out" && sha256sum -- * >"$build/sums" && mv "$build/sums" SHA256SUMS)
du --apparent-size --human-readable "$out"/*
