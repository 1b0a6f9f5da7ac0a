"""Prints the licences of everything of others' that the built artefacts may contain.

Usage: licences.py ZIG_DIRECTORY
"""

import json
import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

SHIPPED = {"taketurns-c", "taketurns-cli", "taketurns-py"}
TARGETS = [f"{cpu}-unknown-linux-{c}" for cpu in ("aarch64", "x86_64") for c in ("gnu", "musl")]
PREFIXES = ("COPYING", "COPYRIGHT", "LICENCE", "LICENSE", "NOTICE")
LINKED_BY_ZIG = {
    "musl": "lib/libc/musl/COPYRIGHT",
    "LLVM's libunwind": "lib/libunwind/LICENSE.TXT",
    "Zig's compiler runtime": "LICENSE",
}


def dependencies() -> Iterator[dict[str, Any]]:
    """The crates of others that the shipped ones depend on, apart from build and test tools."""
    filters = [f"--filter-platform={target}" for target in TARGETS]
    command = ["cargo", "metadata", "--locked", "--format-version=1", *filters]
    metadata = json.loads(subprocess.check_output(command))
    packages = {package["id"]: package for package in metadata["packages"]}
    edges = {node["id"]: node["deps"] for node in metadata["resolve"]["nodes"]}
    pending = [key for key, package in packages.items() if package["name"] in SHIPPED]
    seen = set(pending)
    while pending:
        key = pending.pop()
        if packages[key]["source"]:
            yield packages[key]
        for edge in edges[key]:
            if edge["pkg"] not in seen and any(it["kind"] is None for it in edge["dep_kinds"]):
                seen.add(edge["pkg"])
                pending.append(edge["pkg"])


def main(zig: Path) -> None:
    users: dict[str, list[str]] = defaultdict(list)
    for name, path in LINKED_BY_ZIG.items():
        users[(zig / path).read_text("utf-8")].append(name)
    print("Built copies of taketurns may contain these works of others.\n")
    print("The Rust standard library: MIT OR Apache-2.0, copyright The Rust Project Contributors")
    for crate in sorted(dependencies(), key=lambda it: (it["name"], it["version"])):
        name = f"{crate['name']} {crate['version']}"
        print(f"{name}: {crate['license']}")
        for file in sorted(Path(crate["manifest_path"]).parent.iterdir()):
            if file.is_file() and file.name.upper().startswith(PREFIXES):
                users[file.read_text("utf-8", "replace")].append(name)
    for text, names in users.items():
        print(f"\n{'=' * 80}\n{', '.join(names)}\n\n{text.strip()}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
