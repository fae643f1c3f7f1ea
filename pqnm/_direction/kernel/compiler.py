"""Compile the kernel in another process, which can be stopped, and load what that has cached."""

import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numba

from pqnm._base import evaluations
from pqnm._base.progress import screen
from pqnm._direction.kernel import cache

NOTICE = "pqnm is compiling its kernel. This takes about half a minute, once."
OPTIONS: dict[str, Any] = {"error_model": "numpy", "nogil": True}

SIGNATURES: dict[Callable[..., Any], str] = {}  # of every entry
compiled: dict[Callable[..., Any], Any] = {}  # empty, or else complete
_process: subprocess.Popen[bytes] | None = None
_lock = threading.Lock()


def is_busy() -> bool:
    """Start the compiler if it has never run, and tell whether it is still at work."""
    with _lock:
        return (_process or _start()).poll() is None


def load(seconds: float | None = None) -> None:
    """Fill `compiled`. If that takes too long, the compiler goes on alone, for the next call."""
    if not cache.read():
        with _lock:
            process = _process if _process and _process.poll() is None else _start()
        try:
            process.wait(seconds)
        except subprocess.TimeoutExpired:
            raise evaluations.OutOfTime from None
        except KeyboardInterrupt:
            process.kill()
            process.wait()
            raise
    # If the other process has failed, numba compiles here, and so shows what went wrong.
    with _lock:
        try:
            with _numba_folder(cache.read()):
                compiled.update(compiled or _compile(cached=True))
        except OSError:  # not even a temporary folder can be written
            compiled.update(compiled or _compile(cached=False))


def save() -> None:
    """The other process's job."""
    with _numba_folder({}) as folder:
        _compile(cached=True)
        cache.write({path.name: path.read_bytes() for path in folder.iterdir()})


def _compile(cached: bool) -> dict[Callable[..., Any], Any]:
    return {f: numba.njit(types, cache=cached, **OPTIONS)(f) for f, types in SIGNATURES.items()}


@contextmanager
def _numba_folder(files: dict[str, bytes]) -> Iterator[Path]:
    """Within this, numba's cache for the kernel is a temporary folder with these files."""
    config: Any = numba.config
    with tempfile.TemporaryDirectory(prefix="pqnm") as temporary:
        usual, config.CACHE_DIR = config.CACHE_DIR, temporary
        try:
            numba.njit(save, cache=True)  # only makes the subfolder for this package
            folder = next(Path(temporary).iterdir(), Path(temporary))
            for name, content in files.items():
                (folder / name).write_bytes(content)
            yield folder
        finally:
            config.CACHE_DIR = usual


def _start() -> subprocess.Popen[bytes]:
    global _process
    if file := screen():
        from tqdm import tqdm

        tqdm.write(NOTICE, file=file)  # above a progress bar, if there is one
    _process = subprocess.Popen(
        [sys.executable, "-P", "-c", f"from {__name__} import save; save()"],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    return _process
