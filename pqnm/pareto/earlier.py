"""Read `start`: an earlier front, or a table of points."""

import re
from typing import Any, NamedTuple

import numpy as np

from pqnm.model import inputs
from pqnm.model.frames import Table, column_names, unpack
from pqnm.model.front import Front
from pqnm.pareto.call import Call
from pqnm.pareto.fingerprint import fingerprint
from pqnm.support import evaluations
from pqnm.support.arrays import Array

AGREE = 1e-7  # of an objective's range on the front: for the stored values of a function


class EarlierPoints(NamedTuple):
    """Points to check. If `front` is not None, they are its points, and what it shows is true."""

    X: Array
    front: Front | None

    def origin(self, engine: str) -> dict[str, Any] | None:
        """What the front keeps of its search, if this engine made it."""
        origin = self.front and self.front.provenance
        return origin if origin and origin["engine"] == engine else None


def read_start(start: Any, call: Call) -> EarlierPoints:
    if start is None:
        return EarlierPoints(np.zeros((0, call.instance.n)), None)
    n_points = len(start) if hasattr(start, "__len__") else 0
    if call.has_functions and n_points > evaluations.current().calls_left():
        raise ValueError(f"start has {n_points} points, and max_evals is too small to check them.")
    if not isinstance(start, Front):
        return EarlierPoints(_rows_of(start, call), None)
    if (reason := _difference(start, call)) is not None:
        raise ValueError(f"start is a front of another problem: {reason}.")
    return EarlierPoints(start.X, start if "fingerprint" in (start.provenance or {}) else None)


def _difference(start: Front, call: Call) -> str | None:
    problem = call.instance
    if start.names != problem.names or not np.array_equal(start.signs, problem.signs):
        return f"its objectives are {start.names}, or go another way"
    same_labels = not call.labels or [*map(_key, start.labels)] == [*map(_key, call.labels)]
    if len(start.labels) != problem.n or not same_labels:
        return "its variables differ"
    known = (start.provenance or {}).get("fingerprint")
    if known is None:
        return None
    if known != fingerprint(problem):
        return "its data differ. To have its points checked and used, pass start=front.to_frame()"
    if problem.has_expressions or not len(start):
        return None
    with np.errstate(all="ignore"):  # a value that is not finite differs
        fun = problem.signs * (np.add(*problem.values(start.X)) + problem.constants)
    allowed = AGREE * np.ptp(start.F, axis=0) + AGREE**1.5 * abs(start.F).max(axis=0)
    for i in np.flatnonzero(~(abs(fun - start.F) <= allowed).all(axis=0)):
        return f"{problem.names[i]} has other values at its points"
    return None


def _rows_of(start: Any, call: Call) -> Array:
    """The variables' columns, by name. Any others, such as a saved index, are not read."""
    table = unpack("start", start)
    if table.columns is None:
        raise TypeError(
            f"start must be a Front, or a table from its to_frame(), but it is {start!r:.60}."
        )
    names = call.instance.names
    labels = call.labels or [f"x{j + 1}" for j in range(call.instance.n)]
    places: dict[str, list[int]] = {}
    for place, column in enumerate(table.columns):
        places.setdefault(_key(column), []).append(place)
    order = []
    for column in column_names(names, labels)[len(names) :]:
        if not places.get(_key(column)):
            raise ValueError(
                f"start has no column {column!r}, so it is not a table of this problem's points. "
                f"Its columns begin with {list(table.columns[:5])}."
            )
        order.append(places[_key(column)].pop(0))
    values = np.asarray(table.values)[:, order]
    columns = tuple(table.columns[place] for place in order)
    return np.asarray(inputs.real("start", Table(values, table.rows, columns)))


def _key(label: Any) -> str:
    """A label as a file gives it back, without the number that cvxpy gives a nameless variable."""
    return re.sub(r"^var\d+", "var", str(label).strip())
