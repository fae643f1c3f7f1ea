"""Feasible points for the descent to set out from."""

import numpy as np

from pqnm.model.instance import Instance
from pqnm.model.oracle import Oracle
from pqnm.run.start import checked_start
from pqnm.subproblem.projection import projected
from pqnm.support.arrays import Array

# Where the centre is outside a domain: how far random points spread, and whether only upwards.
SPREADS = ((1, False), (1, True), (0.1, True), (10, True), (1e-3, False))
TRIES = 10  # at each spread


def first_start(problem: Instance, x0: Array | None, rng: np.random.Generator) -> Array:
    """x0; or a central point, if everything is finite there; or else a random one."""
    if x0 is not None:
        return checked_start(problem, x0, "the start x0").x
    is_boxed = np.isfinite(problem.box).all(axis=0)
    middle = np.where(is_boxed, problem.box, 0).mean(axis=0)
    centre, _ = projected(problem, problem.region.clip(0 * middle) if problem.convex else middle)
    if _is_finite_at(problem, centre):
        return centre
    for spread, is_upwards in SPREADS:
        reach = spread * np.maximum(abs(centre), 1)
        for x in anywhere(problem, centre, reach, TRIES, rng, is_upwards):
            if _is_finite_at(problem, x):
                return x
    raise ValueError(
        "No point was found where every objective and gradient is finite. "
        "Give one as x0, or state the domain with subject_to."
    )


@np.errstate(all="ignore")  # that is the question
def _is_finite_at(problem: Instance, x: Array) -> bool:
    oracle = Oracle(problem)
    if not np.isfinite(oracle.values(x)).all():
        return False
    return bool(np.isfinite(oracle.gradients(x, list(range(problem.m)))).all())


def anywhere(
    problem: Instance,
    centre: Array,
    reach: Array,
    count: int,
    rng: np.random.Generator,
    is_upwards: bool = False,
) -> Array:
    """All over the bounds; and where there are none, about `reach` from the centre."""
    noise = rng.standard_normal((count, problem.n)) * reach
    around = centre + problem.inwards(centre, abs(noise) if is_upwards else noise)
    is_boxed = np.isfinite(problem.box).all(axis=0)
    lower, upper = np.where(is_boxed, problem.box, 0)
    within = lower + (upper - lower) * _strata(count, problem.n, rng)
    return _feasible(problem, np.where(is_boxed, within, around))


def near(problem: Instance, X: Array, reach: Array, count: int, rng: np.random.Generator) -> Array:
    """About `reach` from some row of X."""
    return _feasible(
        problem, rng.choice(X, count) + rng.standard_normal((count, problem.n)) * reach
    )


def beyond(problem: Instance, X: Array, count: int, rng: np.random.Generator) -> Array:
    """On the lines through pairs of rows, at most their distance past the second."""
    first = rng.integers(len(X), size=count)
    second = (first + rng.integers(1, len(X), count)) % len(X)
    shares = _strata(count, 1, rng) ** 2
    return _feasible(problem, X[second] + shares * (X[second] - X[first]))


def _feasible(problem: Instance, X: Array) -> Array:
    return np.array([projected(problem, x)[0] for x in X])


def _strata(count: int, n: int, rng: np.random.Generator) -> Array:
    """A Latin hypercube: each column has one number in each of `count` parts of (0, 1)."""
    order = rng.permuted(np.tile(np.arange(count), (n, 1)), axis=1).T
    return np.asarray((order + rng.random((count, n))) / count)
