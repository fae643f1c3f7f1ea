"""Choose the route to the direction."""

from collections.abc import Sequence

from pqnm._direction.conic import ConicRoute
from pqnm._direction.model import Route
from pqnm._forms.region import Region
from pqnm._instance import title
from pqnm.nonsmooth import NonsmoothTerm

ROUTES = ("auto", "compiled", "cvxpy")
# The active sets change one row at a time, which is slow beyond 4·(n + 25) general rows.
ROWS_PER_VARIABLE, SPARE_VARIABLES = 4, 25


def choose_route(
    region: Region,
    terms: Sequence[NonsmoothTerm | None],
    subproblem: str,
    names: Sequence[str] = (),
) -> Route:
    """A new route: the compiled kernel where it can take every term and set, or else cones.

    A route holds scratch space, so it serves one thread.
    """
    others = [title(names, i, "nonsmooth") for i, h in enumerate(terms) if h and not h.kinks]
    others += ["subject_to"] if region.curved else []
    if others and subproblem == "compiled":
        raise ValueError(
            f"subproblem is 'compiled', but the kernel cannot take {', '.join(others)}. "
            "Use 'auto' or 'cvxpy'."
        )
    if subproblem == "cvxpy":
        from pqnm._direction.cvxpy_route import CvxpyRoute

        return CvxpyRoute(region, terms)
    rows = len(region.K) + sum(t.kinks.general_rows for t in terms if t and t.kinks)
    if others or (subproblem == "auto" and rows > ROWS_PER_VARIABLE * (region.n + SPARE_VARIABLES)):
        return ConicRoute(region, terms)
    from pqnm._direction.kernel.route import CompiledRoute

    return CompiledRoute(region, [None if term is None else term.kinks for term in terms])
