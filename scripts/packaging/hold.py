"""A program for exclusion.py. Usage: hold.py GATE"""

import signal
import sys

import taketurns

with (lock := taketurns.Lock(sys.argv[1])):
    print("recovered" if lock.recovered else "clean", flush=True)
    sys.stdin.readline()
    signal.raise_signal(signal.SIGKILL)
