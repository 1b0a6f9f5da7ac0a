#!/usr/bin/env bash
# Runs the tests of filelock's native locks, from its source package, against taketurns.filelock.
# filelock_suite.py chooses them, and lists those that are meant to fail. Needs Python 3.11.
#
#   scripts/filelock-suite.sh [PYTEST ARGUMENT...]
set -euo pipefail
cd "$(dirname -- "$0")/.."

tools=$PWD/crates/taketurns-py/tests/requirements.txt
pin=$(grep -om1 '^filelock==[0-9.]*' "$tools")
home=$(realpath --canonicalize-missing -- "${CARGO_TARGET_DIR:-target}")/filelock-suite
if [[ ! -d $home/$pin ]]; then
    python3 -m venv --clear "$home"
    "$home/bin/pip" install --quiet --constraint "$tools" "$pin" maturin pytest pytest-timeout \
        pytest-asyncio==1.5.0 pytest-mock==3.17.0
    # pip unpacks the source, and then fails for lack of its build tools, which the tests do not need.
    mkdir "$home/download"
    TMPDIR=$home/download "$home/bin/pip" download --no-deps --no-binary filelock --no-clean \
        --no-build-isolation --dest "$home/download" "$pin" &>"$home/download.log" || true
    mv "$home"/download/pip-download-*/filelock* "$home/$pin" || { cat "$home/download.log"; exit 1; }
fi
rm -rf "$home/wheel" "$home/gates"
"$home/bin/maturin" build --quiet --locked --interpreter "$home/bin/python" --out "$home/wheel"
"$home/bin/pip" install --quiet --no-index --force-reinstall "$home"/wheel/*.whl

export PYTHONPATH=$PWD/scripts PYTHONDONTWRITEBYTECODE=1 TAKETURNS_DIR=$home/gates
cd "$home/$pin"
"$home/bin/python" -m pytest -p filelock_suite --quiet --tb short "$@" tests/{core,native,async_lock}
