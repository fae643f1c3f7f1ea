"""Algorithms 1 and 2 as the paper prints them, in cvxpy alone: an independent check.

Each objective is F_i = g_i + h_i, with g_i smooth and strongly convex, and h_i convex. This page
shares only the problem's terms with `minimize`, which takes the same steps when ω is a number.
"""

import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import cvxpy as cp
import numpy as np

from pqnm.model import inputs
from pqnm.model.problem import Problem, check_problem
from pqnm.support.arrays import Array

ROUNDING = 1e-14  # the share of its size by which a computed value may be off
ACCURACY = 1e-12  # asked of Clarabel, since the last steps lower F by only ω·tol²
ENOUGH = 1e-8  # what Clarabel must still prove where it cannot get there


def iterates(
    problem: Problem, x0: Any, method: str = "bfgs", *, line_search: bool = True,
    omega: float = 5.0, tau: float = 0.5, zeta: float = 0.5,
    tol: float = 1e-6, max_iter: int = 5000, safeguard: bool = True,
) -> Array:  # fmt: skip
    """The rows x⁰, x¹, … of Algorithm 1, or of Algorithm 2 if `line_search` is false.

    `method` is "pgm", "bfgs", "ss-bfgs" or "h-bfgs"; the rest are as in `minimize`. A result of
    max_iter + 1 rows was cut short. A step that cannot be taken raises RuntimeError. Without the
    `safeguard`, (14) runs exactly as printed, and may make B indefinite.

    >>> from pqnm import Problem, Quadratic
    >>> iterates(Problem([Quadratic([[5]])]), [8], "pgm", omega=10, max_iter=3).round(6).tolist()
    [[8.0], [4.0], [2.0], [1.0]]
    """
    check_problem(problem)
    method = inputs.choice("method", method, ["pgm", "bfgs", "ss-bfgs", "h-bfgs"])
    line_search = inputs.flag("line_search", line_search)
    safeguard = inputs.flag("safeguard", safeguard)
    omega = inputs.number("omega", omega, 0)
    tol = inputs.number("tol", tol, 0)
    tau = inputs.number("tau", tau, 0, 1)
    zeta = inputs.number("zeta", zeta, 0, 1)
    x = problem.read_point("x0", x0)[0][0]
    terms = problem.instance(len(x))

    def g(x: Array) -> Array:
        return np.array([term.value(x[None])[0] for term in terms.smooth])

    def grad(x: Array) -> Array:
        return np.array([term.gradient(x[None])[0] for term in terms.smooth])

    def h(x: Array) -> Array:
        return np.array([term.value(x[None])[0] if term else 0.0 for term in terms.nonsmooth])

    if problem.subject_to:  # §5.1: a start outside the feasible set moves to the nearest point
        z = cp.Variable(len(x))
        nearest = cp.Problem(cp.Minimize(cp.sum_squares(z - x)), terms.region.constraints(z))
        if _solve(nearest) > ACCURACY:
            x = np.array(z.value)
    first = np.zeros((len(x), len(x))) if method == "pgm" else np.eye(len(x))
    B = np.array([first] * problem.m)  # Step 1
    direction = subproblem(terms, omega)
    path = [x]
    for _ in range(inputs.whole("max_iter", max_iter, 0)):
        G = grad(x)
        d = direction(x, G, B, h(x))  # Step 2
        if np.linalg.norm(d) < tol:  # Step 3
            break
        theta = np.max(G @ d + B @ d @ d / 2 + h(x + d) - h(x))  # (7)
        bound = -omega * d @ d - min(np.min(B @ d @ d), 0) / 2  # Lemma 7, even if B is indefinite
        rate = tau * theta + (1 - tau) * max(theta - bound, 0)  # any excess is Clarabel's error
        step = armijo(lambda x: g(x) + h(x), x, d, rate, zeta) if line_search else 1  # Step 4
        s = step * d
        Y = grad(x + s) - G  # Step 5
        if method != "pgm":
            if not np.all(Y @ s > 0):
                raise RuntimeError("(12) needs sᵀy > 0, so a strongly convex g. Use `minimize`.")
            if method == "h-bfgs":
                parts = zip(Y, g(x), g(x + s), G, strict=True)
                Y = np.array([huang(s, *each, safeguard) for each in parts])
            update = self_scaling_bfgs if method == "ss-bfgs" else bfgs
            B = np.array([update(B[i], s, Y[i]) for i in range(problem.m)])
        x = x + s
        path.append(x)
    return np.array(path)


def armijo(F: Callable[[Array], Array], x: Array, d: Array, rate: float, zeta: float) -> float:
    """Equation (11): the longest λ of 1, ζ, ζ², … with F(x + λd) ≤ F(x) + λ·rate, for rate τθ."""
    step = 1.0
    here = F(x)
    while not np.all(F(x + step * d) <= here + step * (rate + ROUNDING * np.abs(here))):
        step *= zeta
        if step < ROUNDING:
            raise RuntimeError("No step satisfies (11). Check each gradient, or raise tol.")
    return step


def bfgs(B: Array, s: Array, y: Array) -> Array:
    """Equation (12): the rank-two update that satisfies B s = y."""
    if not abs(s @ y) > 0 or not abs(s @ B @ s) > 0:
        raise RuntimeError("The update divides by sᵀy and by sᵀBs, and one of them is zero.")
    return B - np.outer(B @ s, B @ s) / (s @ B @ s) + np.outer(y, y) / (s @ y)


def self_scaling_bfgs(B: Array, s: Array, y: Array) -> Array:
    """Equation (13): it is (12), once B is scaled to the curvature just seen."""
    return bfgs((s @ y) / (s @ B @ s) * B, s, y)


def huang(
    s: Array, y: Array, before: float, after: float, gradient: Array, safe: bool = True
) -> Array:
    """ŷ, which turns (12) into (14). If `safe`, it is y where θ is only rounding or sᵀŷ ≤ 0."""
    theta = 6 * (before - after) + 3 * (2 * gradient + y) @ s
    usable = abs(theta) > 6 * ROUNDING * (abs(before) + abs(after)) and s @ y > max(-theta, 0)
    return y + theta / (s @ y) * y if usable or not safe else y


def subproblem(terms: Any, omega: float) -> Callable[[Array, Array, Array, Array], Array]:
    """Equation (8) as (23): minimise μ + ½ω‖d‖², with each term of (7) at most μ.

    Cones for ½dᵀB_i d would cost half of the digits. So Newton's method solves it: each is
    replaced by its tangent at a guess, and their curvature, weighted, moves into the cost.
    """
    m = terms.m
    n = terms.n
    x, slope, level, root, pull = map(cp.Parameter, [n, (m, n), m, (n, n), n])
    d = cp.Variable(n)
    z = cp.Variable(n)
    mu = cp.Variable()
    h_next: Any = [term.expression(z) if term else (0, []) for term in terms.nonsmooth]
    models = slope @ d + level + cp.hstack([value for value, _ in h_next]) <= mu
    others = [z == x + d, *terms.region.constraints(z), *(c for _, own in h_next for c in own)]
    cost = mu + cp.sum_squares(root @ d) / 2 - pull @ d
    program = cp.Problem(cp.Minimize(cost), [models, *others])

    def direction(point: Array, G: Array, B: Array, h: Array) -> Array:
        if not np.isfinite(G).all() or not np.isfinite(h).all():
            raise RuntimeError(f"A gradient or a nonsmooth term is not finite at {point}.")
        guess = np.zeros(n)
        weights = np.full(m, 1 / m)
        for _ in range(50):
            H = np.tensordot(weights, B, 1)
            least = np.linalg.eigvalsh(H)[0]
            if least <= -omega:
                raise RuntimeError(
                    f"B is not positive definite: it has the eigenvalue {least:.3g} ≤ −ω. So "
                    "(8) is not convex, and may have no minimum. Use safeguard=True."
                )
            x.value = point
            slope.value = G + B @ guess
            level.value = -h - B @ guess @ guess / 2
            root.value = np.linalg.cholesky(H + omega * np.eye(n)).T
            pull.value = H @ guess
            _solve(program)
            move = d.value - guess
            guess = np.array(d.value)
            weights = models.dual_value
            if not B.any() or move @ move <= ENOUGH * (guess @ guess + ENOUGH):
                return guess  # Newton's next move would be about the square of this one
        raise RuntimeError("Newton's method did not settle on a solution of (8). Raise omega.")

    return direction


def _solve(program: cp.Problem) -> float:
    names = ("tol_gap_abs", "tol_gap_rel", "tol_feas")
    settings = dict.fromkeys(names, ACCURACY) | {f"reduced_{name}": ENOUGH for name in names}
    for stride in (0.99, 0.9, 0.5):  # where Clarabel gets stuck, shorter steps take another path
        with warnings.catch_warnings(), suppress(cp.SolverError):
            warnings.filterwarnings("ignore", "Solution may be inaccurate")  # yet good to ENOUGH
            program.solve(cp.CLARABEL, warm_start=False, max_step_fraction=stride, **settings)
            if program.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
                return float(program.value)
    raise RuntimeError("Clarabel could not solve (8). If the iterates are diverging, raise omega.")
