"""What a pickle of pqnm's objects holds: a kind, and the arguments of its constructor.

The only name of pqnm's in it is `pqnm.stored.load`, so every class is free to move or change.
"""

import copyreg
import dataclasses
import inspect
from typing import Any

from pqnm.model import function, nonsmooth, sets, smooth, sums, terms
from pqnm.model.frames import Levels
from pqnm.model.front import Front
from pqnm.model.inputs import Part
from pqnm.model.nonlinear import Nonlinear
from pqnm.model.problem import Problem
from pqnm.model.result import Direction, History, Result

Data = dict[str, Any]

PARTS = [
    smooth.Quadratic,
    smooth.Linear,
    smooth.LeastSquares,
    smooth.Logistic,
    function.Smooth,
    function.Component,
    nonsmooth.L1,
    nonsmooth.Norm,
    nonsmooth.CVaR,
    nonsmooth.WorstCase,
    nonsmooth.Convex,
    terms.Sum,
    terms.Maximize,
    sums.SmoothSum,
    sums.NonsmoothSum,
    sets.Box,
    sets.Simplex,
    sets.Polyhedron,
    sets.Ellipsoid,
    sets.ConvexSet,
    sets.Sublevel,
    Nonlinear,
]
KINDS: dict[str, type] = {
    kind.__name__: kind for kind in [*PARTS, Problem, Direction, History, Result, Front, Levels]
}
IN_CVXPY = ("CvxpyModel", "CvxpyCost", "CvxpyConstraints")  # naming them here would load cvxpy


def load(kind: str, arguments: Data, attributes: Data) -> Any:
    """The object that `description` has described. Pickles call it."""
    if kind == "Problem":
        return Problem.restored(arguments, attributes)
    if kind in IN_CVXPY:
        from pqnm.model import cvxpy_model

        maker = cvxpy_model.restored if kind == "CvxpyModel" else getattr(cvxpy_model, kind)
        return maker(**arguments)

    made: Any = Levels(arguments["labels"]) if kind == "Levels" else KINDS[kind](**arguments)
    vars(made).update(attributes)
    if "stated" in attributes:
        from pqnm.model.statement import Statement

        stated = vars(made).pop("stated")
        made._statements = {n: Statement(*trees) for n, trees in stated.items()}
    return made


def description(item: Any) -> tuple[str, Data, Data]:
    """Its kind, its constructor's arguments, and the attributes that those do not settle."""
    kind = type(item).__name__
    if isinstance(item, Problem):
        return kind, *item.as_stored()
    if isinstance(item, Levels):
        return kind, {"labels": tuple(item)}, vars(item)
    if isinstance(item, Front):
        return kind, *item._as_stored()
    if isinstance(item, Direction | History | Result):
        arguments = {field.name: getattr(item, field.name) for field in dataclasses.fields(item)}
        return kind, arguments, {k: v for k, v in vars(item).items() if k not in arguments}
    if isinstance(item, terms.Maximize):
        kind = "Sum"
    if kind in IN_CVXPY:
        return kind, _arguments(item, type(item)), {}
    return kind, _arguments(item, KINDS[kind]), _attributes(item)


def _arguments(part: Any, kind: type) -> Data:
    """Mostly a part keeps each under its own name."""
    if isinstance(part, nonsmooth.WorstCase):
        return {"set": part.sets}
    data = {name: getattr(part, name, None) for name in inspect.signature(kind).parameters}
    if isinstance(part, nonsmooth.Norm) and part.names is None:
        return data | {"groups": None}
    if isinstance(part, nonsmooth.Norm):
        return data | {"weight": dict(enumerate(part.weight)), "groups": part.groups.astype(int)}
    if isinstance(part, sets.Polyhedron):
        sides = {"b": part.A, "b_eq": part.A_eq}
        return data | {side: None for side, matrix in sides.items() if matrix is None}
    return data


def _attributes(part: Part) -> Data:
    """Arrays are stored bare, so their labels go here. So does what a `fn` has returned."""
    names = ["labels", "classes", "names", "rows_labels", "sets"]
    if isinstance(part, nonsmooth.Norm):
        names += ["weight", "groups"]  # the constructor would number the groups anew
    found = {name: getattr(part, name) for name in names if name in vars(part)}
    if statements := vars(part).get("_statements"):
        found["stated"] = {n: (s.x, s.cost, s.constraints) for n, s in statements.items()}
    return found


def reduced(item: Any) -> tuple[Any, ...]:
    return load, description(item)


for _kind in KINDS.values():
    copyreg.pickle(_kind, reduced)
