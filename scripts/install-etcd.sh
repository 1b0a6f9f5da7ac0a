#!/usr/bin/env bash
# Installs Debian's etcd for the tests, through sudo if need be. The package would leave a server
# running, so one that this script installs is stopped and disabled.
set -euo pipefail
cd "$(dirname "$0")/.."

root=()
((EUID == 0)) || root=(sudo)
command -v etcd >/dev/null && had_server=true || had_server=false
scripts/debian-packages.sh etcd-server etcd-client
if ! $had_server && [[ -d /run/systemd/system ]]; then
    "${root[@]}" systemctl disable --now etcd.service
fi
