"""Raises an exception at each bytecode of an operation in turn, as a signal handler might."""

import dis
import itertools
import os
import sys

import taketurns

PACKAGE = os.path.dirname(taketurns.__file__)
#: Functions outside the package that it calls, and that are interrupted too.
CALLED = {"current_task", "__setstate__"}


class Interrupt(BaseException):
    """As `KeyboardInterrupt`."""


class Alarm(Exception):
    """As the `TimeoutError` of a handler for `SIGALRM`."""


class Interruption:
    """A block in which this thread raises `error` at bytecode number `step` of the package.

    It swallows the exception but keeps it, and with it the variables of every frame that it left.
    """

    def __init__(self, step, error):
        self.steps_left, self.error = step, error
        #: The function and the name of the bytecode, once it has raised.
        self.place = None
        #: Whether that was the last bytecode before the test's own code would have had the result.
        self.was_returning = False

    def __enter__(self):
        # Python 3.12 reports bytecodes only if some frame has asked for them beforehand.
        sys._getframe().f_trace_opcodes = True
        sys.settrace(self._call)

    def __exit__(self, kind, error, traceback):
        sys.settrace(None)
        return error is self.error

    def _call(self, frame, *_):
        if _is_ours(frame) or frame.f_code.co_name in CALLED:
            frame.f_trace_opcodes = True
            return self._step
        return None

    def _step(self, frame, event, _):
        if event == "opcode" and self.place is None:
            if self.steps_left == 0:
                bytecode = dis.opname[frame.f_code.co_code[frame.f_lasti]]
                self.place = frame.f_code.co_name, bytecode
                self.was_returning = bytecode in {"RETURN_VALUE", "END_SEND"} and not (
                    _is_ours(frame.f_back) or frame.f_code.co_name in CALLED
                )
                raise self.error
            self.steps_left -= 1
        return self._step


def _is_ours(frame):
    return frame.f_code.co_filename.startswith(PACKAGE)


def everywhere(kind):
    """Interruptions at the first bytecode, the second and so on, until one is not reached.

    Run the operation once in each, and check afterwards what it has left behind.
    """
    for step in itertools.count():
        yield (interruption := Interruption(step, kind()))
        if interruption.place is None:
            return
