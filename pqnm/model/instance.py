"""A problem whose size is known: its terms, sized and checked, and its values at many points."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from pqnm.model.nonsmooth import NonsmoothTerm
from pqnm.model.region import Region
from pqnm.model.sets import Set
from pqnm.model.smooth import Quadratic
from pqnm.model.sums import SmoothSum
from pqnm.model.terms import SmoothTerm, Sum
from pqnm.support.arrays import Array

if TYPE_CHECKING:
    from pqnm.convex.model import Model
    from pqnm.convex.program import Program

ODD = 2**0.5 - 1  # a share that no grid, halving or round number arrives at
ASIDE = 1e-6  # of the way from a user's point: still in its function's domain, but another point


def title(names: Sequence[str], i: int, side: str) -> str:
    """What an error calls objective i: by its name if it was given one, or else by its place."""
    named = i < len(names) and names[i] != f"F{i + 1}"
    return f"objective {names[i]!r}" if named else f"{side}[{i}]"


def _part(term: SmoothTerm, has_gradient: bool) -> Any:
    """The sum of those parts of a term that have a gradient, or that lack one; or None."""
    pairs = [pair for pair in term.as_sum().pairs if pair[1].has_gradient == has_gradient]
    if len(pairs) == len(term.as_sum().pairs):
        return term
    return SmoothSum([t for _, t in pairs], [f for f, _ in pairs], 0.0, 1.0) if pairs else None


class Instance:
    """It never changes, so threads may share it."""

    def __init__(
        self,
        smooth: Sequence[SmoothTerm],
        nonsmooth: Sequence[NonsmoothTerm | None],
        sets: Sequence[Set],
        n: int,
        names: Sequence[str] = (),
        cvxpy_model: Any = None,
    ) -> None:
        self.smooth = smooth
        self.m = len(smooth)
        self.n = n
        self.names = list(names)
        self.nonsmooth = [
            t and t.sized(self.title(i, "nonsmooth"), n) for i, t in enumerate(nonsmooth)
        ]
        self.sets = sets
        self.nonlinear: list[Any] = [s for s in sets if s.is_a_function]
        self.cvxpy_model = cvxpy_model
        self.constants = np.array([term.c for term in smooth])
        self.signs = np.array([term.sign for term in smooth])  # −1 where the user maximises
        self.convex = all(term.convex for term in smooth) and not self.nonlinear
        self.quadratic = all(term.quadratic for term in smooth)
        self.has_hessians = all(term.has_hessian for term in smooth)
        self.has_domain = any(term.has_domain for term in self.nonsmooth if term)
        # The objectives that hold code of the user's: with no gradient, or with one of theirs.
        self.functions = [i for i, term in enumerate(smooth) if term.is_users]
        self.differenced = [i for i, term in enumerate(smooth) if not term.has_gradient]
        self.handwritten = [i for i in self.functions if smooth[i].has_gradient]
        # Differences are taken only of the parts that need them, whose rounding may be far less.
        self.given = [_part(term, True) for term in smooth]
        self.sampled = [_part(term, False) or term for term in smooth]

    @cached_property
    def region(self) -> Region:
        return Region(self.sets, self.n)

    @cached_property
    def value_errors(self) -> Array:
        return np.array([term.error if term else 0.0 for term in self.nonsmooth])

    @cached_property
    def has_a_form(self) -> Array:
        """Which objectives hold an xᵀQx, whose terms may be far larger than their sum."""
        parts = [term.inner or [term] for term in self.smooth]
        return np.array([any(isinstance(part, Quadratic) for part in own) for own in parts])

    @property
    def has_expressions(self) -> bool:
        """Whether all of it can be stated in cvxpy."""
        return all(term.has_expression for term in self.smooth) and not self.nonlinear

    @cached_property
    def model(self) -> "Model":
        """The problem in cvxpy, without the terms' constants."""
        import cvxpy as cp

        from pqnm.convex.model import Model
        from pqnm.convex.trees import LOCK

        with LOCK:
            if self.cvxpy_model is None:
                variables = [x := cp.Variable(self.n)]
            else:
                variables = self.cvxpy_model.layout.variables
                x = self.cvxpy_model.x
            objectives = []
            definitions = []
            for g, h in zip(self.smooth, self.nonsmooth, strict=True):
                terms = [g] if h is None else [g, h]
                value, own = Sum(terms, [1.0] * len(terms)).expression(x)
                objectives.append(cp.sum(value))
                definitions += own
            constraints = [constraint for s in self.sets for constraint in s.stated(x)]
            values = self._values_at
            return Model(variables, constraints, objectives, definitions, values, self.constants)

    @cached_property
    def nonsmooth_program(self) -> "Program":
        """The h_i and the feasible set, compiled by cvxpy. Every subproblem (8) has them."""
        import cvxpy as cp

        from pqnm.convex.program import compiled
        from pqnm.convex.trees import LOCK

        with LOCK:
            x = cp.Variable(self.n)
            costs = []
            constraints = [constraint for s in self.sets for constraint in s.stated(x)]
            for term in self.nonsmooth:
                cost, own = (cp.Constant(0), []) if term is None else term.expression(x)
                costs.append(cp.sum(cost))
                constraints += own
            return compiled(costs, constraints, x, has_linear_costs=True)

    def _values_at(self, x: Array) -> Array:
        return np.asarray(np.add(*self.values(x[None]))[0])

    def title(self, i: int, side: str = "smooth") -> str:
        return title(self.names, i, side)

    def values(self, X: Array) -> tuple[Array, Array]:
        """g and h, without the terms' constants."""
        g = np.empty((len(X), self.m))
        h = np.zeros((len(X), self.m))
        for i, term in enumerate(self.nonsmooth):
            g[:, i] = self.smooth[i].value(X)
            if term is not None:
                h[:, i] = term.value(X)
        return g, h

    def steepness(self, x: Array, step: Array) -> Array:
        """Roughly the largest |∂h_i/∂x_j| within `step` of x."""
        slopes = np.zeros((self.m, self.n))
        for i, term in enumerate(self.nonsmooth):
            if term is not None:
                slopes[i] = term.steepness(x[None], step[None])[0]
        return slopes

    def on_a_bound(self, x: Array) -> Array:
        return np.asarray((self.box == x).any(axis=0))

    def is_at_rest(self, x: Array) -> Array:
        """Which variables lie on a bound, or on a kink of their own."""
        return np.asarray((self.resting_places == x).any(axis=0))

    def inwards(self, x: Array, steps: Array) -> Array:
        """The steps as floats can hold them, turned round or cut where they would cross a bound."""
        ahead = self.region.clip(x + steps) - x
        if not self.region.has_bounds:
            return ahead
        behind = self.region.clip(x - steps) - x
        return np.where(abs(ahead) >= abs(behind) / 2, ahead, behind)

    def stray_point(self, near: Array | None = None) -> Array:
        """A feasible point. In a box no solve will ask for it, and it is beside any `near`."""
        region = self.region
        if not region.is_box:
            return region.inside
        room = np.where(np.isfinite(self.width), self.width / 2, abs(region.inside) + 1)
        x = region.inside + self.inwards(region.inside, ODD * room)
        if near is not None:
            near = region.clip(near)
            x = near + ASIDE * (x - near)
        return region.clip(x)

    @property
    def box(self) -> Array:
        """The lower and the upper bounds."""
        return self.region.box

    @property
    def width(self) -> Array:
        return self.region.width

    @property
    def is_separable(self) -> bool:
        """Whether each h_i is a sum over the variables, and the feasible set a polyhedron."""
        are_plain = (h.kinks is not None and h.kinks.K is None for h in self.nonsmooth if h)
        return all(are_plain) and not self.region.curved

    @cached_property
    def resting_places(self) -> Array:
        """The bounds and the single variables' kinks, in rows; infinite where there is none."""
        kinks = [h.kinks for h in self.nonsmooth if h and h.kinks and h.kinks.K is None]
        return np.array([*self.box, *(np.where(k.left < k.right, k.center, np.inf) for k in kinks)])

    @cached_property
    def suits_working_sets(self) -> bool:
        """Whether variables have places to rest, and each term is cheaper without those that do."""
        if not self.is_separable or not np.isfinite(self.resting_places).any():
            return False
        parts = [term.restricted(np.arange(1), np.zeros(self.n)) for term in self.smooth]
        return all(known is not None for known in [*parts, *self.diagonals])

    def whole(self, x: Array) -> Array:
        """x as the user knows it. A working set holds only some of the variables."""
        return x

    @cached_property
    def diagonals(self) -> list[Array | None]:
        """A bound on each Hessian's diagonal that holds everywhere, where one is known."""
        return [term.diagonal(self.n) for term in self.smooth]

    @cached_property
    def constant_hessians(self) -> Array:
        return np.array([term.hessian(np.zeros(self.n)) for term in self.smooth])

    @cached_property
    def derived(self) -> dict[str, Any]:
        """What other modules have worked out from it."""
        return {}
