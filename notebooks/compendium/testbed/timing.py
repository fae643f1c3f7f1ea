"""CPU time, which other work on the machine changes less than it does the clock."""

import time
from collections.abc import Callable
from typing import TypeVar

from pqnm.subproblem.kernel.route import KERNEL

T = TypeVar("T")


def load_kernel() -> None:
    """Without this, the first jobs of a process would run uncompiled."""
    KERNEL.compile()


def timed(job: Callable[[], T], budget: float = 0.5, repeats: int = 7) -> tuple[T, float]:
    """The job's result and its least CPU time in seconds, repeating it while the budget lasts."""
    times: list[float] = []
    while not times or (sum(times) < budget and len(times) < repeats):
        start = time.process_time()
        result = job()
        times.append(time.process_time() - start)
    return result, min(times)
