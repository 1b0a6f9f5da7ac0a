"""Print the messages a second through a module's queue. Arguments: MODULE PAIRS BYTES CAPACITY."""

import mmap
import multiprocessing
import sys
import time

import taketurns

WARM_UP = 0.1
RUN = 0.3
#: Words between two consumers' counts, which keeps them on cache lines of their own.
SPACING = 16


def main() -> None:
    pairs, size, capacity = map(int, sys.argv[2:])
    context = multiprocessing.get_context("fork")
    queue: taketurns.Queue[bytes] | multiprocessing.Queue[bytes]
    ours = sys.argv[1] == "taketurns"
    queue = taketurns.Queue(maxsize=capacity) if ours else context.Queue(capacity)
    counts = memoryview(mmap.mmap(-1, 8 * SPACING * pairs)).cast("Q")

    def produce(_: int) -> None:
        message = b"x" * size
        while True:
            queue.put(message)

    def consume(index: int) -> None:
        while len(queue.get()) == size:
            counts[SPACING * index] += 1

    workers = [
        context.Process(target=work, args=(index,), daemon=True)
        for index in range(pairs)
        for work in (produce, consume)
    ]
    for worker in workers:
        worker.start()
    time.sleep(WARM_UP)
    before, began = sum(counts), time.monotonic()
    time.sleep(RUN)
    print((sum(counts) - before) / (time.monotonic() - began))
    for worker in workers:
        worker.kill()
        worker.join()


if __name__ == "__main__":
    main()
