"""Choose the route to the direction, and let the others stand in where one fails."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from pqnm.model.instance import Instance
from pqnm.subproblem.compact import Compact, solve_compact
from pqnm.subproblem.question import Route, Step, Subproblem
from pqnm.support.arrays import Array

ROUTES = ("auto", "compiled", "cvxpy")
ROWS_PER_VARIABLE = 4  # the kernel changes one row at a time, which is slow with many more
SPARE_ROWS = 100
WRITTEN_OUT = 100  # variables: with so few, a limited-memory matrix is quicker as a plain one


def check_route(problem: Instance, choice: str) -> None:
    if choice == "compiled" and (others := _beyond_the_kernel(problem)):
        raise ValueError(
            f"subproblem is 'compiled', but the kernel cannot take {', '.join(others)}. "
            "Use 'auto' or 'cvxpy'."
        )


class Routes:
    """A `Route` that takes any B: the kernel where it can, and otherwise cvxpy."""

    def __init__(self, problem: Instance, first: Route, second: Callable[[], Route] | None) -> None:
        self.name = first.name
        self._problem = problem
        self._first = first
        self._make_second = second

    @classmethod
    def of(cls, problem: Instance, choice: str) -> "Routes":
        def conic(name: str = "conic") -> Route:
            from pqnm.subproblem.conic import ConicRoute  # it loads cvxpy

            return ConicRoute(problem, name, np.ones(problem.n), np.ones(problem.m))

        if choice == "cvxpy":
            return cls(problem, conic("cvxpy"), None)
        if choice == "auto" and (_beyond_the_kernel(problem) or _has_many_rows(problem)):
            return cls(problem, conic(), None)
        return cls(problem, _compiled(problem), conic if choice == "auto" else None)

    def rescaled(self, unit: Array, scale: Array) -> "Routes":
        second = self._make_second and (lambda: self._second.rescaled(unit, scale))
        return Routes(self._problem, self._first.rescaled(unit, scale), second)

    def solve(self, subproblem: Subproblem) -> Step | None:
        if isinstance(subproblem.B, Compact):
            is_plain = self.name == "compiled" and self._problem.is_separable
            if is_plain and self._problem.n > WRITTEN_OUT:
                return solve_compact(self._first, subproblem)  # type: ignore[arg-type]
            subproblem = subproblem._replace(B=subproblem.B.written_out())
        step = self._first.solve(subproblem)
        if step is None and self._make_second:
            return self._second.solve(subproblem)
        return step

    @cached_property
    def _second(self) -> Route:
        assert self._make_second is not None
        return self._make_second()


def _compiled(problem: Instance) -> Route:
    from pqnm.subproblem.kernel.route import CompiledRoute  # it loads numba
    from pqnm.subproblem.kernel.table import table_of

    if "table" not in problem.derived:
        kinks = [term.kinks if term else None for term in problem.nonsmooth]
        problem.derived["table"] = table_of(problem.region, kinks)
    return CompiledRoute(problem.derived["table"])


def _beyond_the_kernel(problem: Instance) -> list[str]:
    terms = enumerate(problem.nonsmooth)
    titles = [problem.title(i, "nonsmooth") for i, term in terms if term and not term.kinks]
    return [*titles, "subject_to"] if problem.region.curved else titles


def _has_many_rows(problem: Instance) -> bool:
    of_terms = sum(term.kinks.general_rows for term in problem.nonsmooth if term and term.kinks)
    return len(problem.region.K) + of_terms > ROWS_PER_VARIABLE * problem.n + SPARE_ROWS
