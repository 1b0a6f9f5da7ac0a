"""Processes that write 20-row transactions to one SQLite database in WAL mode, without a pause.

Compares SQLite's own busy timeout with filelock and taketurns in front of it. A wait lasts from
asking for the lock until BEGIN IMMEDIATE returns. The least share is the fewest commits of any
process, over the mean. An error is a transaction that ended with "database is locked".
"""

import argparse
import contextlib
import json
import multiprocessing
import sqlite3
import statistics
import tempfile
import time
from collections.abc import Callable
from multiprocessing.sharedctypes import Synchronized
from multiprocessing.synchronize import Barrier
from pathlib import Path
from typing import NamedTuple

import filelock

import taketurns

ROWS = 20
LOCKS: dict[str, Callable[[Path], contextlib.AbstractContextManager[object]]] = {
    "SQLite's own busy timeout": lambda _: contextlib.nullcontext(),
    "filelock": filelock.FileLock,
    "taketurns": taketurns.Lock,
    "taketurns, patience=0.001": lambda path: taketurns.Lock(path, patience=0.001),
}


class Tally(NamedTuple):
    """What one process did."""

    commits: int
    errors: int
    worst_wait: float
    cpu: float


class Result(NamedTuple):
    commits_per_second: float
    worst_wait_ms: float
    least_share: float
    cpu_us_per_commit: float
    errors: int


def write(
    lock_name: str,
    folder: Path,
    ready: Barrier,
    end: "Synchronized[float]",
    tallies: "multiprocessing.SimpleQueue[Tally]",
) -> None:
    lock = LOCKS[lock_name](folder / "lock")
    database = sqlite3.connect(folder / "db", isolation_level=None)
    database.execute("PRAGMA synchronous = NORMAL")
    rows = [(row, "x" * 50) for row in range(ROWS)]
    commits, errors, worst_wait = 0, 0, 0.0
    ready.wait()
    deadline, cpu = end.value, time.process_time()
    while (asked := time.monotonic()) < deadline:
        with lock:
            try:
                database.execute("BEGIN IMMEDIATE")
            except sqlite3.OperationalError as error:
                if "locked" not in str(error):
                    raise
                errors += 1
                continue
            finally:
                worst_wait = max(worst_wait, time.monotonic() - asked)
            database.executemany("INSERT INTO rows VALUES (?, ?)", rows)
            database.execute("COMMIT")
        commits += 1
    tallies.put(Tally(commits, errors, worst_wait, time.process_time() - cpu))
    # Closing may write a checkpoint, so it waits until everybody has been timed.
    ready.wait()
    database.close()


def measure(lock_name: str, processes: int, seconds: float, directory: str) -> Result:
    context = multiprocessing.get_context("fork")
    end = context.Value("d", 0.0)
    tallies: multiprocessing.SimpleQueue[Tally] = context.SimpleQueue()

    def start() -> None:
        end.value = end.value or time.monotonic() + seconds

    ready = context.Barrier(processes + 1, start, timeout=seconds + 60)
    with tempfile.TemporaryDirectory(dir=directory) as name:
        folder = Path(name)
        with contextlib.closing(sqlite3.connect(folder / "db")) as database:
            database.execute("PRAGMA journal_mode = WAL")
            database.execute("CREATE TABLE rows (number INTEGER, text TEXT)")
        arguments = lock_name, folder, ready, end, tallies
        workers = [context.Process(target=write, args=arguments) for _ in range(processes)]
        for worker in workers:
            worker.start()
        ready.wait()  # They begin.
        ready.wait()  # They have ended.
        done = [tallies.get() for _ in workers]
        for worker in workers:
            worker.join()
        with contextlib.closing(sqlite3.connect(folder / "db")) as database:
            (stored,) = database.execute("SELECT count(*) FROM rows").fetchone()
    commits = sum(tally.commits for tally in done)
    if stored != commits * ROWS:
        raise SystemExit(f"{lock_name}: {commits} commits left {stored} rows")
    return Result(
        commits_per_second=commits / seconds,
        worst_wait_ms=max(tally.worst_wait for tally in done) * 1e3,
        least_share=min(tally.commits for tally in done) * processes / commits,
        cpu_us_per_commit=sum(tally.cpu for tally in done) / commits * 1e6,
        errors=sum(tally.errors for tally in done),
    )


def summarize(rounds: list[Result]) -> Result:
    """The median throughput and CPU, the worst wait and share, and all the errors."""
    return Result(
        statistics.median(result.commits_per_second for result in rounds),
        max(result.worst_wait_ms for result in rounds),
        min(result.least_share for result in rounds),
        statistics.median(result.cpu_us_per_commit for result in rounds),
        sum(result.errors for result in rounds),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--processes", type=int, default=16)
    parser.add_argument("--seconds", type=float, default=3, help="for each lock in each round")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--directory", default="/dev/shm", help="where the database goes")
    parser.add_argument("--json", action="store_true", help="print JSON in place of a table")
    given = parser.parse_args()
    rounds = [
        {name: measure(name, given.processes, given.seconds, given.directory) for name in LOCKS}
        for _ in range(given.rounds)
    ]
    results = {name: summarize([results[name] for results in rounds]) for name in LOCKS}
    if given.json:
        print(json.dumps({name: result._asdict() for name, result in results.items()}))
        return
    own = next(iter(results.values())).commits_per_second
    print("| Lock | Commits a second | Ratio | Worst wait | Least share | CPU a commit | Errors |")
    print("|---|---|---|---|---|---|---|")
    for name, (rate, wait, share, cpu, errors) in results.items():
        speed = f"{rate:,.0f} | {rate / own:.2f}"
        print(f"| {name} | {speed} | {wait:,.0f} ms | {share:.2f} | {cpu:.0f} µs | {errors} |")


if __name__ == "__main__":
    main()
