"""The options of a run, checked before any work starts, and the parts that they select."""

import difflib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from pqnm import inputs
from pqnm._base.arrays import Array
from pqnm._base.definite import is_definite, semidefinite
from pqnm._base.frames import Labels
from pqnm._descent.accelerated import Accelerated
from pqnm._descent.curvature import METHODS, Curvature
from pqnm._descent.omega import Automatic, Damping, Lipschitz, Regularising
from pqnm._descent.oracle import Oracle
from pqnm._descent.restriction import separable, suits_working_sets
from pqnm._descent.step import Armijo, StepRule, UnitStep
from pqnm._direction.model import Route
from pqnm._direction.routes import ROUTES
from pqnm._instance import Instance

DENSE_LIMIT = 10**8  # m·n², the numbers in one run's matrices: 800 MB
WIDE = 150  # variables; with fewer, a round of working sets costs more than it saves
LIMITED_FROM = 400  # variables: BFGS is the surer at 200, and L-BFGS far quicker at 1,000
_LEAN = {
    True: 'Use method="l-bfgs" or "pgm", whose memory grows as m·n.',
    False: 'Use method="pgm", whose memory grows as m·n. That of "l-bfgs" does so only with plain '
    "L1 terms, bounds and a few linear constraints.",
}


@dataclass
class Options:
    """See `minimize`."""

    method: str | Curvature = "bfgs"
    line_search: bool | StepRule = True
    omega: float | str = "auto"
    tau: float = 0.5
    zeta: float = 0.5
    tol: float = 1e-6
    max_iter: int = 5000
    B0: Any = None
    subproblem: str = "auto"
    history: bool = False
    callback: Callable[[Array], object] | None = None
    may_switch: bool = False  # whether the method was chosen by "auto"

    @classmethod
    def read(cls, options: dict[str, Any], others: Sequence[str] = ()) -> Self:
        """`others` are the caller's own arguments, of which one may have been misspelt."""
        known = [field.name for field in fields(cls) if field.name != "may_switch"]
        for name in sorted(options.keys() - known):
            close = difflib.get_close_matches(name, [*others, *known], 1)
            raise TypeError(
                f"There is no option {name!r}"
                + (f": did you mean `{close[0]}`?" if close else ".")
                + f" The options are {', '.join([*others, *known])}."
            )
        return cls(**options)

    def __post_init__(self) -> None:
        for name in "method", "line_search":
            if isinstance(kind := getattr(self, name), type):
                raise TypeError(
                    f"{name} must be an instance, not a class: write {kind.__name__}()."
                )
        if not isinstance(self.method, Curvature):
            self.method = inputs.choice("method", self.method, [*METHODS, "auto"])
        if not isinstance(self.line_search, StepRule):
            self.line_search = inputs.flag("line_search", self.line_search)
        elif type(self.line_search) in (Armijo, UnitStep):
            self.line_search = isinstance(self.line_search, Armijo)
        elif self.method == "apg":
            raise ValueError('line_search must be True or False for "apg", which has its own rule.')
        if not isinstance(self.omega, str):
            self.omega = inputs.number("omega", self.omega, 0)
        elif self.omega != "auto":
            raise ValueError(
                f"omega must be 'auto' or a positive number, but it is {self.omega!r}."
            )
        self.tau = inputs.number("tau", self.tau, 0, 1)
        self.zeta = inputs.number("zeta", self.zeta, 0, 1)
        self.tol = inputs.number("tol", self.tol, 0)
        self.max_iter = inputs.whole("max_iter", self.max_iter, 0)
        self.subproblem = inputs.choice("subproblem", self.subproblem, ROUTES)
        self.history = inputs.flag("history", self.history)
        if self.callback is not None and not callable(self.callback):
            raise TypeError(f"callback must be a function of x, but it is {self.callback!r:.60}.")

    @property
    def automatic(self) -> bool:
        return self.omega == "auto"

    @property
    def searches(self) -> bool:
        """Whether a step may be shortened. Otherwise ω must do that work."""
        return self.line_search is not False

    @property
    def step_rule(self) -> StepRule:
        if isinstance(self.line_search, StepRule):
            return self.line_search
        if self.curvature.accelerated:
            return Accelerated(self.line_search, self.automatic)
        return Armijo() if self.line_search else UnitStep()

    @property
    def curvature(self) -> Curvature:
        model = self.method if isinstance(self.method, Curvature) else METHODS[self.method]
        return model.automatic() if self.automatic and self.searches else model

    def damping(self, oracle: Oracle, route: Route) -> Damping:
        curvature = self.curvature
        automatic = Regularising if curvature.tracks else Automatic
        kind = (automatic if self.searches else Lipschitz) if self.automatic else Damping
        return kind(oracle, curvature.route(oracle.problem, route), curvature)

    def on_sets(self, problem: Instance) -> bool:
        """Whether runs go by working sets. The paper's algorithm moves all variables at once."""
        free = self.automatic and self.B0 is None and self.subproblem != "cvxpy"
        return free and problem.n >= WIDE and suits_working_sets(problem)

    def fits(self, problem: Instance, n: int) -> bool:
        """Whether the method's matrices fit in memory, for n of the variables."""
        return problem.m * n * n <= DENSE_LIMIT or not self.curvature.holds_matrices(problem)

    def check_memory(self, problem: Instance, n: int) -> None:
        if not self.fits(problem, n):
            raise ValueError(
                f"method {self.method!r} would hold {problem.m} matrices of {n} × {n}, "
                f"{8e-9 * problem.m * n * n:.3g} GB, but the limit is m·n² ≤ {DENSE_LIMIT:,}. "
                + _LEAN[separable(problem)]
            )

    def _best_method(self, problem: Instance) -> str:
        """The advice of notebook 13."""
        if problem.m * problem.n**2 > DENSE_LIMIT and not self.on_sets(problem):
            return "l-bfgs" if separable(problem) else "pgm"
        if self.B0 is not None:
            return "bfgs"
        if problem.has_hessians:
            return "newton"
        cheap_steps = separable(problem) and not problem.differenced
        return "l-bfgs" if problem.n > LIMITED_FROM and cheap_steps else "bfgs"

    def check(self, problem: Instance, labels: Labels | None) -> None:
        """Refuse options that do not fit the problem, and settle method="auto"."""
        if self.method == "auto":
            self.method, self.may_switch = self._best_method(problem), True
        if not self.on_sets(problem):
            self.check_memory(problem, problem.n)
        for i, term in enumerate(problem.smooth):
            if self.curvature.exact and not term.has_hessian:
                raise ValueError(
                    f"method 'newton' needs Hessians, but {problem.title(i)} has no hess. "
                    "Give one, or use 'bfgs'."
                )
            if self.automatic and not self.searches and term.lipschitz() is None:
                raise ValueError(
                    f"omega must be a number above L/2 when line_search is False: the Lipschitz "
                    f"constant L of the gradient of {problem.title(i)} is not known."
                )
        if self.B0 is not None:
            if not self.curvature.takes_B0:
                raise ValueError(
                    f"B0 is for the quasi-Newton methods, but method is {self.method!r}."
                )
            self.B0 = read_matrices("B0", self.B0, problem, labels)
            for i, B in enumerate(self.B0):
                if not is_definite(B):
                    raise ValueError(f"B0[{i}] must be positive definite, but it is singular.")


def read_matrices(name: str, value: Any, problem: Instance, labels: Labels | None) -> Array:
    """One positive semidefinite n × n matrix for each objective."""
    m, n = problem.m, problem.n
    if not isinstance(value, list | tuple | np.ndarray) or len(value) != m:
        raise ValueError(f"{name} must be a sequence of {m} matrices, one for each objective.")
    matrices = np.empty((m, n, n))
    for i, entry in enumerate(value):
        B, rows, columns = inputs.square(f"{name}[{i}]", entry)
        if B.shape != (n, n):
            raise ValueError(f"{name}[{i}] has shape {np.shape(entry)}, but it must be {(n, n)}.")
        if labels and rows and columns:
            order = (inputs.label_order(f"{name}[{i}]", own, labels) for own in (rows, columns))
            B = B[np.ix_(*order)]
        matrices[i] = semidefinite(f"{name}[{i}]", B)
    return matrices
