"""Take in an earlier front of the same problem, so that its points need no second solve."""

import copy
from typing import Any

import numpy as np

from pqnm._base.arrays import Array, generic_direction
from pqnm._instance import Instance
from pqnm.front import Front
from pqnm.pareto.ends import measure_ranges
from pqnm.pareto.search import Search

AT_AN_END = 1e-4  # of the ranges
AGREE = 1e-7  # of an objective's size on the front, or of a set's units: for stored values


def signature(problem: Instance) -> Array:
    """A few numbers that any change of the feasible set alters, but no change of machine."""
    region, found = problem.region, []
    form = region.body.form
    for values in (form.b[form.b != 0], form.entry):
        size = np.median(np.abs(values)) if len(values) else 1.0
        digits = np.sort(np.arcsinh(values[np.abs(values) > AGREE * size] / size))
        found += [np.log(size), np.abs(digits).sum(), digits.sum()]
    bounds = np.arcsinh(np.nan_to_num(problem.box, posinf=0, neginf=0))
    return np.array([*found, *bounds @ generic_direction(problem.n)])


def origin(search: Search, rows: Array, given: Array) -> dict[str, Any]:
    """What a front keeps of its search, for `take_in`."""
    f, ends = search.scaled(rows), None
    # Neither a failed run nor the paper's stop shows that an end is one.
    shown = search.runner.options.automatic and not search.failed(search.ends).any()
    if shown and len(search.ends) and len(rows) and not search.truncated:
        apart = np.abs(f - search.scaled(search.ends)[:, None]).max(axis=2)
        ends = apart.argmin(axis=1) if apart.min(axis=1).max() <= AT_AN_END else None
    return {
        "signature": signature(search.problem),
        "errors": np.where(search.supported, search.errors, np.inf),
        "optimal": search.supported,
        "given": given,
        "limits": (search.limits, search.allowed),
        "ends": ends,
    }


def check_start(search: Search, start: Any) -> None:
    """Refuse anything but a front of this problem."""
    if not isinstance(start, Front):
        raise TypeError(f"start must be a Front, but it is {start!r:.60}.")
    if (reason := _difference(search, start)) is not None:
        raise ValueError(f"start is a front of another problem: {reason}.")


def _difference(search: Search, start: Front) -> str | None:
    problem, labels = search.problem, search.runner.labels
    if start.names != search.names or not np.array_equal(start.signs, problem.signs):
        return f"its objectives are {start.names}, or go another way"
    if len(start.labels) != problem.n or (labels and start.labels != list(labels)):
        return "its variables differ"
    known = start._origin
    if known and not np.allclose(known["signature"], signature(problem), AGREE, AGREE):
        return "its feasible set differs"
    if not len(start):
        return None
    if known is None and search.runner.projection.outside(start.X, 10 * AGREE).any():
        return "some of its points are not feasible"
    fun = problem.signs * (search.values(start.X) + problem.constants)
    allowed = AGREE * np.ptp(start.F, axis=0) + AGREE**1.5 * np.abs(start.F).max(axis=0)
    for i in np.flatnonzero((np.abs(fun - start.F) > allowed).any(axis=0))[:1]:
        return f"{search.names[i]} has other values at its points"
    return None


def take_in(search: Search, start: Front, given: Array) -> bool:
    """Record its points, and the solves that prove its error. Returns whether it has the ends."""
    if not len(start):
        return False
    known = start._origin or {"errors": np.full(len(start.results), np.inf), "ends": None}
    proof = known["errors"]
    proving = np.flatnonzero([run.success for run in start.results] & (proof < np.inf))
    runs = np.union1d(start._rows, proving)
    rows = search.record([copy.copy(start.results[k]) for k in runs], proof[runs])
    search.usable[rows], search.kept = False, rows[np.searchsorted(runs, start._rows)]
    search.kept_optimal = known.get("optimal", False)
    if known["ends"] is None or not np.array_equal(known["given"], given, equal_nan=True):
        return False
    search.limits, search.allowed = known["limits"]
    search.ends, search.usable[search.kept] = search.kept[known["ends"]], True
    search.engine.first = search.x(search.kept[[len(start) // 2]])
    measure_ranges(search, search.ends)
    return True
