#!/usr/bin/env bash
# Runs the fault test of gates on etcd for a long time. Needs etcd: see install-etcd.sh.
# Usage: scripts/soak-etcd.sh [SECONDS]     (default: 30 minutes)
set -euo pipefail
cd "$(dirname "$0")/.."

CI=true TAKETURNS_TEST_FAULT_SECONDS=${1:-1800} \
    cargo test --locked -p taketurns-cli --test etcd_faults -- --nocapture
