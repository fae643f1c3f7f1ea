"""The state of a batch of runs. They advance together, so Python's overhead is shared.

Row k of each array belongs to one run. The parts of the loop read this state and return what
they find, or an altered copy. Only `loop.py` writes it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pqnm._base.arrays import Array, Batch, apply, dots, norms
from pqnm._descent.oracle import Points
from pqnm._descent.units import Units

# How a run stands. All but the first end it, with a status.
RUNNING, CONVERGED, MAX_ITER, STALLED, BELOW_ROUNDING = range(-1, 4)
DIVERGED, NOT_FINITE, SUBPROBLEM_FAILED, MAX_TIME = range(4, 8)
STATUS = {
    CONVERGED: "converged",
    MAX_ITER: "max_iter",
    STALLED: "stalled",
    BELOW_ROUNDING: "stalled",
    DIVERGED: "diverged",
    NOT_FINITE: "not_finite",
    SUBPROBLEM_FAILED: "subproblem_failed",
    MAX_TIME: "max_time",
}
STATUSES = tuple(dict.fromkeys(STATUS.values()))

CRAWL = 1e-3  # a λ of ten halvings, which a model that fits the function seldom needs


@dataclass
class Scalarization(Batch):
    """Run k minimises max(mix[k] @ F(x) − level[k]) instead of lowering every objective.

    F is taken without its terms' constants.
    """

    mix: Array
    level: Array
    lam: Array  # a guess at the multipliers
    least_scale: Array  # (k, m): a floor for each objective's scale
    ftol: Array  # (k, m): once a step gains less in F_i, the judge is asked; often 0
    unit: Array | None  # a guess at the units
    B: Array | None = None  # the curvature that a neighbour learnt


@dataclass
class Checks(Batch):
    """What the judge has said of a run so far."""

    when: Array  # the iteration at which it was last asked
    decrease: Array  # Newton's −θ/Σw, when it last showed progress
    idle: Array  # how many times in a row that decrease has failed to shrink
    units: Units  # those that were last measured for it
    stuck: Array  # whether the run then could not move, or followed rounding errors


@dataclass
class Move(Batch):
    """Where a step rule leads. A run that cannot move stays put, and has a failure."""

    to: Points
    step: Array  # λ_k
    change: Array  # of each F_i, free of the rounding error of F_i itself
    failure: Array  # why the step failed, or RUNNING


@dataclass
class Runs(Batch):
    at: Points  # the iterate
    nit: Array  # the steps taken
    extent: Array  # (k, n): the largest |x_j| so far
    first_size: Array  # (k, n): of each variable, or of its unit
    first_scale: Array  # (k, m): of each objective
    scalarization: Scalarization | None
    offset: Array  # how far each term of the max lies below the largest
    lam: Array  # the last multipliers of (8); the step length λ is `step`
    units: Units
    failure: Array  # why the last step failed, or RUNNING
    step: Array  # its λ
    last_d: Array  # its ‖d / unit‖
    checks: Checks
    B: Any = None  # in the layout of the method's `Curvature`
    lipschitz: Any = None  # (k, m): about each gradient's Lipschitz constant L_i
    omega: Any = None  # in units of `Sizes.omega_unit`
    memory: Any = None  # the step rule's own

    @property
    def radius(self) -> Array:
        """A typical ‖x / unit‖."""
        radius = norms(self.extent / self.units.unit)
        return np.where(radius > 0, radius, 1.0)

    def ftol(self, w: Array) -> Array:
        """`Scalarization.ftol`, for w·F."""
        return np.zeros(len(w)) if self.scalarization is None else dots(w, self.scalarization.ftol)

    @property
    def stagnating(self) -> Array:
        """Whether the last step failed or crawled, or the judge twice saw no progress.

        Once is too soon: ω may still be shrinking towards the curvature of a valley.
        """
        return np.asarray((self.step < CRAWL) | (self.checks.idle > 1))


@dataclass
class Sizes(Batch):
    """The sizes of things at the iterate, in the run's units."""

    mix: Array  # see `Models`
    offset: Array
    omega_unit: Array  # the ω of (8) is `Runs.omega` times this
    length: Array  # a typical move
    slope: Array  # (k, m, n): |∂F_i/∂x_j|, at most
    lipschitz: Array  # (k, m): about L_i, which is each g_i's largest curvature
    noise: Array  # (k, m): a generous bound on the rounding error of F_i

    def weights(self, lam: Array) -> Array:
        """Multipliers as weights on the user's objectives. They do not sum to 1."""
        return np.einsum("kai,ka->ki", self.mix, lam)

    def merit(self, change: Array) -> Array:
        """How the quantity being minimised changes, given the change of each F_i."""
        result: Array = (self.offset + apply(self.mix, change)).max(axis=1)
        return result
