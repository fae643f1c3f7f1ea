"""Stress cases for fronts and limits. Those with an exact answer also bring their own check."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import optimize, sparse

import pqnm
from stress.cases import Case, Chart
from stress.judge import ALLOWED, Array, Judge, Maxima, Objective, Rows, Squares
from stress.random_problems import random_case

LIMIT = 1e-6  # of a limit, and of the best value within it
MILD = 1e4  # a price that SciPy can take raw, and that still forbids an option


def many(seed: int) -> Case:
    """Three to five objectives, of any terms."""
    return random_case(seed, m=3 + seed % 3)


def weighted(seed: int) -> Case:
    """The best point for a weighted sum of two objectives, of any terms."""
    case = random_case(seed, m=2)
    judge, shares = case.judge, np.random.default_rng([seed, 20]).uniform(0.1, 1, 2)

    def check(run: pqnm.Result) -> Iterator[str]:
        y = case.chart.y(run.x)
        w = shares / (shares @ judge.slopes(y))
        if not (judge.bound(y, w) <= ALLOWED or (gain := judge.weighted_gain(y, w)) <= ALLOWED):
            yield f"the weighted sum is {gain:.1e} from its least value"

    return replace(case, options={"weights": shares / case.units}, n_points=None, check=check)


def limits(seed: int) -> Case:
    """A ridge or a lasso fit, with a limit on its size anywhere in twelve orders of magnitude."""
    from sklearn.linear_model import lars_path

    rng = np.random.default_rng([seed, 16])
    n, lasso, way = int(rng.integers(1, 9)), rng.random() < 0.5, rng.choice(3)
    A = rng.standard_normal((3 * n + 2, n)) * 10.0 ** rng.uniform(-1.5, 1.5, n)
    b = A @ rng.standard_normal(n) + rng.standard_normal(len(A))
    unit, units = 10.0 ** rng.uniform(-6, 6, n), 10.0 ** rng.uniform(-6, 6, 2)
    U, s, V = np.linalg.svd(A, full_matrices=False)

    def ridge(log: float) -> Array:
        return np.asarray(s * (b @ U) / (s * s + np.exp(log)) @ V)

    free = ridge(-np.inf)
    limit = (np.abs(free).sum() if lasso else free @ free / 2) * 10.0 ** rng.uniform(-12, -0.01)
    if lasso:
        path = lars_path(A * 1e3, b * 1e3, method="lasso")[2]  # its stop is not free of units
        best = np.array([np.interp(limit, np.abs(path).sum(axis=0), row) for row in path])
    else:
        best = ridge(optimize.brentq(lambda t: np.sum(ridge(t) ** 2) / 2 - limit, -60, 60))

    def build() -> pqnm.Problem:
        fit: Any = pqnm.LeastSquares(A / unit, b, units[0])
        size: Any = (
            pqnm.L1(units[1] / unit) if lasso else pqnm.Quadratic(np.diag(units[1] / unit**2))
        )
        if way == 1:
            data = fit
            fit = pqnm.Smooth(
                lambda x: data.value(x[None])[0], lambda x: data.gradient(x[None])[0], convex=True
            )
        far = pqnm.Norm(matrix=np.diag(1 / unit)) <= 10 * np.linalg.norm(free)  # not for the kernel
        return pqnm.Problem([fit, size], None, far if way == 2 else None, n=n)

    def check(run: pqnm.Result) -> Iterator[str]:
        y = run.x / unit
        if (size := np.abs(y).sum() if lasso else y @ y / 2) > limit * (1 + LIMIT):
            yield f"the limit is passed by {size / limit - 1:.1e} of itself"
        if (ratio := np.sum((A @ y - b) ** 2) / np.sum((A @ best - b) ** 2) - 1) > LIMIT:
            yield f"the fit is {ratio:.1e} worse than the best within the limit"

    kinks = Maxima(np.stack([np.eye(n), -np.eye(n)], axis=1), np.zeros((n, 2)))
    size = (
        Objective(_linear(np.zeros(n)), [kinks])
        if lasso
        else Objective(Squares(np.eye(n), np.zeros(n)))
    )
    about = f"{'lasso' if lasso else 'ridge'}, {('terms', 'a function', 'in a ball')[way]}"
    judge, options = Judge([Objective(Squares(A, b)), size]), {"limits": {"F2": units[1] * limit}}
    return Case(about, build, Chart(unit, np.zeros(n)), judge, units, None, options, check=check)


def ties(seed: int) -> Case:
    """A mix of options with small whole costs, some of them capped."""
    return _options(np.random.default_rng([seed, 17]), 9.0)


def prices(seed: int) -> Case:
    """The same, with one option that only a forbidding price keeps out."""
    rng = np.random.default_rng([seed, 18])
    return _options(rng, 10.0 ** rng.uniform(5, 10))


def _options(rng: Generator, price: float) -> Case:
    m, n = int(rng.choice([2, 2, 3, 4, 5])), int(rng.integers(4, 10))
    costs, cap = rng.integers(1, 6, (m, n)).astype(float), rng.choice([0.5, 1, 1], n)
    costs[:, -1] = [price, *[0] * (m - 1)]
    unit, units = 10.0 ** rng.uniform(-6, 6, n), 10.0 ** rng.uniform(-6, 6, m)
    mild, bounds = np.minimum(costs, MILD), np.column_stack([0 * cap, cap])

    def build() -> pqnm.Problem:
        sets = pqnm.Box(0, cap * unit), pqnm.Polyhedron(A_eq=[1 / unit], b_eq=1)
        return pqnm.Problem(list(map(pqnm.Linear, units[:, None] * costs / unit)), None, sets)

    def check(front: pqnm.Front) -> Iterator[str]:
        for y in front.X / unit:
            # Where the price is paid, a gain in that objective counts beside its true size.
            total = (1 + mild @ y) / (1 + costs @ y) @ mild
            least = optimize.linprog(total, mild, mild @ y + 1e-11, np.ones((1, n)), [1], bounds)
            if least.success and total @ y - least.fun > 1e-4:
                yield "a point is dominated"

    sides = Rows(np.vstack([-np.eye(n), np.eye(n)]), np.append(0 * cap, cap))
    judge = Judge(
        [Objective(_linear(q)) for q in costs / costs.max(axis=1, keepdims=True)],
        [sides, Rows(np.ones((1, n)), np.ones(1), True)],
    )
    about, units_judged = f"{n} options, up to {price:.0e}", units * costs.max(axis=1)
    return Case(
        about, build, Chart(unit, np.zeros(n)), judge, units_judged, None, {}, 25, check=check
    )


def budget(seed: int) -> Case:
    """A front of plants with rising costs, within a budget that all but rules out the last one."""
    rng = np.random.default_rng([seed, 21])
    n, price, way = int(rng.integers(4, 10)), 10.0 ** rng.uniform(6, 9), rng.choice(3)
    costs, rise, rates = np.sort(rng.uniform(0.2, 1, (3, n))) * [[1], [0.3], [1]]
    rise, rates = np.append(rise[:-1], 0), np.append(rates[:0:-1], 0)
    unit, units = 10.0 ** rng.uniform(-6, 6, n), 10.0 ** rng.uniform(-6, 6, 2)
    output = np.append(np.ones(n - 1), 1 / price)  # for one unit of each variable

    def build() -> pqnm.Problem:
        cost = pqnm.Quadratic(np.diag(rise / unit**2), costs / unit)
        co2 = pqnm.Norm(matrix=[rates / unit]) if way else pqnm.Linear(rates / unit)
        sets = pqnm.Box(0, unit / output), pqnm.Linear(output / unit) >= 1
        return pqnm.Problem([units[0] * cost, units[1] * co2], None, sets)

    cap = np.append(np.ones(n - 1), 3 / costs[-1])  # for the judge, it stands in for the budget
    sides = Rows(np.vstack([-np.eye(n), np.eye(n), -output]), np.r_[0 * cap, cap, -1])
    cost = Squares(np.diag(np.sqrt(rise)), np.zeros(n), costs)
    judge = Judge([Objective(cost), Objective(_linear(rates))], [sides])
    options: dict[str, Any] = {"limits": {"F1": units[0] * rng.uniform(1.2, 3)}}
    options |= {"method": "bfgs"} if way == 2 else {}
    about = f"{n} plants, up to {price:.0e}, {'norm' if way else 'linear'}"
    return Case(about, build, Chart(unit, np.zeros(n)), judge, units, None, options, 6)


def banded(seed: int) -> Case:
    """A sparse model: a fit against total variation, or two costs under banded rows."""
    rng = np.random.default_rng([seed, 19])
    n, signal = int(rng.integers(45, 90)), rng.random() < 0.5
    chart = Chart(10.0 ** rng.uniform(-6, 6, n), np.full(n, rng.choice([0, 1e3])))
    units, eye, b = 10.0 ** rng.uniform(-6, 6, 2), np.eye(n), rng.standard_normal(n).cumsum() / 3
    D, costs = np.diff(eye, int(rng.integers(1, 3)), axis=0), rng.random((2, n))

    def rows(A: Array, side: Any) -> tuple[Any, Array]:
        K, c = chart.rows(A, side)
        return sparse.csr_array(K), c

    def build() -> pqnm.Problem:
        if signal:
            K, c = rows(D, 0.0)
            return pqnm.Problem(
                [pqnm.LeastSquares(*rows(eye, b), units[0]), pqnm.L1(units[1], c, K)]
            )
        sets = pqnm.Box(chart.x(0 * b), chart.x(0 * b + 1)), pqnm.Polyhedron(*rows(-abs(D), -1.0))
        return pqnm.Problem(list(map(pqnm.Linear, units[:, None] * costs @ chart.M)), None, sets)

    if signal:
        variation = Maxima(np.stack([D, -D], axis=1), np.zeros((len(D), 2)))
        judge = Judge([Objective(Squares(eye, b)), Objective(_linear(0 * b), [variation])])
    else:
        sides = Rows(np.vstack([-abs(D), -eye, eye]), np.repeat([-1.0, 0, 1], [len(D), n, n]))
        judge = Judge([Objective(_linear(q)) for q in costs], [sides])
    return Case("variation" if signal else "banded rows", build, chart, judge, units, None, {}, 7)


def _linear(q: Array) -> Squares:
    return Squares(np.zeros((1, len(q))), np.zeros(1), q)


KINDS: dict[str, Callable[[int], Case]] = {
    kind.__name__: kind for kind in (limits, weighted, prices, ties, many, banded, budget)
}
