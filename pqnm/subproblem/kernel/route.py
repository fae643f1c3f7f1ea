"""Call the kernel from Python."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pqnm.subproblem.kernel import jit
from pqnm.subproblem.kernel.borrowed import borrow
from pqnm.subproblem.kernel.loops import dot
from pqnm.subproblem.kernel.outer import EXACT, FAILED, Minimax, solve
from pqnm.subproblem.kernel.table import Table, empty_table
from pqnm.subproblem.kernel.work import Work, workspace
from pqnm.subproblem.question import Step, Subproblem
from pqnm.support.arrays import Array

Arrays = tuple[Array, ...]


def _entry_for(sources: str) -> Callable[..., Any]:
    """numba's cache tells functions apart by what they close over."""

    # Plain tuples, because numba is slow to take named ones from Python.
    def entry(given: Arrays, omega: float, length: float, table: Arrays, work: Arrays) -> Any:
        assert len(sources)
        x, G, B, mix, offset, multipliers = borrow(given)
        T = Table(*borrow(table))
        W = Work(*borrow(work))
        quality = solve(Minimax(G, B, mix, offset, omega), T, W, x, length, multipliers)
        theta = -np.inf
        for a in range(len(W.v)):
            theta = max(theta, W.v[a])
        return quality, theta, dot(multipliers, W.v, len(W.v)), dot(W.move, W.move, len(x))

    return entry


def _example() -> tuple[Any, ...]:
    given = tuple(np.zeros((1,) * axes) for axes in (1, 2, 3, 2, 1))
    return (*given, np.ones(1)), 1.0, 1.0, (*empty_table(1, 1),), (*workspace(1, 1, 1, 1, False),)


KERNEL = jit.Entry(_entry_for(jit.sources()), _example)


class CompiledRoute:
    name = "compiled"

    def __init__(self, table: Table) -> None:
        self.table = table
        self._arrays = tuple(table)
        self._workspaces: dict[tuple[int, bool], tuple[Work, Arrays]] = {}

    def rescaled(self, unit: Array, scale: Array) -> "CompiledRoute":
        route = CompiledRoute(self.table.rescaled(unit, scale))
        route._workspaces = self._workspaces
        return route

    def solve(self, subproblem: Subproblem) -> Step | None:
        return self.solve_and_show(subproblem)[0]

    def solve_and_show(self, subproblem: Subproblem) -> tuple[Step | None, Work]:
        """With the workspace, which shows the piece or the knot that each row has come to."""
        x, G, B, _, omega, mix, offset, guess, length = subproblem
        m, n = G.shape
        n_rows = len(self.table.K)
        shape = len(mix), B.shape[-1] > 1
        if shape not in self._workspaces:
            work = workspace(n, n + n_rows, m, *shape)
            self._workspaces[shape] = work, tuple(work)
        work, arrays = self._workspaces[shape]

        multipliers = guess.copy()
        given = tuple(map(_plain, (x, G, B, mix, offset, multipliers)))
        operations = m * n * (B.shape[-1] + n_rows + 1) ** 2
        found = KERNEL(operations, given, float(omega), float(length), self._arrays, arrays)
        quality, theta, mean, squared_length = found
        if quality == FAILED or not abs(theta) < np.inf:
            return None, work

        # θ exceeds Lemma 7's bound only by the cost of moving x back onto a row that it left.
        is_exact = quality == EXACT
        bound = min(theta, -omega * squared_length) if is_exact else theta
        gain = -mean - omega / 2 * squared_length
        d = work.move[:n].copy()
        return Step(d, bound, theta - bound, gain, work.dh.copy(), multipliers, is_exact), work


def _plain(array: Array) -> Array:
    """numba would compile again for an array that is read-only, or not in C's order."""
    return array if array.flags.carray else np.array(array, order="C")
