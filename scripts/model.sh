#!/bin/sh
# Model-checks the gate's source. See docs/verification.md.
#   scripts/model.sh                 every check, at the depth used in CI
#   scripts/model.sh --deep          with 10 times the budget
#   scripts/model.sh kill- tree-     the checks whose names begin so; --list names them
set -eu
cd "$(dirname "$0")/.."
exec cargo run --quiet --locked --package taketurns-model --profile model -- "$@"
