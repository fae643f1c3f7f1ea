"""One run's parts, as a driver gets them, and what the driver gives back."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pqnm.accelerated import accelerate
from pqnm.algorithm import Run, Settings, descend
from pqnm.auto.derivatives import Fit
from pqnm.methods import VISIBLE, Method
from pqnm.model.instance import Instance
from pqnm.model.oracle import Oracle
from pqnm.run.options import DENSE_LIMIT, Options
from pqnm.run.record import Record
from pqnm.subproblem.objectives import Goal, Point
from pqnm.subproblem.question import Route, Step
from pqnm.subproblem.routes import Routes
from pqnm.support.arrays import EPS, Array

DIVERGENCE = 1e15  # times its first length: an x that has grown so far will not come back
LARGE_PART = DENSE_LIMIT / 25  # m·n² of a working set, past which "auto" holds no more matrices


class Survey(NamedTuple):
    """What was measured where a run ended. It also serves a run that starts nearby."""

    fit: Fit
    diagonals: Array
    hessians: Array | None
    objectives: list[int]

    def covers(self, objectives: list[int]) -> bool:
        return set(objectives) <= set(self.objectives)


class Outcome(NamedTuple):
    """In the user's units, but with every objective to be lowered, and without its constant."""

    x: Array
    F: Array
    status: str  # one of `messages.ENDINGS`
    multipliers: Array  # of the goal's terms
    weights: Array  # of the objectives, which do not sum to 1
    norm_d: float
    gain: float  # what the last direction could still gain, if the goal has levels
    noise: Array  # of F
    inexactness: float  # the largest noise that is far more than rounding, or 0
    survey: Survey | None


@dataclass
class Job:
    oracle: Oracle
    route: Route
    goal: Goal
    options: Options
    record: Record

    @property
    def problem(self) -> Instance:
        return self.oracle.problem

    @cached_property
    def needed(self) -> list[int]:
        """The objectives that the goal holds."""
        return np.flatnonzero(self.goal.mix.any(axis=0)).tolist()

    @property
    def even(self) -> Array:
        """Multipliers for the goal's terms, while nothing is known."""
        return np.full(len(self.goal.mix), 1 / len(self.goal.mix))

    @property
    def steps_left(self) -> int:
        return self.options.max_iter - self.record.nit

    def on_a_part(self, part: Instance, goal: Goal) -> "Job":
        """The same run in some of its variables. Its counts and its record go on."""
        oracle = copy.copy(self.oracle)
        oracle.problem = part
        options = self.options
        is_too_wide = self.problem.m * self.problem.n**2 > DENSE_LIMIT
        if options.may_switch and is_too_wide and part.m * part.n**2 > LARGE_PART:
            self.record.on_switch(options.method, "l-bfgs")
            options = replace(options, method="l-bfgs")
        options.check_memory(part)
        return Job(oracle, Routes.of(part, options.subproblem), goal, options, self.record)

    def loop(
        self,
        start: Point,
        B: Any,
        method: Method,
        omega: float,
        is_small: Callable[[Step], bool],
        max_iter: int,
        too_far: float,
    ) -> Run:
        """The paper's loop, with a copy of the step rule that is its own."""
        options = self.options
        rule = copy.deepcopy(options.step_rule)
        on_step = self.record.on_step
        settings = Settings(
            method, rule, omega, options.tau, options.zeta, is_small, max_iter, too_far, on_step
        )
        if options.accelerates:
            return accelerate(start, settings, adapts=options.automatic)
        return descend(start, B, settings)

    def outcome(self, run: Run, status: str, survey: Survey | None = None) -> Outcome:
        end, _, step = run
        objectives = end.objectives
        multipliers = self.even if step is None else step.multipliers
        noise = end.noise * objectives.scale
        measured = objectives.derivatives.noise
        rounding = noise - measured + EPS * self.record.first_sizes
        return Outcome(
            x=end.plain.x,
            F=end.plain.F,
            status=status,
            multipliers=multipliers,
            weights=multipliers @ objectives.goal.mix / objectives.scale * objectives.goal_scale,
            norm_d=np.nan if step is None else float(np.linalg.norm(step.d * objectives.unit)),
            gain=np.inf
            if step is None
            else (max(step.gain, 0) + step.error) * objectives.goal_scale,
            noise=noise,
            inexactness=np.max(measured, where=measured > VISIBLE * rounding, initial=0),
            survey=survey,
        )
