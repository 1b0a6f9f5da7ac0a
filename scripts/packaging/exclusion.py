"""Checks that two programs exclude each other, and that each takes over when the other is killed.

Usage: exclusion.py TAKETURNS GATE FIRST... ::: SECOND...

Each program takes an exclusive turn at GATE, which must be new, and prints "recovered" or "clean".
It then reads a line and kills itself. TAKETURNS is the command that reports the gate's status.
"""

import json
import select
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

DEADLINE_SECONDS = 60
Program = subprocess.Popen[bytes]


@contextmanager
def started(words: list[str]) -> Iterator[Program]:
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as program:
        try:
            yield program
        finally:
            program.kill()


def said(program: Program, timeout: float) -> bytes | None:
    """Its next line, which is empty if it has ended, or None if there is none in time."""
    assert program.stdout
    ready, _, _ = select.select([program.stdout], [], [], timeout)
    return program.stdout.readline() if ready else None


def expect(program: Program, line: bytes) -> None:
    if (found := said(program, DEADLINE_SECONDS)) != line:
        sys.exit(f"expected {line!r}, but got {found!r} from {program.args!r}")


def expect_in_line(program: Program, status: list[str]) -> None:
    deadline = time.monotonic() + DEADLINE_SECONDS
    while time.monotonic() < deadline:
        if (found := said(program, 0.02)) is not None:
            sys.exit(f"expected a wait for the holder, but got {found!r} from {program.args!r}")
        gate = json.loads(subprocess.check_output(status))
        if len(gate["holders"]) == len(gate["waiters"]) == 1:
            return
    sys.exit(f"never stood in line: {program.args!r}")


def main(taketurns: str, gate: str, *words: str) -> None:
    divide = words.index(":::")
    first, second = list(words[:divide]), list(words[divide + 1 :])
    with ExitStack() as programs:
        holder = programs.enter_context(started(first))
        expect(holder, b"clean\n")
        for successor in second, first:
            waiter = programs.enter_context(started(successor))
            expect_in_line(waiter, [taketurns, "status", "--json", gate])
            holder.communicate(b"\n", DEADLINE_SECONDS)
            expect(waiter, b"recovered\n")
            holder = waiter
        holder.communicate(b"\n", DEADLINE_SECONDS)


if __name__ == "__main__":
    main(*sys.argv[1:])
