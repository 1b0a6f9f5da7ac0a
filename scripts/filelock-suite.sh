#!/usr/bin/env bash
# Runs the test suite from filelock's source package against taketurns.filelock, and lists what
# fails. docs/internals/file-locks.md says which failures are meant.
#
#   scripts/filelock-suite.sh [PYTEST ARGUMENT...]
set -euo pipefail
cd "$(dirname -- "$0")/.."

version=3.20.3
home=$(realpath --canonicalize-missing -- "${CARGO_TARGET_DIR:-target}")/filelock-suite
if [[ ! -d $home/filelock-$version ]]; then
    python3 -m venv --clear "$home"
    "$home/bin/pip" install --quiet pytest pytest-asyncio pytest-mock pytest-timeout
    "$home/bin/pip" download --quiet --no-deps --no-binary filelock --dest "$home" "filelock==$version"
    tar --extract --file "$home/filelock-$version.tar.gz" --directory "$home"
fi
"$home/bin/pip" install --quiet --force-reinstall --config-settings build-args=--profile=dev .

# The suite also imports the soft and Windows locks, which we do not have. Their tests are left out.
cd "$home"
cat >filelock.py <<'END'
from taketurns.filelock import *
UnixFileLock, AsyncUnixFileLock = FileLock, AsyncFileLock
class SoftFileLock: pass
class AsyncSoftFileLock: pass
class WindowsFileLock: pass
END
bin/python -m pytest --config-file /dev/null --rootdir . --timeout 60 --quiet --tb no -k 'not soft' "$@" \
    "filelock-$version"/tests/test_{filelock,async_filelock,error}.py
