"""How a run can end: its status, and what the user is told."""

from pqnm.model.instance import Instance
from pqnm.run.options import Options

# For each ending: the status, and the message.
ENDINGS = {
    "converged": ("converged", "Converged to a Pareto stationary point."),
    "max_iter": (
        "max_iter",
        "Stopped at max_iter = {max_iter} before it converged. Raise max_iter or tol, and check "
        "that the objectives are bounded below.",
    ),
    "stalled": (
        "stalled",
        "The objectives do not fall as their slopes predict, or rounding hides whether x is "
        "optimal. tol may be too small for floats, or some variables may nearly depend on each "
        "other: centre columns that lie far from zero.",
    ),
    "kink": (
        "stalled",
        "A function has a kink here, so its slopes cannot show whether x is optimal. Round the "
        "kink off, or state it as a nonsmooth term.",
    ),
    "wrong_gradient": (
        "stalled",
        "The objectives do not change as their slopes predict. Check each gradient against its "
        "function.",
    ),
    "diverged": (
        "diverged",
        "The iterates grew without bound. The objectives may be unbounded below: add a constraint "
        "or a penalty.",
    ),
    "not_finite": (
        "not_finite",
        "A step led where an objective or its slope is not finite, and x is the last point before "
        "it. Keep x inside the domain with subject_to.",
    ),
    "subproblem_failed": (
        "subproblem_failed",
        "The {route} route could not solve the direction's subproblem accurately. Try a larger "
        "tol, or another route (see the option subproblem).",
    ),
    "bad_update": (
        "bad_update",
        "{method}.update returned a matrix that is not finite, not symmetric or not positive "
        "semidefinite, so (8) would not be convex. Have it return B where its formula fails.",
    ),
}
STATUSES = tuple(dict.fromkeys(status for status, _ in ENDINGS.values()))

OPTIMAL = " The objectives are convex, so it is (at least weakly) Pareto optimal."
SHORT = (
    "Stopped at ‖d‖ < tol, as in the paper. That shows little where omega far exceeds the "
    'curvature; omega="auto" checks the point itself.'
)
PROJECTED = " The start was not feasible, so it was projected onto the feasible set."
FLAT_START = " The functions are flat around the start, so another x0 may lead lower."
CONCAVE = (
    "{} was said to be convex, but it shows negative curvature. Better points may have been "
    "missed: leave out convex=True."
)
NOISY = (
    " The values are good only to about {:.0e}, as with float32, rounding or noise, and that "
    "limits the accuracy of x."
)


def message(ending: str, problem: Instance, options: Options, route: str, is_convex: bool) -> str:
    method = type(options.method_in_use).__name__
    text = ENDINGS[ending][1].format(max_iter=options.max_iter, route=route, method=method)
    if ending == "converged":
        return text + OPTIMAL * is_convex if options.automatic else SHORT
    if ending == "stalled" and not isinstance(options.line_search, bool):
        text += f" {type(options.line_search).__name__}.length may have returned too short a step."
    if ending == "stalled" and problem.handwritten:
        text += " Check each gradient against its function, and that the functions are smooth."
    if ending == "stalled" and problem.differenced:
        text += " Finite differences may be too coarse here, or a function may have a kink."
    if ending in ("max_iter", "diverged", "not_finite") and not options.automatic:
        if options.searches:
            return text + ' omega="auto" is usually faster.'
        text += " Without a line search, omega must exceed L/2: raise it, or set line_search=True."
    return text
