"""Peng and Ren's Algorithms 1 and 2, for one start and a fixed ω. Begin reading here.

`methods.py` has the updates of B and the rules for the step length.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from pqnm.methods import BadUpdate, Line, Method, StepRule
from pqnm.subproblem.objectives import Point
from pqnm.subproblem.question import Step
from pqnm.support.arrays import norm


class Settings(NamedTuple):
    method: Method
    step_rule: StepRule
    omega: float
    tau: float
    zeta: float
    is_small: Callable[[Step], bool]  # the test of Step 3
    max_iter: int
    too_far: float  # from x⁰: there the run has diverged
    on_step: Callable[[Point, Point, Step, float], None]  # it is told of each step that is taken


class Run(NamedTuple):
    end: Point
    status: str
    direction: Step | None  # the last one that was found


def descend(start: Point, B: Any, settings: Settings) -> Run:
    """Algorithm 1 if the step rule is `Armijo`, and Algorithm 2 if it is `UnitStep`."""
    method, step_rule, omega, tau, zeta, is_small, max_iter, too_far, on_step = settings
    objectives = start.objectives

    # Step 1: x⁰ and B⁰ are given.
    here = start
    last = None
    for k in range(max_iter + 1):  # the last pass only tests its point
        # Step 2: the direction d solves (8).
        direction = objectives.direction(here, B, omega, last)
        if direction is None:
            return Run(here, "subproblem_failed", last)

        # Step 3: stop if d is zero, or nearly (Remark 2).
        if is_small(direction):
            return Run(here, "converged", direction)
        if not direction.theta < 0:
            return Run(here, "subproblem_failed", direction)
        if k == max_iter:
            break

        # Step 4: the step length λ, by (11) or else 1.
        line = Line(here, direction, tau, zeta)
        length = line.checked(step_rule.length(line), step_rule)
        there = line.point(length)
        if not there.is_finite:
            return Run(here, "not_finite", direction)
        if not line.moves(length):
            return Run(here, "stalled", direction)
        on_step(here, there, direction, length)
        if norm(there.x - start.x) > too_far:
            return Run(there, "diverged", direction)

        # Step 5: update each B_i, by (12), (13) or (14).
        try:
            B = method.next(B, here, there)
        except BadUpdate:
            return Run(there, "bad_update", direction)
        here = there
        last = direction
    return Run(here, "max_iter", direction)


def is_short(direction: Step, tol: float) -> bool:
    """The paper's stop, ‖d‖ < tol. A d that is not exact must also leave nothing to gain."""
    is_trusted = direction.is_exact or direction.gain < tol**2
    return bool(norm(direction.d) < tol and is_trusted)
