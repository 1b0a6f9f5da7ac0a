"""Run shell commands on free GPUs, beside any other program that uses the gate `gpus`.

    python gpu_picker.py 4  2:'python train.py'  1:'python evaluate.py'  4:'python sweep.py'

The first argument is how many GPUs the machine has, and each other says how many a command needs.
"""

import asyncio
import contextlib
import os
import signal
import sys

import taketurns


async def run(gpus: taketurns.Semaphore, count: int, command: str) -> int:
    """Wait for `count` GPUs, run `command` on them, and return its status."""
    async with gpus.turn(permits=count, slots=True) as turn:
        environment = {**os.environ, "CUDA_VISIBLE_DEVICES": ",".join(map(str, turn.slots))}
        job = await asyncio.create_subprocess_shell(
            command, env=environment, start_new_session=True
        )
        try:
            return await job.wait()
        except asyncio.CancelledError:
            # The GPUs go to the next job at the end of the block, so this one must be ended first.
            with contextlib.suppress(ProcessLookupError):
                os.killpg(job.pid, signal.SIGKILL)
            await job.wait()
            raise


async def main(total: str, *jobs: str) -> bool:
    gpus = taketurns.Semaphore("gpus", int(total))
    requests = (job.split(":", 1) for job in jobs)
    statuses = await asyncio.gather(*(run(gpus, int(count), it) for count, it in requests))
    return not any(statuses)


if __name__ == "__main__":
    sys.exit(0 if asyncio.run(main(*sys.argv[1:])) else 1)
