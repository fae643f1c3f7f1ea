"""Whether a point meets a user's constraints, entry by entry, in whatever units they have."""

from collections.abc import Sequence
from itertools import islice
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality, NonPos
from scipy import special

from pqnm.convex.tape import Tape, Values
from pqnm.support.arrays import Array

# Each side of a constraint may be off by these shares: of its value, and of its terms.
OF_THE_VALUE = 1e-7
OF_THE_TERMS = 1e-8
# A solver leaves an entry that should be 0 at some share of its neighbours. So in those terms, an
# entry of a variable counts as at least this share of the largest.
OF_THE_LARGEST = 0.1


class Constraints:
    """Some constraints, with those that keep each of their atoms inside its domain."""

    def __init__(self, constraints: Sequence[Any]) -> None:
        self._constraints = list(constraints)
        self._tape = _tape_of_sides(self._constraints)
        if self._tape.domain:
            self._constraints += self._tape.domain
            self._tape = _tape_of_sides(self._constraints)

    @np.errstate(all="ignore")  # a side that is not a number fails its test
    def hold(self, variables: Values, share: float = 1.0, is_solved: bool = True) -> bool:
        """With this share of the usual leeway. A point that no solver made has no stray entries."""
        stray = OF_THE_LARGEST * is_solved
        sizes = {key: abs(x) + stray * abs(x).max() for key, x in variables.items()}
        sides = iter(self._tape.values_and_sizes(variables, sizes))
        for constraint in self._constraints:
            own = list(islice(sides, len(constraint.args)))
            values = [value for value, _ in own]
            if isinstance(constraint, Inequality) and (values[0] <= values[1]).all():
                continue  # most hold outright, and need no leeway
            leeways = [share * _leeway(value, size) for value, size in own]
            if not _holds(constraint, values, leeways).all():
                return False
        return True


def _tape_of_sides(constraints: list[Any]) -> Tape:
    return Tape([side for constraint in constraints for side in constraint.args])


def _leeway(value: Array, size: Array) -> Array:
    leeway = OF_THE_VALUE * abs(value) + OF_THE_TERMS * size
    return np.where(leeway < np.inf, leeway, 0)


def _holds(constraint: Any, sides: list[Array], leeways: list[Array]) -> Any:
    """Whether it holds once each side has been moved by its leeway, in its favour."""
    if isinstance(constraint, Inequality):
        return sides[0] - leeways[0] <= sides[1] + leeways[1]
    if isinstance(constraint, Equality):
        return abs(sides[0] - sides[1]) <= leeways[0] + leeways[1]
    if isinstance(constraint, cp.Zero):
        return abs(sides[0]) <= leeways[0]
    if isinstance(constraint, NonPos):
        return sides[0] <= leeways[0]
    if isinstance(constraint, cp.PSD):
        return _is_semidefinite(sides[0], leeways[0])
    raised = [side + leeway for side, leeway in zip(sides, leeways, strict=True)]
    if isinstance(constraint, cp.NonNeg):
        return raised[0] >= 0
    if isinstance(constraint, cp.ExpCone):
        y = np.maximum(sides[1], 0)
        return (raised[1] >= 0) & (sides[0] - leeways[0] <= -special.rel_entr(y, raised[2]))
    shrunk = [np.maximum(abs(side) - gap, 0) for side, gap in zip(sides, leeways, strict=True)]
    if isinstance(constraint, cp.SOC):
        return _norms(shrunk[1], constraint.axis) <= raised[0]
    if type(constraint).__name__ == "RSOC":  # cvxpy has it from 1.10 on
        return _norms(shrunk[2], constraint.axis) <= np.sqrt(2 * raised[0]) * np.sqrt(raised[1])
    if isinstance(constraint, cp.PowCone3D):
        alpha = constraint.alpha.value
        return shrunk[2] <= raised[0] ** alpha * raised[1] ** (1 - alpha)
    if isinstance(constraint, cp.PowConeND):
        powers = raised[0] ** constraint.alpha.value.reshape(raised[0].shape)
        return shrunk[1] <= powers.prod(axis=constraint.axis)
    return np.True_  # the quadratures of entropy have no formula, so only their price counts


def _norms(X: Array, axis: int) -> Array:
    return np.asarray(np.linalg.norm(np.atleast_1d(X), axis=axis if X.ndim == 2 else 0))


def _is_semidefinite(X: Array, leeway: Array) -> Any:
    """It is scaled to a unit diagonal, so that rows in small units count as much as the rest."""
    if not np.isfinite(X).all():
        return np.False_
    X = np.atleast_2d(X)
    leeway = np.broadcast_to(leeway, X.shape)
    hermitian = (X + X.conj().mT) / 2
    diagonal = abs(X.diagonal(0, -1, -2)) + leeway.diagonal(0, -1, -2)
    unit = np.sqrt(np.where(diagonal > 0, diagonal, 1))
    area = unit[..., :, None] * unit[..., None, :]
    shift = (leeway / area).sum(axis=-1)
    shifted = hermitian / area + shift[..., None] * np.eye(X.shape[-1])
    return np.linalg.eigvalsh(shifted)[..., 0] >= 0
