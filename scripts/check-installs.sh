#!/usr/bin/env bash
# Installs taketurns in every supported way, outside the checkout, and has each result take a turn
# from a killed holder. It checks the working tree, less what git ignores.
#
# The builds are unoptimised and share the checkout's target directory, to reuse its dependencies.
set -euo pipefail
cd "$(dirname -- "$0")/.."

CARGO_TARGET_DIR=$(realpath --canonicalize-missing -- "${CARGO_TARGET_DIR:-target}")
work=$(mktemp -d)
# Cargo names its copies of a repository after the repository.
name=taketurns-${work##*.}
trap 'rm -rf "$work" "${CARGO_HOME:-$HOME/.cargo}"/git/{db,checkouts}/"$name"-*' EXIT
export CARGO_TARGET_DIR TAKETURNS_DIR=$work/gates
export CARGO_PROFILE_DEV_DEBUG=line-tables-only CARGO_TERM_QUIET=true
export MATURIN_PEP517_ARGS='--profile dev' PIP_QUIET=1

# Cargo would take the checkout's own crates for the snapshot's, and not build those at all. It
# tells them apart by the path of this wrapper, which leaves the dependencies alone.
export RUSTC_WORKSPACE_WRAPPER=$work/wrapper
printf '#!/bin/sh\nexec "$@"\n' >"$RUSTC_WORKSPACE_WRAPPER"
chmod +x "$RUSTC_WORKSPACE_WRAPPER"

source=$work/$name
url=file://$source
mkdir "$source"
git ls-files -z --cached --others --exclude-standard |
    tar --create --null --ignore-failed-read --files-from - | tar --extract --directory "$source"
cd "$source"
git init --quiet
git add --all
git -c user.name=check -c user.email=check@localhost -c commit.gpgsign=false commit --quiet -m Snapshot
cd "$work"

# check TITLE COMMAND...: the command must take a turn at the gate "job", say that the last holder
# died, and mark the gate repaired.
passed=0
check() {
    local said
    git/bin/taketurns run --quiet job -c 'kill -9 $$' || (($? == 128 + 9))
    said=$(timeout 60 "${@:2}")
    if [[ $said != *'last holder died'* ]]; then
        echo "check-installs.sh: $1: the program said '$said'" >&2
        exit 1
    fi
    # shellcheck disable=SC2016
    git/bin/taketurns run --nonblock job -c 'test -z "$TAKETURNS_RECOVERED"'
    echo "ok after $SECONDS s: $1"
    ((++passed))
}

# shellcheck disable=SC2016
shell_job=(run job -c 'test "$TAKETURNS_RECOVERED" && echo the last holder died')

# build_crate DIRECTORY DEPENDENCY: a new program that depends on taketurns alone.
build_crate() {
    cargo new --vcs none --name new-crate "$1"
    echo "taketurns = $2" >>"$1/Cargo.toml"
    cp "$source/Cargo.lock" "$1"
    cat >"$1/src/main.rs" <<'END'
use taketurns::{Gate, Mutex, Request, Shareable};

#[derive(Shareable, Default)]
#[repr(C)]
struct Totals {
    jobs: u64,
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    Mutex::open("totals", Totals::default())?.lock()?.jobs += 1;
    let gate = Gate::open("job")?;
    let mut turn = gate.acquire(Request::exclusive())?;
    if turn.recovered() {
        println!("the last holder died");
        turn.mark_repaired()?;
    }
    Ok(())
}
END
    (cd "$1" && cargo build && cp "$CARGO_TARGET_DIR/debug/new-crate" program)
}

cargo install --debug --locked --root git --git "$url" taketurns-cli
check 'cargo install --git' git/bin/taketurns "${shell_job[@]}"

build_crate from-git "{ git = '$url' }"
check 'a new crate that depends on the git URL' from-git/program

# The packaged crates stand in for their published selves. Building them here verifies them.
rm -f "$CARGO_TARGET_DIR"/package/taketurns-*.crate
(cd "$source" && cargo package --workspace --locked --no-verify)
mkdir -p packaged/.cargo
echo '[patch.crates-io]' >packaged/.cargo/config.toml
version=$(cd "$source" && cargo pkgid taketurns)
version=${version##*[#@]}
for crate in taketurns{,-core,-derive,-remote,-client,-etcd,-cli,-c}; do
    mkdir "packaged/$crate"
    tar --extract --touch --strip-components 1 --directory "packaged/$crate" \
        --file "$CARGO_TARGET_DIR/package/$crate-$version.crate"
    for licence in LICENSE-{APACHE,MIT}; do cmp "$source/$licence" "packaged/$crate/$licence"; done
    grep --quiet '^readme = "' "packaged/$crate/Cargo.toml"
done
for crate in taketurns{,-core,-derive,-remote,-client,-etcd}; do
    echo "$crate.path = '$work/packaged/$crate'" >>packaged/.cargo/config.toml
done
# The first command points the lock file at the stand-ins, and keeps its other versions.
(cd packaged/taketurns-cli && cargo update --workspace && cargo install --debug --locked --root .. --path .)
check 'the packaged command' packaged/bin/taketurns "${shell_job[@]}"
build_crate packaged/user "'$version'"
check 'a new crate that depends on the packaged library' packaged/user/program
(cd packaged/taketurns-c && cargo build &&
    cc examples/turn.c -I include "$CARGO_TARGET_DIR/debug/libtaketurns.a" -pthread -ldl -lm -o program)
check 'the packaged C library' packaged/taketurns-c/program job

python_job='
import importlib.resources, taketurns
assert importlib.resources.files(taketurns).joinpath("_native.pyi").is_file()
with (lock := taketurns.Lock("job")):
    if lock.recovered:
        print("the last holder died")
        lock.mark_repaired()'
"${PYTHON:-python3}" -m venv venv
TAKETURNS_BUILD_COMMAND=0 venv/bin/pip install --no-cache-dir "$source"
test ! -e venv/bin/taketurns
check 'pip install of a directory, without the command' venv/bin/python -I -c "$python_job"
venv/bin/pip uninstall --yes taketurns
venv/bin/pip install "git+$url"
check 'pip install of the git URL' venv/bin/python -I -c "$python_job"
check 'the command that pip installed' venv/bin/taketurns "${shell_job[@]}"

"$source/scripts/install-c.sh" --debug --prefix 'c prefix' >/dev/null
cp "$source/crates/taketurns-c/examples/turn.c" .
export PKG_CONFIG_PATH="$work/c prefix/lib/pkgconfig"
# pkg-config quotes its words for a shell, and xargs reads them so.
pkg-config --cflags --libs taketurns | xargs cc -o shared turn.c
check 'C with pkg-config' env LD_LIBRARY_PATH="$work/c prefix/lib" ./shared job
pkg-config --cflags --libs --static taketurns | xargs cc -static -o static turn.c
check 'C with pkg-config --static' ./static job

echo "installs: $passed passed, 0 failed"
