"""Hand tasks to joblib's workers, which keep to the caller's deadline."""

import time
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

from pqnm.support import evaluations


class Workers:
    def __init__(self, n_jobs: int | None) -> None:
        self.n_jobs = n_jobs

    @cached_property
    def count(self) -> int:
        if self.n_jobs == 1:
            return 1
        import joblib

        return int(joblib.effective_n_jobs(self.n_jobs))

    def map(self, function: Callable[..., Any], tasks: Iterable[tuple[Any, ...]]) -> Iterable[Any]:
        """function(*task) for each task, in order."""
        import joblib

        deadline = evaluations.current().deadline
        until = None
        if deadline is not None:
            until = deadline - time.monotonic() + time.time()  # machines share this clock
        lazy = joblib.parallel.get_active_backend()[0].supports_return_generator
        kind = "generator" if lazy else "list"
        run = joblib.Parallel(self.n_jobs, return_as=kind, max_nbytes=None)
        return run(joblib.delayed(_timed)(until, function, *task) for task in tasks)


def _timed(until: float | None, function: Callable[..., Any], *task: Any) -> Any:
    seconds = None if until is None else until - time.time()
    with evaluations.opened(evaluations.Cache(seconds)):
        return function(*task)
