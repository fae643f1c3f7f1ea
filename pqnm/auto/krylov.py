"""Where the Hessians are too dear: the curvature along Newton's step, by conjugate gradients."""

import numpy as np

from pqnm.subproblem.objectives import Point
from pqnm.subproblem.question import Step
from pqnm.support.arrays import EPS, Array, generic_direction

CG_STEPS = 50
CG_RESIDUAL = 1e-4  # of the first: with no more left, no flatter valley is looked for


def curvature_along_the_valley(at: Point, last: Step | None) -> Array:
    """For each objective, the multiple of I that has this curvature, as (m, 1, 1)."""
    objectives = at.objectives
    ones = np.ones((len(at.F), 1, 1))
    downhill = objectives.direction(at, ones, EPS, last)
    if downhill is None:
        return 0 * ones
    weights = downhill.multipliers @ objectives.goal.mix
    residual = downhill.d if downhill.d.any() else generic_direction(len(at.x))
    residual = residual / np.linalg.norm(residual)
    is_moving = residual != 0

    way = residual
    step = np.zeros(len(at.x))
    H_step = np.zeros_like(at.G)
    for _ in range(CG_STEPS):
        H_way = _hessians_times(at, way)
        product = weights @ H_way * is_moving
        if not way @ product > 0:
            return 0 * ones
        before = residual @ residual
        length = before / (way @ product)
        step += length * way
        H_step += length * H_way
        residual = residual - length * product
        if np.linalg.norm(residual) < CG_RESIDUAL:
            break
        way = residual + (residual @ residual) / before * way
    return np.asarray(abs(H_step @ step)[:, None, None] / (step @ step))


def _hessians_times(at: Point, way: Array) -> Array:
    """By a difference of gradients, over a move that is long beside the rounding of x."""
    length = max(np.sqrt(EPS) * np.linalg.norm(at.x), EPS**0.25) / np.linalg.norm(way)
    change = at.objectives.point(at.x + length * way).G - at.G
    return np.asarray(np.nan_to_num(change / length, posinf=0, neginf=0))
