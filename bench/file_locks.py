"""Race taketurns.filelock against filelock. Each line printed is our figure, then filelock's.

The lines are: nanoseconds for an uncontended turn; then, for 16 processes that wait without a
timeout and again with one, turns a second and the longest wait in nanoseconds.
"""

import multiprocessing
import statistics
import sys
import time
import timeit
from multiprocessing.connection import Connection
from typing import Any

import filelock

import taketurns.filelock

KINDS: tuple[Any, ...] = (taketurns.filelock.FileLock, filelock.FileLock)
TURNS = 500
PROCESSES = 16
SECONDS = 1.5
ROUNDS = 3


def time_turn(lock: object) -> float:
    return timeit.timeit("with lock: pass", globals={"lock": lock}, number=TURNS) / TURNS * 1e9


def contend(kind: Any, path: str, timeout: float, start: float, results: Connection) -> None:
    lock, turns, longest = kind(path, timeout=timeout), 0, 0.0
    time.sleep(max(start - time.monotonic(), 0))
    while (asked := time.monotonic()) < start + SECONDS:
        with lock:
            granted = time.monotonic()
        turns += granted < start + SECONDS
        longest = max(longest, granted - asked)
    results.send((turns, longest))


def crowd(kind: Any, path: str, timeout: float) -> tuple[float, float]:
    context = multiprocessing.get_context("fork")
    reader, writer = context.Pipe(duplex=False)
    arguments = (kind, path, timeout, time.monotonic() + 0.2, writer)
    processes = [context.Process(target=contend, args=arguments) for _ in range(PROCESSES)]
    for process in processes:
        process.start()
    writer.close()
    turns, waits = zip(*(reader.recv() for _ in processes), strict=True)
    for process in processes:
        process.join()
    return sum(turns) / SECONDS, max(waits) * 1e9


def main() -> None:
    path = sys.argv[1]
    alone = [[time_turn(kind(path)) for kind in KINDS] for _ in range(15)]
    print(*map(statistics.median, zip(*alone, strict=True)))
    for timeout in -1, 60:
        rounds = [[crowd(kind, path, timeout) for kind in KINDS] for _ in range(ROUNDS)]
        for figure in range(2):
            print(
                *(
                    statistics.median(run[figure] for run in runs)
                    for runs in zip(*rounds, strict=True)
                )
            )


if __name__ == "__main__":
    main()
