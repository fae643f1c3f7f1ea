"""What the users' functions have returned during one solve, so that no point costs two calls.

A cache lasts no longer than its solve, since a function may change between solves.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from pqnm.support.arrays import Array

CAPACITY = 10**7  # numbers in each of two generations of points: 80 MB
BOOKKEEPING = 50  # what a point costs besides its own numbers
PAID = "paid"

Entry = dict[Any, Any]  # what is known at one point


class OutOfTime(Exception):
    """The deadline has passed, or the calls are used up, so no further call was made."""


class Cache:
    def __init__(self, seconds: float | None = None, max_evals: int | None = None) -> None:
        self.seconds = seconds
        self.max_evals = max_evals
        self.n_evals = 0  # the points at which some function has been called
        self.is_spent = False  # whether `max_evals` has stopped a call
        self.is_closed = False  # if so, what is not known counts as NaN
        self.count: Callable[[int], None] = lambda n_evals: None
        self.deadline = None if seconds is None else time.monotonic() + seconds
        self.strict = False  # whether calls are refused after the deadline
        self._new: dict[bytes, Entry] = {}
        self._old: dict[bytes, Entry] = {}
        self._size = 0
        self._last: tuple[Any, list[Entry]] = None, []  # each objective asks for the same points

    def entries(self, X: Array) -> list[Entry]:
        """The entry of each row of X."""
        asked = len(X), X.tobytes()
        last_asked, last_found = self._last
        if asked == last_asked:
            return last_found
        if self._size > CAPACITY:
            self._old = self._new
            self._new = {}
            self._size = 0
        new = self._new
        before = len(new)
        found = []
        for x in X + 0.0:  # adding 0 turns −0 into 0
            key = x.tobytes()
            if key not in new:
                new[key] = self._old.get(key, {})
            found.append(new[key])
        self._size += (len(new) - before) * (X.shape[1] + BOOKKEEPING)
        self._last = asked, found
        return found

    def store(self, entry: Entry, key: Any, result: Any) -> None:
        entry[key] = result
        self._size += getattr(result, "size", 1)

    def pay(self, entry: Entry) -> None:
        """Before a function is called at a point. All functions there count as one evaluation."""
        if self.strict and self.expired():
            raise OutOfTime
        if PAID not in entry:
            if self.calls_left() == 0:
                self.is_spent = True
                raise OutOfTime
            entry[PAID] = True
            self.n_evals += 1
            self.count(self.n_evals)

    def pay_for(self, x: Array) -> None:
        self.pay(self.entries(x[None])[0])

    def calls_left(self) -> float:
        return np.inf if self.max_evals is None else self.max_evals - self.n_evals

    def points(self, n: int) -> Array:
        """Those that have been paid for, as far as the cache still holds them."""
        known = self._old | self._new
        places = [place for place, entry in known.items() if PAID in entry and len(place) == 8 * n]
        return np.frombuffer(b"".join(places)).reshape(-1, n).copy()

    @contextmanager
    def closed(self) -> Iterator[None]:
        """Within this, no function is called."""
        self.is_closed = True
        try:
            yield
        finally:
            self.is_closed = False

    def expired(self) -> bool:
        if self.is_spent:
            return True
        return self.deadline is not None and time.monotonic() > self.deadline

    def reason(self) -> str:
        """Why it has expired."""
        if self.is_spent:
            return f"The calls ran out, at max_evals = {self.max_evals}."
        return f"The time ran out, at max_time = {self.seconds:g} seconds."

    def check_the_time(self) -> None:
        if self.expired():
            raise OutOfTime

    def seconds_left(self) -> float:
        """What a solver may spend. Off the clock, there is no limit."""
        if self.deadline is None or not self.strict:
            return np.inf
        self.check_the_time()
        return max(self.deadline - time.monotonic(), 0)

    @contextmanager
    def on_the_clock(self) -> Iterator[None]:
        """Within this, a call after the deadline raises `OutOfTime`."""
        before = self.strict
        self.strict = self.deadline is not None
        try:
            yield
        finally:
            self.strict = before


_OPEN: ContextVar[Cache | None] = ContextVar("cache", default=None)


def current() -> Cache:
    """The open cache, or else a new one."""
    return _OPEN.get() or Cache()


class opened:
    """Within this, a cache is that of the present thread. A class is quicker than a generator."""

    def __init__(self, cache: Cache | None) -> None:
        self.cache = cache

    def __enter__(self) -> None:
        self._token = _OPEN.set(self.cache)

    def __exit__(self, *_: object) -> None:
        _OPEN.reset(self._token)
