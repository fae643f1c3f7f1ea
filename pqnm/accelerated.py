"""Tanabe, Fukuda and Yamashita's accelerated method (arXiv 2202.10994), with ω as their ℓ.

It solves (8) with B = 0 at an extrapolated point y, with term i offset by F_i(y) − F_i(x).
"""

import numpy as np

from pqnm.algorithm import Run, Settings
from pqnm.methods import SHORTEST_STEP, Armijo, Method
from pqnm.subproblem.objectives import Point
from pqnm.subproblem.question import Step
from pqnm.support.arrays import Array, norm

RELAXATION = 0.9  # of ω after each step, where it adapts


class Accelerated(Method):
    """The method "apg". It has a loop of its own."""


def accelerate(start: Point, settings: Settings, adapts: bool) -> Run:
    """As `descend`. Unless it `adapts`, it is exactly the published method.

    Otherwise ω may also fall, and the momentum is dropped once it points uphill (O'Donoghue and
    Candès 2015).
    """
    objectives = start.objectives
    B = np.zeros((len(start.F), 1, 1))
    backtracks = isinstance(settings.step_rule, Armijo)
    omega = settings.omega
    before = here = start
    t = 0.0
    last = None
    for k in range(settings.max_iter + 1):
        direction = objectives.direction(here, B, omega, last)
        if direction is None:
            return Run(here, "subproblem_failed", last)
        if settings.is_small(direction):
            return Run(here, "converged", direction)
        if k == settings.max_iter:
            break

        next_t = np.sqrt(t**2 + 0.25) + 0.5
        push = max(t - 1, 0) / next_t * (here.x - before.x)
        y = objectives.point(here.x + push, may_leave_the_box=not adapts) if push.any() else here
        if not y.is_finite:
            y = here
            next_t = 1.0
        there, omega = _step_from(y, here, omega, direction, settings.zeta if backtracks else None)
        if there is None or (np.array_equal(there.x, here.x) and y is here):
            return Run(here, "stalled" if backtracks else "not_finite", direction)
        settings.on_step(here, there, direction, 1.0)
        if norm(there.x - start.x) > settings.too_far:
            return Run(there, "diverged", direction)

        points_uphill = (y.x - there.x) @ (there.x - here.x) > 0
        t = 1.0 if adapts and points_uphill else next_t
        omega *= RELAXATION if adapts and backtracks else 1
        before = here
        here = there
        last = direction
    return Run(here, "max_iter", direction)


def _step_from(
    y: Point, here: Point, omega: float, last: Step, zeta: float | None
) -> tuple[Point | None, float]:
    """The next iterate, and the ω that it took. With a ζ, ω rises until the model lies above F."""
    objectives = here.objectives
    B = np.zeros((len(y.F), 1, 1))
    offset = objectives.offset(here) + objectives.goal.mix @ (_change_of_g(here, y) + y.h - here.h)
    offset -= offset.max()
    most = omega / SHORTEST_STEP
    while omega < most:
        step = objectives.direction(y, B, omega, last, offset)
        if step is None:
            break
        there = objectives.point(y.x + step.d)
        if zeta is None:
            return (there if there.is_finite else None), omega
        if there.is_finite:
            terms = offset + objectives.goal.mix @ (y.G @ step.d + step.dh)
            bends = objectives.goal.mix @ (_change_of_g(y, there) - y.G @ (there.x - y.x))
            if np.all(terms + bends <= terms.max() + omega / 2 * step.d @ step.d):
                return there, omega
        omega /= zeta
    return None, omega


def _change_of_g(here: Point, there: Point) -> Array:
    """By the trapezoid rule, where that agrees with the values but for their noise."""
    measured = there.g - here.g
    by_slopes = (here.G + there.G) @ (there.x - here.x) / 2
    return np.where(abs(by_slopes - measured) <= 2 * here.noise, by_slopes, measured)
