"""Run the kernel as plain Python while that is quick, and compiled from then on.

Both give the same bits, so a result does not depend on when the change comes.
"""

import hashlib
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

from pqnm.support.progress import screen

Function = TypeVar("Function", bound=Callable[..., Any])

NOTICE = "pqnm is compiling its kernel. This takes about half a minute, once."
INTERPRET_SECONDS = 1.5  # this much plain Python costs little beside a compile
INTERPRET_OPERATIONS = 10**5  # a single call with more may take longer than that


def part(function: Function) -> Function:
    """A function that only the kernel calls."""
    return cast(Function, register_jitable(error_model="numpy")(function))


def sources() -> str:
    """A hash of all that the machine code depends on. By itself, numba watches only one file."""
    files = sorted(Path(__file__).parent.glob("*.py"))
    facts = [(path.read_bytes(), path.stat().st_mtime) for path in files]
    return hashlib.sha256(repr([facts, sys.version, numba.__version__]).encode()).hexdigest()[:16]


class Entry:
    """The function that Python calls. `example` gives arguments of the types that it takes."""

    def __init__(self, function: Callable[..., Any], example: Callable[[], Any]) -> None:
        self.is_compiled = False
        self._function = function
        self._example = example
        self._seconds = 0.0  # spent in plain Python
        self._lock = threading.Lock()

    def __call__(self, operations: int, *arguments: Any) -> Any:
        if self.is_compiled:
            return self._dispatcher(*arguments)
        is_quick = operations < INTERPRET_OPERATIONS and self._seconds < INTERPRET_SECONDS
        if not is_quick or self._is_on_disk:
            self.compile()
            return self._dispatcher(*arguments)
        began = time.thread_time()
        with np.errstate(all="ignore"):  # as in compiled code, where 1 / 0 is inf
            result = self._function(*arguments)
        self._seconds += time.thread_time() - began
        return result

    def compile(self) -> None:
        """Or load it from numba's cache."""
        with self._lock:
            if self.is_compiled:
                return
            if not self._is_on_disk and (file := screen()):
                from tqdm import tqdm

                tqdm.write(NOTICE, file=file)  # above a progress bar, if there is one
            self._dispatcher(*self._example())
            self.is_compiled = True
            if self._receipt is not None:
                with suppress(OSError):
                    self._receipt.touch()

    @cached_property
    def _dispatcher(self) -> Any:
        dispatcher = numba.njit(error_model="numpy", nogil=True)(self._function)
        with suppress(RuntimeError):  # numba finds no folder that it may write to
            dispatcher.enable_caching()
        return dispatcher

    @cached_property
    def _receipt(self) -> Path | None:
        """An empty file beside numba's own, which says that they hold this very kernel."""
        folder = self._dispatcher.stats.cache_path
        return folder and Path(folder) / f"compiled-{sources()}"

    @cached_property
    def _is_on_disk(self) -> bool:
        return self._receipt is not None and self._receipt.exists()
