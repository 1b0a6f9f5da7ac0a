#!/usr/bin/env bash
# Races taketurns against other locks and prints the tables of docs/internals/benchmarks.md.
#
#   scripts/bench.sh [SECTION...]
#
# Needs flock(1), GNU parallel, task-spooler and Python. Run nothing beside it.
# BENCH_CHART=FILE draws the chart. BENCH_STATIC=FILE also queues jobs with that static command.
# BENCH_ROWS=TEXT keeps the rows whose title has that text, and BENCH_BRIEF=1 shortens them.
set -euo pipefail
cd "$(dirname "$0")/.."
target=${CARGO_TARGET_DIR:-$PWD/target}

cargo build --release -p taketurns-bench -p taketurns-cli -p taketurns-c
if [[ $# -eq 0 || " $* " == *" programs "* || " $* " == *" sqlite "* || " $* " == *" drop-ins "* ||
  " $* " == *" python-queues "* || " $* " == *" python-grants "* ]]; then
  [[ -d $target/bench-venv ]] || python3 -m venv "$target/bench-venv"
  "$target/bench-venv/bin/pip" install --quiet --force-reinstall . filelock pyrate-limiter==4.6.0 >&2
fi
TAKETURNS_PYTHON=$target/bench-venv/bin/python exec "$target/release/taketurns-bench" "$@"
