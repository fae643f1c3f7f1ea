"""Call the kernel from Python, on a batch of subproblems."""

from collections.abc import Iterable, Sequence

import numpy as np

from pqnm._base.arrays import Array, dots
from pqnm._base.quality import EXACT
from pqnm._direction.kernel import data
from pqnm._direction.kernel.borrowed import borrow
from pqnm._direction.kernel.data import Table
from pqnm._direction.kernel.jit import entry, plain
from pqnm._direction.kernel.outer import Subproblem, solve
from pqnm._direction.kernel.work import Work, workspace
from pqnm._direction.model import Models, Steps
from pqnm._forms.region import Kinks, Region

Arrays = tuple[Array, ...]
INPUTS = ("x", "G", "B", "mix", "offset", "omega", "lam", "length", "unit")
LONG_CALL = 10**6  # operations; a call with more may last long enough to need stopping


def _tuple(kinds: Iterable[tuple[str, int]]) -> str:
    """numba's name for a tuple of arrays, each with its type and its number of axes."""
    return "Tuple((" + "".join(f"{name}[{':, ' * (axes - 1)}::1], " for name, axes in kinds) + "))"


_SIGNATURE = ", ".join(
    [
        _tuple(("f8", axes) for axes in (2, 3, 4, 3, 2, 1, 2, 1, 2)),
        _tuple([("f8", 2), ("f8", 1), ("f8", 2), ("f8", 2), ("i8", 1)]),
        _tuple([("f8", 2), ("f8", 2), ("f8", 3), ("i8", 1), ("i8", 1)]),
        _tuple((a.dtype.str[1:], a.ndim) for a in workspace(1, 1, 1, 1, True)),
    ]
)


# Plain tuples, because numba is slow to take named ones from Python.
@entry(_SIGNATURE)
def _solve_all(models: Arrays, steps: Arrays, tables: Arrays, work: Arrays) -> None:
    x, G, B, mix, offset, omega, guess, length, unit = borrow(models)
    d, theta, dh, lam, quality = borrow(steps)
    T, W = Table(*borrow(tables)), Work(*borrow(work))
    for k in range(len(x)):
        if W.stop[0]:
            return
        for a in range(len(W.v)):
            lam[k, a] = guess[k, a]
        S = Subproblem(G[k], B[k if len(B) > 1 else 0], mix[k], offset[k], omega[k])
        quality[k] = solve(S, T, W, x[k], unit[k], length[k], lam[k])
        theta[k] = -np.inf
        for a in range(len(W.v)):
            theta[k] = max(theta[k], W.v[a])
        for j in range(d.shape[1]):
            d[k, j] = W.move[j]
        for i in range(len(W.dh)):
            dh[k, i] = W.dh[i]


class CompiledRoute:
    name = "compiled"
    augmentation, coarse = 1e-8, False

    def __init__(self, region: Region, kinks: Sequence[Kinks | None]) -> None:
        self.table = data.table(region, kinks)
        self._spaces: dict[tuple[int, bool], Work] = {}

    def solve(self, models: Models) -> Steps:
        (k, m, n), terms = models.G.shape, models.mix.shape[1]
        rows, side = len(self.table.knots), models.B.shape[-1]
        if (shape := (terms, side > 1)) not in self._spaces:
            self._spaces[shape] = workspace(n, rows, m, *shape)
        work = self._spaces[shape]
        d, theta, dh = np.empty((k, n)), np.empty(k), np.empty((k, m))
        results = d, theta, dh, np.empty((k, terms)), np.empty(k, np.int64)
        inputs = tuple(plain(getattr(models, name)) for name in INPUTS)
        arguments = inputs, results, (*self.table,), (*work,)
        operations = k * m * n * (side + rows - n) * (1 + rows - n)
        _solve_all.call_stoppable(arguments, work.stop, operations < LONG_CALL)
        # θ exceeds its bound only by the cost of moving x back onto a row that it drifted off.
        y = d / models.unit
        bound = np.where(results[-1] == EXACT, -models.omega * dots(y, y), theta)
        theta_bound = np.minimum(theta, bound)
        return Steps(*results, error=theta - theta_bound, theta_bound=theta_bound)
