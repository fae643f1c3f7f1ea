"""Run the kernel as plain Python while that is quick, and compiled from then on.

Both give the same bits, so a result does not depend on when the change comes.
"""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache as once
from threading import TIMEOUT_MAX
from typing import Any, TypeVar, cast

import numpy as np
from numba.extending import register_jitable

from pqnm._base import evaluations
from pqnm._base.arrays import Array
from pqnm._direction.kernel import cache, compiler

Function = TypeVar("Function", bound=Callable[..., Any])

INTERPRET_SECONDS = 1.5  # this much plain Python costs little beside a compile
INTERPRET_SIZE = 200_000  # with more numbers, a single loop over them may take too long
GRACE_SECONDS = 0.5  # a call may last this long even when time is up, so that a run can be closed


def part(function: Function) -> Function:
    """A function that only the kernel calls."""
    return cast(Function, register_jitable(error_model="numpy")(function))


def entry(signature: str) -> Callable[[Callable[..., Any]], "Entry"]:
    """A function that Python calls. With its types fixed, no later call has to compile."""
    return lambda function: Entry(function, signature)


def plain(array: Array) -> Array:
    """The array, or a copy of it, of the kind that an entry takes: writable floats in C's order."""
    fits = array.flags.carray and array.dtype == float
    return array if fits else np.array(array, float, order="C")


class Entry:
    spent = 0.0  # seconds of plain Python, by all entries

    def __init__(self, function: Callable[..., Any], signature: str) -> None:
        self.function = function
        compiler.SIGNATURES[function] = signature

    def __call__(self, *arguments: Any) -> Any:
        if not compiler.compiled:
            if _should_interpret(arguments):
                return self._interpret(*arguments)
            compiler.load(_seconds_left())
        return compiler.compiled[self.function](*arguments)

    def call_stoppable(self, arguments: tuple[Any, ...], stop: Array, brief: bool) -> None:
        """For a function that gives up once stop[0] is set, and can then be called again."""
        if not compiler.compiled:
            seconds = min(INTERPRET_SECONDS, _seconds_left() or INTERPRET_SECONDS)
            if _should_interpret(arguments) and _ends(self._interpret, arguments, stop, seconds):
                return
            compiler.load(_seconds_left())
        if brief:
            stop[0] = False
            self(*arguments)
        elif not _ends(self, arguments, stop, _seconds_left()):
            raise evaluations.OutOfTime

    def _interpret(self, *arguments: Any) -> Any:
        start = time.thread_time()
        with np.errstate(all="ignore"):  # as in compiled code, where 1 / 0 is inf
            result = self.function(*arguments)
        Entry.spent += time.thread_time() - start
        return result


def _should_interpret(arguments: tuple[Any, ...]) -> bool:
    if _cached_at_first() or _size(arguments) > INTERPRET_SIZE:
        return False
    # With a deadline, slow progress is better than waiting for the compiler.
    return Entry.spent < INTERPRET_SECONDS or (_seconds_left() is not None and compiler.is_busy())


def _ends(function: Any, arguments: tuple[Any, ...], stop: Array, seconds: float | None) -> bool:
    """Whether a call ends in time. It gets a thread, since compiled code cannot see Ctrl-C."""
    stop[0] = False
    with ThreadPoolExecutor(1) as pool:
        try:
            call = pool.submit(function, *arguments)
            in_time = bool(wait([call], seconds).done)
        finally:
            stop[0] = True
    call.result()  # raises what the call raised
    return in_time


def _seconds_left() -> float | None:
    if (deadline := evaluations.current().deadline) is None:
        return None
    return min(max(deadline - time.monotonic(), GRACE_SECONDS), TIMEOUT_MAX)


def _size(value: Any) -> int:
    return sum(map(_size, value)) if isinstance(value, tuple) else int(np.size(value))


@once
def _cached_at_first() -> bool:
    return bool(cache.read())
