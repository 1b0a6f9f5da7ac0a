"""The build back end: maturin's, with the native `taketurns` command added to the wheel.

maturin puts either a module or a program in a wheel. A Python entry point in the program's place
would add an interpreter's start-up to every `taketurns run`, and change which signals it ignores.

As a script, it adds a command that is already built: wheel_backend.py WHEEL COMMAND LICENCE
"""

import base64
import hashlib
import json
import os
import shutil
import stat
import subprocess
import sys
from argparse import ArgumentParser
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

import maturin
from maturin import (
    build_editable,
    build_sdist,
    get_requires_for_build_editable,
    get_requires_for_build_sdist,
    get_requires_for_build_wheel,
    prepare_metadata_for_build_editable,
    prepare_metadata_for_build_wheel,
)

__all__ = [
    "build_editable",
    "build_sdist",
    "build_wheel",
    "get_requires_for_build_editable",
    "get_requires_for_build_sdist",
    "get_requires_for_build_wheel",
    "prepare_metadata_for_build_editable",
    "prepare_metadata_for_build_wheel",
]

CRATE = "taketurns-cli"

os.environ["MATURIN_NO_MISSING_BUILD_BACKEND_WARNING"] = "1"


def build_wheel(
    wheel_directory: str,
    config_settings: Mapping[str, Any] | None = None,
    metadata_directory: str | None = None,
) -> str:
    name: str = maturin.build_wheel(wheel_directory, config_settings, metadata_directory)
    if reason := why_no_command():
        print(f"warning: leaving out the taketurns command: {reason}", file=sys.stderr)
    else:
        command = build_command(maturin.get_maturin_pep517_args(config_settings))
        add_to_wheel(Path(wheel_directory, name), command)
    return name


def why_no_command() -> str | None:
    """The module builds with an older Rust than the command, and is of use without it."""
    if os.environ.get("TAKETURNS_BUILD_COMMAND") == "0":
        return "TAKETURNS_BUILD_COMMAND is 0"
    if not shutil.which("cargo"):
        return "cargo is not on the PATH"
    metadata = json.loads(output("cargo", "metadata", "--no-deps", "--format-version=1"))
    needed = next(it["rust_version"] for it in metadata["packages"] if it["name"] == CRATE)
    found = output(os.environ.get("RUSTC", "rustc"), "--version").split()[1]
    if release(found) < release(needed):
        return f"it needs Rust {needed}, and this is {found}"
    return None


def release(version: str) -> list[int]:
    return [int(number) for number in version.split(".")[:2]]


def output(*command: str) -> str:
    return subprocess.check_output(command, encoding="utf-8")


def build_command(maturin_arguments: list[str]) -> Path:
    """Builds it with the profile and for the target that maturin was given."""
    parser = ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("--profile", default="release")
    parser.add_argument("--target")
    chosen, _ = parser.parse_known_args(maturin_arguments)
    options = [f"--{name}={value}" for name, value in vars(chosen).items() if value]
    options.append("--message-format=json-render-diagnostics")
    messages = map(json.loads, output("cargo", "build", "-p", CRATE, *options).splitlines())
    return Path(next(it["executable"] for it in messages if it.get("executable")))


def add_to_wheel(wheel: Path, command: Path, licence: Path | None = None) -> None:
    with ZipFile(wheel) as old:
        files = {entry.filename: (entry, old.read(entry)) for entry in old.infolist()}
    record_name = next(name for name in files if name.endswith(".dist-info/RECORD"))
    record_entry, record = files.pop(record_name)
    package = record_name.removesuffix(".dist-info/RECORD")

    added = [(f"{package}.data/scripts/taketurns", command, 0o755)]
    if licence:
        added.append((f"{package}.dist-info/licenses/{licence.name}", licence, 0o644))
    for name, source, mode in added:
        content = source.read_bytes()
        entry = ZipInfo(name, record_entry.date_time)
        entry.external_attr = (stat.S_IFREG | mode) << 16
        files[name] = entry, content
        digest = base64.urlsafe_b64encode(hashlib.sha256(content).digest()).rstrip(b"=")
        record = f"{name},sha256={digest.decode()},{len(content)}\n".encode() + record
    files[record_name] = record_entry, record

    with ZipFile(wheel, "w") as new:
        # The format asks for the metadata to come last.
        for name in sorted(files, key=lambda name: ".dist-info/" in name):
            new.writestr(*files[name], ZIP_DEFLATED)


if __name__ == "__main__":
    add_to_wheel(*map(Path, sys.argv[1:]))
