#!/usr/bin/env bash
# Installs the programs that the checks need.
set -euo pipefail
cd "$(dirname "$0")/.."

usage() {
    cat <<'END'
usage: tools.sh debian PACKAGE...         those of Debian's packages that are missing
       tools.sh etcd | nginx              Debian's build, with no server left running
       tools.sh trixie NAME=VERSION...    Debian 13's packages, without what they depend on
       tools.sh conda NAME=VERSION...     conda-forge's packages; needs micromamba

The first two use sudo if they must. The others unpack under the target directory, and print the
directory that has the programs.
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

# server PROGRAM PACKAGE...
server() {
    local had_server
    had_server=$(type -P "$1" || true)
    debian "${@:2}"
    if [[ -z $had_server && -d /run/systemd/system ]]; then
        as_root systemctl disable --now "$1.service"
    fi
}

etcd() { server etcd etcd-server etcd-client; }
nginx() { server nginx nginx; }

# apt gets lists and sources of its own, so the system's stay as they are. A version may end with *,
# since Debian keeps only its latest rebuild.
trixie() {
    local home package mirror
    home=$(realpath --canonicalize-missing -- "${CARGO_TARGET_DIR:-target}")/trixie/$(IFS=+ && echo "${*//[=*]/-}")
    if [[ ! -e $home/.complete ]]; then
        rm -rf "$home"
        mkdir -p "$home/lists/partial"
        cd "$home"
        mirror=$(apt-get indextargets --no-release-info --format '$(REPO_URI)' | grep '/debian/$' | sed -n 1p)
        echo "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $mirror trixie main" >sources.list
        local apt=(apt-get -qq -o "Dir::Etc::SourceList=$home/sources.list" -o Dir::Etc::SourceParts=-
            -o "Dir::State::Lists=$home/lists" -o "Dir::Cache=$home")
        "${apt[@]}" update >&2
        "${apt[@]}" download "$@" >&2
        for package in *.deb; do dpkg-deb --extract "$package" .; done
        touch .complete
    fi
    echo "$home/usr/bin"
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
debian | etcd | nginx | trixie | conda) "$@" ;;
*) usage >&2 && exit 64 ;;
esac
