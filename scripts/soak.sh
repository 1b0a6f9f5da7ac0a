#!/bin/sh
# Kills, stops, resizes and cancels together: see docs/verification.md.
# Usage: scripts/soak.sh [SECONDS [SEED]]
set -eu
cd "$(dirname "$0")/.."
exec cargo run --quiet --release -p taketurns-processes --bin soak -- "${1:-1800}" "${2:-1}"
