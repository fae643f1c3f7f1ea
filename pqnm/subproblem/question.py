"""The subproblem (8) at one point, its solution, and what a solver of it must offer."""

from typing import Any, NamedTuple, Protocol

from pqnm.support.arrays import Array


class Subproblem(NamedTuple):
    """Minimise max(offset + mix @ model(d)) + ω/2·‖d‖², where model_i(d) is term i of (7).

    The paper's (8) has mix = I and offset = 0. A mix of one row is a weighted sum, and offsets aim
    the step at a target.
    """

    x: Array
    G: Array  # (m, n): the gradients
    B: Any  # (m, n, n); or (m, 1, 1), for multiples of I; or a `Compact`
    h: Array  # h_i(x)
    omega: float
    mix: Array  # (terms, m), not negative
    offset: Array  # (terms,), with a largest entry of 0
    guess: Array  # at the multipliers of the terms
    length: float  # of a typical move, beside which rounding errors are judged


class Step(NamedTuple):
    """The direction d that solves (8), and what is known of it."""

    d: Array
    theta: float  # the predicted change (7), less `error`
    error: float  # by how much the solver's errors may have raised it
    gain: float  # the most that any d gains in (8), beyond those errors
    dh: Array  # h_i(x + d) − h_i(x)
    multipliers: Array  # of the terms, on the simplex
    is_exact: bool  # otherwise d is only a way down, or is exact only for these multipliers


class Route(Protocol):
    """A solver of (8) for one problem's nonsmooth terms and feasible set. It serves one thread."""

    name: str

    def solve(self, subproblem: Subproblem) -> Step | None:
        """None if it finds no usable d."""

    def rescaled(self, unit: Array, scale: Array) -> "Route":
        """The route for the variables x / unit and the objectives F / scale."""
