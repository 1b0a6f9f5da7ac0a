"""Print the median nanoseconds of `with lock:` for taketurns, then for multiprocessing."""

import multiprocessing
import statistics
import sys
import timeit

import taketurns

TURNS = 50_000


def time_turn(lock: object) -> float:
    return timeit.timeit("with lock: pass", globals={"lock": lock}, number=TURNS) / TURNS * 1e9


def main() -> None:
    locks = (taketurns.Lock(sys.argv[1]), multiprocessing.Lock())
    rounds = [[time_turn(lock) for lock in locks] for _ in range(31)]
    print(*(statistics.median(times) for times in zip(*rounds, strict=True)))


if __name__ == "__main__":
    main()
