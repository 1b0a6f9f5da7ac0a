"""Print the nanoseconds that a free grant and an addition take, ours before its peers'."""

import multiprocessing
import statistics
import sys
import time
from collections.abc import Callable

import pyrate_limiter as pyrate

import taketurns

ROUNDS = 15
MOST = 1_000_000_000

Loop = Callable[[int], None]


def our_grants() -> Loop:
    limit = taketurns.RateLimiter(sys.argv[1], f"{MOST}/s", burst=MOST)

    def loop(count: int) -> None:
        for _ in range(count):
            limit.acquire()

    return loop


def their_grants(bucket: pyrate.AbstractBucket) -> Loop:
    limiter = pyrate.Limiter(bucket)

    def loop(count: int) -> None:
        for _ in range(count):
            assert limiter.try_acquire()
        # Two of the buckets keep a log, and would get slower as it grew.
        bucket.flush()

    return loop


def our_additions() -> Loop:
    counter = taketurns.Counter(sys.argv[1] + ".count")

    def loop(count: int) -> None:
        for _ in range(count):
            counter.add(1)

    return loop


def their_additions() -> Loop:
    value = multiprocessing.Value("q", 0)

    def loop(count: int) -> None:
        for _ in range(count):
            with value.get_lock():
                value.value += 1

    return loop


def main() -> None:
    multiprocessing.set_start_method("fork")
    rates = [pyrate.Rate(1_000_000, pyrate.Duration.SECOND)]
    buckets = [
        pyrate.MultiprocessBucket.init(rates),
        pyrate.StateBucket(rates, store=pyrate.MultiprocessStateStore.init()),
        pyrate.SQLiteBucket.init_from_file(rates, db_path=sys.argv[1] + ".db", use_file_lock=True),
    ]
    loops = [
        (our_grants(), 50_000),
        *((their_grants(bucket), 200) for bucket in buckets),
        (our_additions(), 50_000),
        (their_additions(), 20_000),
    ]
    samples: list[list[float]] = [[] for _ in loops]
    for _ in range(ROUNDS):
        for (loop, count), times in zip(loops, samples, strict=True):
            began = time.perf_counter_ns()
            loop(count)
            times.append((time.perf_counter_ns() - began) / count)
    print(*map(statistics.median, samples))


if __name__ == "__main__":
    main()
