"""The options of a run, checked before any work starts, and the parts that they select."""

import difflib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from pqnm import methods
from pqnm.accelerated import Accelerated
from pqnm.methods import Armijo, LimitedBFGS, Method, Newton, QuasiNewton, StepRule, UnitStep
from pqnm.model import inputs
from pqnm.model.frames import Labels, label_order
from pqnm.model.instance import Instance
from pqnm.subproblem.routes import ROUTES, check_route
from pqnm.support.arrays import Array
from pqnm.support.definite import is_definite, semidefinite

METHODS: dict[str, Method] = {
    "pgm": Method(),
    "bfgs": methods.BFGS(),
    "ss-bfgs": methods.SelfScalingBFGS(),
    "h-bfgs": methods.HuangBFGS(),
    "l-bfgs": LimitedBFGS(),
    "newton": Newton(),
    "apg": Accelerated(),
}
DENSE_LIMIT = 10**8  # m·n², the numbers in one run's matrices: 800 MB
WIDE = 300  # variables; with fewer, working sets cost more than they save
LIMITED_FROM = 400  # variables: BFGS is the surer at 200, and L-BFGS far quicker at 1,000
UPGRADE = 'See "Methods of your own" under "To upgrade" in CHANGELOG.md.'


@dataclass
class Options:
    """See `minimize`."""

    method: str | Method = "bfgs"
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
        self.method = _read_method(self.method)
        self.line_search = _read_step_rule(self.line_search)
        if self.method == "apg" and isinstance(self.line_search, StepRule):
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
    def accelerates(self) -> bool:
        return self.method == "apg"

    @property
    def step_rule(self) -> StepRule:
        if isinstance(self.line_search, StepRule):
            return self.line_search
        return Armijo() if self.line_search else UnitStep()

    @property
    def method_in_use(self) -> Method:
        if self.method == "pgm" and self.automatic and self.searches:
            return methods.BarzilaiBorwein()
        return self.method if isinstance(self.method, Method) else METHODS[self.method]

    def holds_matrices(self, problem: Instance) -> bool:
        """Whether a run of this problem needs m matrices of n × n."""
        if isinstance(self.method_in_use, LimitedBFGS):
            return not problem.is_separable
        return isinstance(self.method_in_use, QuasiNewton | Newton)

    def uses_working_sets(self, problem: Instance) -> bool:
        """The paper's algorithm, with a number for ω, moves all variables at once."""
        is_free = self.automatic and self.B0 is None and self.subproblem != "cvxpy"
        return is_free and problem.n >= WIDE and problem.suits_working_sets

    def fitted_to(self, problem: Instance, labels: Labels | None) -> "Options":
        """With method="auto" settled. Options that do not fit the problem are refused."""
        fitted = self
        if self.method == "auto":
            fitted = replace(self, method=self._best_method(problem), may_switch=True)
        if not fitted.uses_working_sets(problem):
            fitted.check_memory(problem)
        fitted._check_the_terms(problem)
        check_route(problem, self.subproblem)
        if self.B0 is None:
            return fitted
        if not isinstance(fitted.method_in_use, QuasiNewton):
            raise ValueError(f"B0 is for the quasi-Newton methods, but method is {self.method!r}.")
        B0 = read_matrices("B0", self.B0, problem, labels)
        for i, B in enumerate(B0):
            if not is_definite(B):
                raise ValueError(f"B0[{i}] must be positive definite, but it is singular.")
        return replace(fitted, B0=B0)

    def check_memory(self, problem: Instance) -> None:
        m = problem.m
        n = problem.n
        if m * n * n <= DENSE_LIMIT or not self.holds_matrices(problem):
            return
        advice = 'Use method="l-bfgs" or "pgm", whose memory grows as m·n.'
        if not problem.is_separable:
            advice = (
                'Use method="pgm", whose memory grows as m·n. That of "l-bfgs" does so only with '
                "plain L1 terms, bounds and a few linear constraints."
            )
        raise ValueError(
            f"method {self.method!r} would hold {m} matrices of {n} × {n}, "
            f"{8e-9 * m * n * n:.3g} GB, but the limit is m·n² ≤ {DENSE_LIMIT:,}. {advice}"
        )

    def _best_method(self, problem: Instance) -> str:
        """The advice of notebook 13."""
        if problem.m * problem.n**2 > DENSE_LIMIT and not self.uses_working_sets(problem):
            return "l-bfgs" if problem.is_separable else "pgm"
        if self.B0 is not None:
            return "bfgs"
        if problem.has_hessians:
            return "newton"
        has_cheap_steps = problem.is_separable and not problem.differenced
        return "l-bfgs" if problem.n > LIMITED_FROM and has_cheap_steps else "bfgs"

    def _check_the_terms(self, problem: Instance) -> None:
        for i, term in enumerate(problem.smooth):
            if self.method == "newton" and not term.has_hessian:
                raise ValueError(
                    f"method 'newton' needs Hessians, but {problem.title(i)} has no hess. "
                    "Give one, or use 'bfgs'."
                )
            if self.automatic and not self.searches and term.lipschitz() is None:
                raise ValueError(
                    f"omega must be a number above L/2 when line_search is False: the Lipschitz "
                    f"constant L of the gradient of {problem.title(i)} is not known."
                )


def _read_method(method: Any) -> str | Method:
    _refuse_a_class("method", method)
    if not isinstance(method, Method):
        return inputs.choice("method", method, [*METHODS, "auto"])
    if getattr(type(method), "update", None) is QuasiNewton.update:
        raise TypeError(
            f"method: {type(method).__name__} must define update(self, B, secant), for one matrix. "
            f"It has replaced formula. {UPGRADE}"
        )
    return method


def _read_step_rule(rule: Any) -> bool | StepRule:
    _refuse_a_class("line_search", rule)
    if not isinstance(rule, StepRule):
        return inputs.flag("line_search", rule)
    if type(rule) in (Armijo, UnitStep):
        return isinstance(rule, Armijo)
    if type(rule).length in (StepRule.length, Armijo.length, UnitStep.length):
        raise TypeError(
            f"line_search: {type(rule).__name__} must define length(self, line), for one run. "
            f"It has replaced start and step. {UPGRADE}"
        )
    return rule


def _refuse_a_class(name: str, value: Any) -> None:
    if isinstance(value, type):
        raise TypeError(f"{name} must be an instance, not a class: write {value.__name__}().")


def read_matrices(name: str, value: Any, problem: Instance, labels: Labels | None) -> Array:
    """One positive semidefinite n × n matrix for each objective."""
    m = problem.m
    n = problem.n
    if not isinstance(value, list | tuple | np.ndarray) or len(value) != m:
        raise ValueError(f"{name} must be a sequence of {m} matrices, one for each objective.")
    matrices = np.empty((m, n, n))
    for i, entry in enumerate(value):
        B, rows, columns = inputs.square(f"{name}[{i}]", entry)
        if B.shape != (n, n):
            raise ValueError(f"{name}[{i}] has shape {np.shape(entry)}, but it must be {(n, n)}.")
        if labels and rows and columns:
            order = (label_order(f"{name}[{i}]", own, labels) for own in (rows, columns))
            B = B[np.ix_(*order)]
        matrices[i] = semidefinite(f"{name}[{i}]", B)
    return matrices
