"""Time and memory."""

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")


def timed(job: Callable[[], T], budget: float = 0.5, repeats: int = 7) -> tuple[T, float]:
    """The job's result and its least time in seconds, repeating it while the budget lasts."""
    times: list[float] = []
    while not times or (sum(times) < budget and len(times) < repeats):
        start = time.perf_counter()
        result = job()
        times.append(time.perf_counter() - start)
    return result, min(times)


def peak_megabytes() -> float:
    """The most memory that this process has held."""
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, ru_maxrss would include the parent's peak
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def isolated(job: Callable[..., T], *args: Any, cap: float) -> T | None:
    """Run job(*args) in a new process. None means that it was stopped after `cap` seconds."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        try:
            return pool.apply_async(job, args).get(cap)
        except multiprocessing.TimeoutError:
            return None
