"""The values and gradients at the starts, and the error for a start where they are not finite."""

from collections.abc import Sequence

import numpy as np

from pqnm._base.arrays import Array
from pqnm._descent.oracle import Oracle, Points


def checked_points(
    oracle: Oracle,
    X: Array,
    name: str,
    projected: Array,
    near: Points | None = None,
    fallback: Sequence[Array] = (),
) -> Points:
    """They must all be finite. Row k of `fallback` stands in for a start that is not."""
    terms = oracle.problem.smooth
    earlier = [term.last_error for term in terms]
    with np.errstate(all="ignore"):  # the error below says it better
        start = oracle.points(np.arange(len(X)), X, near)
        if (finite := start.finite()).all():
            return start
    if len(fallback):
        return checked_points(oracle, np.where(finite[:, None], X, fallback), name, projected, near)
    checks = ("", "smooth", start.g), ("", "nonsmooth", start.h)
    for what, side, values in (*checks, ("The gradient of ", "smooth", start.G)):
        for where in np.argwhere(~np.isfinite(values))[:1]:
            k, i = where[:2]
            moved = ", once projected onto the feasible set" if projected[k] else ""
            cause = None if terms[i].last_error is earlier[i] else terms[i].last_error
            raised = f", which raised {cause!r}" if cause else ""
            raise ValueError(
                f"{what}{oracle.problem.title(i, side)} is not finite at {name.format(k)}{moved}: "
                f"it is {values[tuple(where)]} at {np.array2string(X[k], threshold=8)}"
                f"{raised}. Start inside the objective's domain."
            ) from cause
    return start
