#!/usr/bin/env bash
# Tests the Python package in a virtual environment of its own, under the target directory.
#
#   test-python.sh [PYTEST ARGUMENT...]   build and install the wheel, then run the tests
#   test-python.sh build                  only build and install
#   test-python.sh built [ARGUMENT...]    only run the tests, on what was built last
#   test-python.sh lint                   run ruff and mypy, and check the stubs against the module
#
# PYTHON names the interpreter; python3 by default.
set -euo pipefail
cd "$(dirname -- "$0")/.."

python=${PYTHON:-python3}
target=${CARGO_TARGET_DIR:-target}
[[ $target == /* ]] || target=$PWD/$target
home=$target/python/$("$python" -c 'import sys; print(sys.implementation.cache_tag)')
tools=crates/taketurns-py/tests/requirements.txt
if [[ $(cat "$home/tools" 2>/dev/null) != "$home $(<"$tools")" ]]; then
    "$python" -m venv --clear "$home"
    "$home/bin/pip" install --quiet --no-compile --requirement "$tools"
    echo "$home $(<"$tools")" >"$home/tools"
fi
PATH=$home/bin:$PATH
programs=$home/programs
export TAKETURNS_TEST_PROGRAMS=$programs

# With no arguments, three files are tested at a time, since most tests wait for other processes.
run_tests() {
    (($# == 0)) || exec pytest "$@"
    # shellcheck disable=SC2016
    printf '%s\n' crates/taketurns-py/tests/test_*.py | xargs -n 1 -P 3 sh -c \
        'said=$(pytest --quiet -p no:cacheprovider "$0" 2>&1); status=$?; printf "%s\n%s\n" "$0" "$said"; exit $((status != 0))'
}

if [[ ${1-} == built ]]; then
    run_tests "${@:2}"
    exit
fi

rm -rf "$home/wheel"
maturin build --quiet --locked --out "$home/wheel"
pip install --quiet --no-index --force-reinstall "$home"/wheel/*.whl

if [[ ${1-} == lint ]]; then
    ruff check
    ruff format --check
    mypy
    # From another directory, so that it compares what was installed.
    (cd "$home" && python -m mypy.stubtest taketurns)
    exit
fi

# test_languages.py queues programs in every language on one gate.
scripts/install-c.sh --debug "$programs" >/dev/null
cc crates/taketurns-py/tests/programs/hold.c -I "$programs/include" -L "$programs/lib" -ltaketurns \
    -Wl,-rpath,"$programs/lib" -o "$programs/hold-c"
cargo build --quiet --locked -p taketurns-cli
# Outside the virtual environment, or the next `cargo test` would compile PyO3 again.
PATH=${PATH#*:} cargo build --quiet --locked -p taketurns-py --examples
cp "$target/debug/taketurns" "$target"/debug/examples/{hold,take}-rust "$programs"
[[ ${1-} == build ]] || run_tests "$@"
