"""Move a point onto the feasible set (§5.1)."""

import numpy as np

from pqnm.model.instance import Instance
from pqnm.subproblem.question import Subproblem
from pqnm.subproblem.routes import Routes
from pqnm.support.arrays import ROUNDING, Array, generic_direction, norm

INSIDE = 1e-12  # of its size: a point that is so near the set is left where it is
ALIKE = 1e3  # variables whose units are within this factor of their median have like sizes
PASSES = 3
CLOSER = 1e-5  # each pass looks so much more closely, since the units are only a guess
PLACED = 1e-11  # of its size: a solver may move a point on a curved boundary so far inwards
CHORDS = 1e3  # a generous width of a set, in lengths of one chord across it


def is_inside(problem: Instance, x: Array, tolerance: float = INSIDE) -> bool:
    """Whether x is feasible, and in the domain of each h_i. False where only a solver can tell."""
    region = problem.region
    if region.breaks_a_row(x[None], tolerance)[0]:
        return False
    if region.curved:
        from pqnm.convex.feasibility import OF_THE_VALUE

        has_other_variables = region.model.layout.size > problem.n
        share = tolerance / OF_THE_VALUE
        if has_other_variables or not region.model.holds_at(x, share, is_solved=False):
            return False
    terms = [term for term in problem.nonsmooth if term and term.has_domain]
    return all(term.value(x[None])[0] != np.inf for term in terms)


def projected(problem: Instance, x: Array) -> tuple[Array, bool]:
    """The nearest feasible point, and whether x had to move.

    Distance is Euclidean if the variables have like sizes, and otherwise in the sets' units.
    """
    region = problem.region
    if is_inside(problem, x):
        return region.clip(x), False
    if region.is_box and not problem.has_domain:
        return region.clip(x), True

    point = _nearest(problem, x)
    if point is None:
        raise ValueError(
            "The start is not feasible, and no feasible point was found: subject_to and the "
            "domains of the nonsmooth terms may have no point in common."
        )
    unit = _units(problem)
    is_beside = abs((point - x) / unit).max() <= PLACED * abs(x / unit).max()
    return (region.clip(x), False) if region.curved and is_beside else (point, True)


def _nearest(problem: Instance, x: Array) -> Array | None:
    region = problem.region
    unit = _units(problem)
    route = Routes.of(problem, "auto").rescaled(unit, np.ones(problem.m))
    point = x
    length = norm(x / unit) + norm((region.clip(x) - x) / unit)
    for _ in range(PASSES):
        step = route.solve(towards_the_set(problem.m, point / unit, length))
        if step is None:
            break
        moved = point + unit * step.d
        point = region.clip(np.where(abs(moved) > ROUNDING * abs(point), moved, 0))
        if is_inside(problem, point):
            break
        length = CLOSER * max(length, norm(step.d))
    return None if point is x else point


def widths(problem: Instance) -> Array:
    """About how far each variable can go, within its bounds and within any curved set."""
    if problem.region.curved and "widths" not in problem.derived:
        problem.derived["widths"] = np.minimum(problem.width, _across_a_small_set(problem))
    return np.asarray(problem.derived.get("widths", problem.width))


def _across_a_small_set(problem: Instance) -> Array:
    """Infinite for a variable unless the set is narrow beside its distance from zero."""
    x = problem.region.inside
    way = abs(x) * np.sign(generic_direction(problem.n))
    ahead = _nearest(problem, x + way)
    behind = _nearest(problem, x - way)
    if ahead is None or behind is None:
        return np.full(problem.n, np.inf)
    across = CHORDS * abs(ahead - behind)
    return np.where((across > 0) & (across < abs(x)), across, np.inf)


def towards_the_set(m: int, x: Array, length: float) -> Subproblem:
    """(8) with no objective at all is a projection."""
    nothing = np.zeros((m, len(x))), np.zeros((m, 1, 1)), np.zeros(m)
    return Subproblem(x, *nothing, 1.0, np.zeros((1, m)), np.zeros(1), np.ones(1), length)


def _units(problem: Instance) -> Array:
    """Powers of two. Variables of like size get the very same."""
    unit = problem.region.unit if not problem.region.is_box else np.ones(problem.n)
    middle = np.sort(unit)[problem.n // 2]
    is_alike = (unit < ALIKE * middle) & (middle < ALIKE * unit)
    return np.asarray(2 ** np.log2(np.where(is_alike, middle, unit)).round())
