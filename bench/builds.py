"""Measure how much of a budget two builds use under `taketurns run --jobserver`.

    python3 bench/builds.py target/release/taketurns [PAIR...]

Needs make, cargo, and a ninja of 1.13 or later. A pair is written as `make+ninja`. Each job logs
its start, sleeps, and logs its end, so the figures do not depend on how many cores there are.
"""

import itertools
import os
import random
import subprocess
import sys
import tempfile
from pathlib import Path

WIDTH = 4
JOBS = 40
SHORTEST, LONGEST = 0.1, 0.3
TOOLS = ("make", "cargo", "ninja")

JOB = """#!/bin/bash
echo "$EPOCHREALTIME 1 $BUILD" >>"$LOG"; sleep "$1"; echo "$EPOCHREALTIME -1 $BUILD" >>"$LOG"
"""
# Stands in for the compiler of each crate, whose version says how long it takes.
COMPILER = """#!/bin/bash
[[ $CARGO_PKG_NAME ]] || exec "$@"
exec "$JOB" "$CARGO_PKG_VERSION_PATCH"e-3
"""


def prepare(tool: str, directory: Path, lengths: list[float]) -> list[str]:
    """Write a project of independent jobs, and return the command that builds it."""
    directory.mkdir()
    names = [f"job{index}" for index in range(len(lengths))]
    jobs = list(zip(names, lengths, strict=True))
    if tool == "make":
        rules = "".join(f"{name}:\n\t@$(JOB) {length}\n" for name, length in jobs)
        (directory / "Makefile").write_text(f"all: {' '.join(names)}\n{rules}")
        return ["make"]
    if tool == "ninja":
        edges = "".join(f"build {name}: job\n  length = {length}\n" for name, length in jobs)
        (directory / "build.ninja").write_text(f"rule job\n  command = $$JOB $length\n{edges}")
        return ["ninja", "--quiet"]
    (directory / "Cargo.toml").write_text(f"[workspace]\nresolver = '2'\nmembers = {names}\n")
    for name, length in jobs:
        (directory / name / "src").mkdir(parents=True)
        (directory / name / "src/lib.rs").touch()
        package = f"name = '{name}'\nversion = '0.0.{round(length * 1000)}'\nedition = '2021'"
        (directory / name / "Cargo.toml").write_text(f"[package]\n{package}\n")
    return ["cargo", "check", "--quiet", "--offline", "--target-dir", "target"]


def race(binary: str, pair: list[str], root: Path) -> str:
    for name, text in (("job", JOB), ("compiler", COMPILER)):
        (root / name).write_text(text)
        (root / name).chmod(0o755)
    variables = {"JOB": "job", "LOG": "log", "RUSTC_WRAPPER": "compiler", "TAKETURNS_DIR": "gates"}
    environment = os.environ | {key: str(root / name) for key, name in variables.items()}
    generator = random.Random(1)
    commands = []
    for index, tool in enumerate(pair):
        lengths = [round(generator.uniform(SHORTEST, LONGEST), 3) for _ in range(JOBS)]
        commands.append(prepare(tool, root / str(index), lengths))
    builds = [
        subprocess.Popen(
            [binary, "run", "--jobserver", "-j", str(WIDTH), "cpu", *command],
            cwd=root / str(index),
            env=environment | {"BUILD": str(index), "LC_ALL": "C"},
        )
        for index, command in enumerate(commands)
    ]
    if any([build.wait() for build in builds]):
        sys.exit(f"{pair}: a build failed")
    lines = [line.split() for line in (root / "log").read_text().splitlines()]
    events = sorted((float(time), int(step), build) for time, step, build in lines)
    assert len(events) == 2 * JOBS * len(pair)
    start, length = events[0][0], events[-1][0] - events[0][0]
    used = -sum((time - start) * step for time, step, _ in events) / length / WIDTH
    peak = max(itertools.accumulate(step for _, step, _ in events))
    first_end = min({build: time for time, _, build in events}.values())
    done = [build for time, step, build in events if step < 0 and time <= first_end]
    slower = min(done.count(str(index)) for index in range(len(pair)))
    return f"| {' and '.join(pair)} | {used:.0%} | {peak} | {slower} of {JOBS} |"


def main() -> None:
    binary = os.path.abspath(sys.argv[1])
    every_pair = [list(pair) for pair in itertools.combinations_with_replacement(TOOLS, 2)]
    print(
        "| Builds | Budget used | Most jobs at once | The slower had done when the faster ended |"
    )
    print("|---|---|---|---|")
    for pair in [names.split("+") for names in sys.argv[2:]] or every_pair:
        with tempfile.TemporaryDirectory() as root:
            print(race(binary, pair, Path(root)), flush=True)


if __name__ == "__main__":
    main()
