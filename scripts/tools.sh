#!/usr/bin/env bash
# Installs the programs that the checks need.
set -euo pipefail
cd "$(dirname "$0")/.."

usage() {
    cat <<'END'
usage: tools.sh debian PACKAGE...         those of Debian's packages that are missing
       tools.sh etcd                      Debian's etcd, with no server left running
       tools.sh conda NAME=VERSION...     conda-forge's packages, under the target directory;
                                          prints the directory that has their programs

The first two use sudo if they must. The last needs micromamba.
END
}

as_root() {
    if ((EUID == 0)); then "$@"; else sudo "$@"; fi
}

debian() {
    local package missing=()
    for package; do
        [[ $(dpkg-query -Wf '${db:Status-Status}' "$package" 2>&1) == installed ]] || missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    as_root apt-get update -qq
    as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends "${missing[@]}"
}

etcd() {
    local had_server
    had_server=$(type -P etcd || true)
    debian etcd-server etcd-client
    if [[ -z $had_server && -d /run/systemd/system ]]; then
        as_root systemctl disable --now etcd.service
    fi
}

conda() {
    local home
    home=$(realpath --canonicalize-missing -- "${CARGO_TARGET_DIR:-target}")/conda/$(IFS=+ && echo "${*//=/-}")
    if [[ ! -e $home/.complete ]]; then
        if ! type -P micromamba >/dev/null; then
            echo "tools.sh: micromamba is needed to install $*" >&2
            exit 69
        fi
        rm -rf "$home"
        micromamba create --quiet --yes --prefix "$home" --override-channels --channel conda-forge "$@" >&2
        touch "$home/.complete"
    fi
    echo "$home/bin"
}

case ${1-} in
debian | etcd | conda) "$@" ;;
*) usage >&2 && exit 64 ;;
esac
