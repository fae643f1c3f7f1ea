"""The problem (1)-(2), as the user states it."""

import copy
import operator
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from pqnm.convex.question import INFEASIBLE
from pqnm.model import inputs, latex
from pqnm.model.frames import Labels, Table, unpack
from pqnm.model.function import Component, Function, count_objectives
from pqnm.model.inputs import Part, Variables
from pqnm.model.instance import Instance, title
from pqnm.model.nonsmooth import NonsmoothTerm
from pqnm.model.sets import Set, set_list
from pqnm.model.sums import split, whole
from pqnm.model.terms import SmoothTerm, Sum, Term, hint
from pqnm.support import evaluations
from pqnm.support.arrays import Array


class Problem:
    """Minimise F_i(x) = g_i(x) + h_i(x) for all i at once, over a convex set.

    `problem(x)` is F(x), in the user's signs. In Jupyter a problem displays as its formulas.

    An array may be a list, a NumPy array, a SciPy sparse matrix, a dict, or a pandas or polars
    object. A single row or column counts as a vector. Inputs are copied to float64.

    Labelled inputs are matched by name, and labels that differ are an error. The variables take
    the order of the first one, and unlabelled arrays, results and the x that your functions
    receive are all in that order.

    A problem holds its own copies of its terms and sets. You may replace them, in its lists or by
    assigning to an attribute: it is checked and built again when it is next used. The data inside
    them are fixed: assigning to one raises `AttributeError`, and their arrays are read-only.

    Args:
        smooth: the objectives, as a list or as a dict by name. Each is a term, a sum of terms or
            `Maximize` of one. The problem sorts their parts into `smooth` and `nonsmooth`.
        nonsmooth: further terms h_i: one for all objectives, a list with a term or None for each,
            or a dict by name. Each is a cost, so it is taken off an objective that is raised.
        subject_to: the feasible set, or a list of sets to intersect. `term <= bound` is a set, and
            so are SciPy's `Bounds` and `LinearConstraint`, which keep no labels. SciPy's
            `NonlinearConstraint` need not be convex, and serves `pareto_front` and `pareto_point`.
        n: the number of variables, where no term, set or start shows it.
        names: the objectives' names, for tables and plots. By default they are F1, F2, …

    Attributes:
        m: the number of objectives.
        n: the number of variables, or None if only a start will show it.
        labels: the variables' labels, or None.
        names: the objectives' names.
        signs: for each objective, −1 if it is to be raised, and otherwise 1.

    Raises:
        TypeError: an entry is not a term or a set of the kind that belongs there.
        ValueError: sizes or labels do not fit, the feasible set is empty, or an uncertainty set is
            empty or unbounded.

    Examples:
        >>> import pqnm
        >>> problem = pqnm.Problem([pqnm.Linear([1, 2]), pqnm.Linear([-1, 0])], pqnm.L1(0.5))
        >>> problem([1, 1])
        array([4., 0.])
        >>> problem.nonsmooth[0] = None
        >>> problem([1, 1])
        array([3., 0.])

        Whole objectives, by name:

        >>> gain, risk = pqnm.Linear({"oil": 3, "gas": 2}), pqnm.Norm() + pqnm.L1(0.1)
        >>> problem = pqnm.Problem({"risk": risk, "gain": pqnm.Maximize(gain)}, None, gain >= 1)
        >>> problem({"gas": 4, "oil": 3})
        array([ 5.7, 17. ])
    """

    smooth: list[SmoothTerm]
    nonsmooth: list[NonsmoothTerm | None]
    subject_to: list[Set]
    names: list[str]
    m: int
    _instances: dict[Any, Instance]
    model: Any = None  # the `CvxpyModel`, after `from_cvxpy`
    _built_from: list[Any] | None = None  # `_statement()`, when the problem was last checked

    def __init__(
        self,
        smooth: Term | Sequence[Term] | Mapping[Any, Term],
        nonsmooth: Term | Sequence[Term | None] | Mapping[Any, Term | None] | None = None,
        subject_to: Any = None,
        n: int | None = None,
        names: Sequence[str] | None = None,
    ) -> None:
        self._assemble(smooth, nonsmooth, subject_to, n, names, None)

    @staticmethod
    def from_function(
        fun: Function,
        jac: Function | None = None,
        *,
        nonsmooth: Term | Sequence[Term | None] | Mapping[Any, Term | None] | None = None,
        subject_to: Any = None,
        n: int | None = None,
        names: Sequence[str] | None = None,
        convex: bool = False,
    ) -> "Problem":
        """The problem with g(x) = fun(x), where one call serves all objectives.

        Domains, noise and finite differences are as for `Smooth`. Without `names`, one further
        call counts the objectives, as soon as n is known. Until then `m` is None.

        Args:
            fun: returns all m values.
            jac: returns their gradients as an m × n matrix.
            nonsmooth, subject_to, n, names: as for `Problem`.
            convex: your word that every objective is convex, so that no random starts are needed.

        Raises:
            TypeError: `fun` or `jac` is not a function, or returns something other than numbers.
            ValueError: they return the wrong shape, or as for `Problem`.

        Examples:
            >>> import pqnm
            >>> problem = pqnm.Problem.from_function(lambda x: [x @ x, (x[0] - 2) ** 2], n=1)
            >>> problem.m, problem([3])
            (2, array([9., 1.]))
        """
        listed: Any = nonsmooth if names is None else names
        is_counted = names is not None or isinstance(nonsmooth, list | tuple)
        m = np.size(listed) if is_counted else 0
        parts = [Component(fun, jac, convex, i, m) for i in range(m or 1)]
        problem = Problem(parts, nonsmooth, subject_to, n, names)
        check_problem(problem, takes_functions=True)
        return problem

    @staticmethod
    def from_cvxpy(objectives: Any, constraints: Any = ()) -> "Problem":
        """The problem of a cvxpy model. x is all of its variables, labelled like `output[2, 5]`.

        Parameters count at their present values. Your own objects are not changed. A complex
        variable has its real parts in x, and then its imaginary ones: `w[0].real`, `w[0].imag`.

        Args:
            objectives: a list, or a dict by name, of scalar expressions to minimise, or of
                `cp.Minimize` and `cp.Maximize`.
            constraints: a list of cvxpy constraints.

        Raises:
            TypeError: an entry is not cvxpy's.
            ValueError: the model is not convex, has integer variables, holds NaN or infinity, or is
                infeasible. Only a bound may be infinite.

        Examples:
            >>> import cvxpy as cp, pqnm
            >>> mix = cp.Variable(2, nonneg=True, name="mix")
            >>> goals = {"cost": [10, 20] @ mix, "co2": [9, 4] @ mix}
            >>> problem = pqnm.Problem.from_cvxpy(goals, [cp.sum(mix) == 100])
            >>> problem.assign(pqnm.pareto_point(problem, limits={"cost": 1500}))
            >>> mix.value.round(6)
            array([50., 50.])
        """
        from pqnm.convex.engine import any_point
        from pqnm.model import cvxpy_model  # it loads cvxpy

        costs, signs = cvxpy_model.read_objectives(objectives)
        model = cvxpy_model.CvxpyModel.of(costs, cvxpy_model.read_constraints(constraints))
        terms = [Sum([cvxpy_model.CvxpyCost(model, i)], [1], 0, s) for i, s in enumerate(signs)]
        feasible_set = cvxpy_model.CvxpyConstraints(model)
        names = [*map(str, objectives)] if isinstance(objectives, Mapping) else None
        problem = Problem.__new__(Problem)
        problem.model = model
        problem._assemble(terms, None, feasible_set, None, names, model.layout.labels())
        if any_point(problem.instance(problem.n).model) == INFEASIBLE:
            raise ValueError("The model is infeasible: no point meets its constraints.")
        return problem

    def assign(self, point: Any) -> None:
        """Set `.value` of the variables of `from_cvxpy`'s model, each in its own shape.

        Args:
            point: a `Result`, or a row of a front's `X` or of its `to_frame()`.

        Raises:
            ValueError: the problem is not from `from_cvxpy`, or the point does not fit it, or is
                the result of a run that failed.

        Examples:
            >>> import cvxpy as cp, pqnm
            >>> stock = cp.Variable((2, 2), bounds=[1, 4])
            >>> problem = pqnm.Problem.from_cvxpy([cp.sum(stock), cp.Maximize(stock[0, 1])])
            >>> problem.assign(pqnm.pareto_front(problem, 2)[-1])
            >>> stock.value.round(6)
            array([[1., 4.],
                   [1., 1.]])
        """
        if self.model is None:
            raise ValueError("assign sets cvxpy's variables, so it needs a Problem.from_cvxpy.")
        if hasattr(point, "stationarity"):
            if not point.success:
                raise ValueError(
                    f"point is no solution: its status is {point.status!r}. {point.message} "
                    "To look at it all the same, assign point.x."
                )
            point = Table(point.x, point.labels)
        elif inputs.vector("point", point)[0].size != self.n:
            point = inputs.split_row("point", point, self.names)[1]
        X, _ = self.read_point("point", point)
        self.model.assign(X[0])

    def _count(self, n: int, near: Array | None = None) -> None:
        """Where one stand-in holds the place of a function's objectives, put them all in."""
        one = _stand_in(self.smooth)
        if one is None:
            return
        m = count_objectives(one.fun, self.instance(n).stray_point(near))
        parts = [Component(one.fun, one.grad, one.convex, i, m) for i in range(m)]
        self._assemble(parts, self.nonsmooth[0], self.subject_to, self.n, None, self.labels)

    def __call__(self, x: Any) -> Array:
        """F(x), or a row of it for each row of x. The feasible set plays no part.

        Raises:
            ValueError: x is not finite, or its size or labels are not the problem's.
        """
        self._catch_up()
        x = unpack("x", x)
        shape = np.shape(x.values)
        many = False
        if len(shape) == 2:
            is_a_column_of_points = shape[0] > 1 and self.n == 1
            many = 1 not in shape or is_a_column_of_points
        X, _ = self.read_points("x", x) if many else self.read_point("x", x)
        instance = self.instance(X.shape[1])
        with evaluations.opened(evaluations.Cache()):  # so that objectives share a call
            F: Array = instance.signs * (sum(instance.values(X)) + instance.constants)
        return F if many else F[0]

    @property
    def signs(self) -> Array:
        """For each objective, −1 if it is to be raised, and otherwise 1."""
        self._catch_up()
        return np.array([term.sign for term in self.smooth])

    def instance(self, n: int, labels: Labels | None = None) -> Instance:
        """The problem for n variables, ready to solve. `labels` are as `read_point` gives them."""
        self._catch_up()
        smooth = [term.labelled(labels or self.labels) for term in self.smooth]
        is_unchanged = all(map(operator.is_, smooth, self.smooth))
        key = n if is_unchanged else (n, labels)
        if key not in self._instances:
            nonsmooth = list(self.nonsmooth)
            sets = list(self.subject_to)
            self._instances[key] = self._sized(smooth, nonsmooth, sets, n, self.names)
        return self._instances[key]

    def _sized(self, smooth: Any, nonsmooth: Any, sets: Any, n: int, names: Any) -> Instance:
        """A bad term or an empty set is refused now. `from_cvxpy` has checked its own."""
        instance = Instance(smooth, nonsmooth, sets, n, names, self.model)
        if self.model is None:
            instance.region.check("subject_to: the feasible set")
        return instance

    def read_point(self, name: str, x: Any) -> tuple[Array, Labels | None]:
        """A point as a batch of one, in the problem's order, with the variables' labels."""
        point, labels = inputs.vector(name, x)
        return self._ordered(name, point.reshape(1, -1), labels)

    def read_points(self, name: str, X: Any) -> tuple[Array, Labels | None]:
        """Points in rows, in the problem's order, with the variables' labels."""
        table = unpack(name, X)
        points, _, labels = inputs.matrix(name, table)
        is_a_vector = len(points) == 1 and np.ndim(table.values) == 1
        if is_a_vector:
            if self.n is None and points.size > 1:
                raise ValueError(
                    f"{name} must have one row for each point, but it has shape {points[0].shape}."
                )
            if self.n == 1:
                points = points.T
                labels = None
        if len(points) == 0:
            raise ValueError(f"{name} is empty.")
        return self._ordered(name, points, labels)

    def _ordered(self, name: str, X: Array, labels: Labels | None) -> tuple[Array, Labels | None]:
        variables = copy.copy(self._variables)
        order = variables.admit(name, X.shape[1], labels)
        if order is not None:
            X = np.ascontiguousarray(X[:, order])
        self._count(X.shape[1], X[0])
        return X, variables.labels

    def _assemble(
        self,
        smooth: Any,
        nonsmooth: Any,
        subject_to: Any,
        n: Any,
        names: Any,
        labels: Any,
        is_restored: bool = False,
    ) -> None:
        """Check everything, and only then take it on."""
        g, h, names = _listed(smooth, nonsmooth, names)
        variables = Variables()
        variables.is_restored = is_restored
        if n is not None:
            variables.admit("n", inputs.whole("n", n, 1), None)
        if labels is not None:
            labels = labels if isinstance(labels, tuple) else tuple(labels)  # `Levels` stay so
            variables.admit("labels", len(labels), labels)
        g = [_objective(title(names, i, "smooth"), term, variables) for i, term in enumerate(g)]
        h = [_cost(title(names, i, "nonsmooth"), term, variables) for i, term in enumerate(h)]
        sides = [split(objective, cost) for objective, cost in zip(g, h, strict=True)]
        g = [smooth_side for smooth_side, _ in sides]
        h = [nonsmooth_side for _, nonsmooth_side in sides]
        sets = set_list("subject_to", subject_to)
        sets = [s.joined(f"subject_to[{j}]", variables) for j, s in enumerate(sets)]
        g = [term.labelled(variables.labels) for term in g]
        _seal([*g, *h, *sets])
        n = variables.n
        # Building the instance refuses an empty set or a bad term now.
        self._instances = {} if n is None else {n: self._sized(g, h, sets, n, names)}
        m: Any = None if _stand_in(g) else len(g)
        self._variables = variables
        self.m = m
        self.n = n
        self.labels = variables.labels
        for name, items in zip(_LISTS, (g, h, sets, names), strict=True):
            if not isinstance(getattr(self, name, None), list):
                setattr(self, name, [])
            getattr(self, name)[:] = items  # in place, since the user may hold on to the list
        self._built_from = self._statement()

    def _statement(self) -> list[Any]:
        """Every object whose replacement makes this another problem."""
        found: list[Any] = [self.m, self.n, self.labels]
        for items in self.smooth, self.nonsmooth, self.subject_to, self.names:
            found += [items, *items] if isinstance(items, list) else [items]
        for item in found:  # the list grows as it is read
            if isinstance(item, Part):
                found += item.inner
        return found

    def _is_as_built(self) -> bool:
        now = self._statement()
        then = self._built_from or []
        return len(now) == len(then) and all(map(operator.is_, now, then))

    def _catch_up(self) -> None:
        if self._is_as_built():
            return
        count = len(self.smooth) if isinstance(self.smooth, list | tuple | Mapping) else 1
        if self._built_from and self.m not in (count, self._built_from[0]):
            raise ValueError(f"m was set to {self.m}, but smooth has {count} terms.")
        has_default_names = np.array_equal(self.names, _names(None, self.m or 1))
        names = None if has_default_names else self.names
        self._assemble(self.smooth, self.nonsmooth, self.subject_to, self.n, names, self.labels)

    def __copy__(self) -> "Problem":
        """It shares the terms and sets, in lists of its own."""
        self._catch_up()
        problem = object.__new__(type(self))
        vars(problem).update(vars(self), _instances={})
        for name in _LISTS:
            setattr(problem, name, list(getattr(self, name)))
        problem._built_from = problem._statement()
        return problem

    def as_stored(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The constructor's arguments, and the other public attributes."""
        self._catch_up()
        public = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        del public["m"]
        arguments = {name: public.pop(name) for name in (*_LISTS, "n")}
        return arguments, public

    @classmethod
    def restored(cls, arguments: dict[str, Any], attributes: dict[str, Any]) -> "Problem":
        """From what `as_stored` gave. No `fn` of a term or a set is called again."""
        problem = object.__new__(cls)
        problem.__setstate__((arguments, attributes))
        return problem

    __getstate__ = as_stored  # for a subclass, which `pqnm.stored` does not know

    def __setstate__(self, state: tuple[dict[str, Any], dict[str, Any]]) -> None:
        arguments, attributes = state
        vars(self).update(attributes)
        self._assemble(**arguments, labels=attributes.get("labels"), is_restored=True)

    def __repr__(self) -> str:
        self._catch_up()
        objectives = zip(self.names, self.smooth, self.nonsmooth, strict=True)
        lines = [f"  {name} = {whole(g, h)}" for name, g, h in objectives]
        lines += [f"  subject to {s}" for s in self.subject_to]
        return "\n".join([f"Problem(m={self.m}, n={self.n})", *lines])

    def _repr_latex_(self) -> str:
        self._catch_up()
        lines = []
        for i, objective in enumerate(map(whole, self.smooth, self.nonsmooth)):
            verb = "minimise" if objective.sign > 0 else "maximise"
            name = self.names[i]
            name = f"F_{{{i + 1}}}" if name == f"F{i + 1}" else latex.words(name)
            lines.append(rf"\text{{{verb}}} & {name} = {objective.formula(str(i + 1))}")
        limits = [s.formula(str(k)) for k, s in enumerate(self.subject_to, len(lines) + 1)]
        if self.n is not None:
            limits.append(rf"x\in\mathbb{{R}}^{{{self.n}}}")
        lead = r"\text{subject to}" if self.subject_to else r"\text{over}"
        for limit in limits:
            lines.append(f"{lead} & {limit}")
            lead = ""
        return r"$$\begin{array}{ll}" + r" \\[4pt] ".join(lines) + r"\end{array}$$"


_LISTS = ("smooth", "nonsmooth", "subject_to", "names")


def _stand_in(smooth: Sequence[Any]) -> Component | None:
    """The one term of a function whose objectives have not been counted yet."""
    first = smooth[0]
    is_uncounted = isinstance(first, Component) and not first.count
    return first if is_uncounted else None


def _listed(smooth: Any, nonsmooth: Any, names: Any) -> tuple[list[Any], list[Any], list[str]]:
    """The objectives, their further terms and their names, as lists of one length."""
    if hasattr(smooth, "keys"):
        smooth = dict(smooth)
        if names is not None and _names(names, len(smooth)) != _names([*smooth], len(smooth)):
            raise ValueError(f"names is {names}, but the dict names the objectives {[*smooth]}.")
        names = [*map(str, smooth)]
        smooth = [*smooth.values()]
    g = list(smooth) if isinstance(smooth, Iterable) else [smooth]
    if not g:
        raise ValueError("smooth is empty, but a problem needs at least one objective.")
    names = _names(names, len(g))
    if isinstance(nonsmooth, Mapping):
        by_name = {str(name): term for name, term in nonsmooth.items()}
        unknown = [name for name in by_name if name not in names]
        if unknown:
            raise ValueError(f"nonsmooth names {unknown}, but the objectives are {names}.")
        nonsmooth = [by_name.get(name) for name in names]
    h = list(nonsmooth) if isinstance(nonsmooth, list | tuple) else [nonsmooth] * len(g)
    if len(h) != len(g):
        raise ValueError(
            f"nonsmooth has {len(h)} entries, but smooth has {len(g)}. "
            "Give one for each objective (None for zero), or a single term for all."
        )
    return g, h, names


def _objective(name: str, term: Any, variables: Variables) -> Term:
    if not isinstance(term, Term):
        raise TypeError(
            f"{name} must be a term, such as a Quadratic, LeastSquares or L1, or a sum of terms, "
            f"but it is {term!r:.60}.{hint(term)}"
        )
    return term.joined(name, variables)


def _cost(name: str, term: Any, variables: Variables) -> Term | None:
    if term is None:
        return None
    if not isinstance(term, Term):
        advice = hint(term) if isinstance(term, Part) else ""
    elif term.sign > 0 and any(isinstance(part, NonsmoothTerm) for part in term.as_sum().terms):
        return term.joined(name, variables)
    else:  # most likely a second objective, with the brackets forgotten
        advice = " Objectives go in one list, as in Problem([f1, f2])."
    raise TypeError(
        f"{name} must be None, L1, Norm, CVaR, WorstCase, Convex or a sum with one of them, "
        f"but it is {term!r:.60}.{advice}"
    )


def _seal(parts: Sequence[Any]) -> None:
    for part in parts:
        if isinstance(part, Part):
            part.seal()


def _names(names: Sequence[str] | None, m: int) -> list[str]:
    if names is None:
        return [f"F{i + 1}" for i in range(m)]
    listed = [str(name) for name in np.atleast_1d(np.array(names, dtype=object))]
    if len(listed) != m or len(set(listed)) != m:
        raise ValueError(f"names must hold {m} different names, but it is {listed}.")
    return listed


def check_problem(problem: Any, takes_functions: bool = False) -> None:
    """Refuse anything but a Problem, and take in any changes to it. Every solve starts here."""
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a pqnm.Problem, but it is {problem!r:.60}.")
    problem._catch_up()
    for j, s in enumerate(problem.subject_to):
        if s.is_a_function and not takes_functions:
            raise ValueError(
                f"subject_to[{j}] is a NonlinearConstraint, but the descent needs a convex set. "
                "Only pareto_front and pareto_point take one."
            )
    if problem.n is not None:
        problem._count(problem.n)
