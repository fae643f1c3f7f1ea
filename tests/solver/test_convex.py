"""Convex fronts: whole, with a proven error, and solved directly where that is the quicker."""

import itertools
import pickle
import time

import cvxpy as cp
import numpy as np
import pytest
from scipy import optimize, sparse, special
from scipy.spatial import distance
from sklearn import datasets
from statsmodels.datasets import cpunish

import pqnm
from benchmarks.models import sized as convex_models
from pqnm import L1, Box, Convex, LeastSquares, Linear, Norm, Problem, Simplex


def shortfall(front, F):
    """The least ε for which a mixture of the front's points is within ε ranges of F."""
    f, k = (front.signs * (front.F - F) / np.ptp(front.F, axis=0)).T, len(front)
    A, mixture = np.column_stack([f, -np.ones(len(f))]), np.append(np.ones(k), 0)[None]
    bounds = [(0, None)] * k + [(None, None)]
    return optimize.linprog(1 - mixture[0], A, np.zeros(len(f)), mixture, [1], bounds).fun


def true_error(model, front, count=60):
    weights = np.random.default_rng(0).dirichlet(np.full(len(front.names), 0.6), count)
    weights /= np.ptp(front.F, axis=0)
    others = convex_models.sweep(model, weights / weights.sum(axis=1, keepdims=True))
    assert np.all((weights @ front.F.T).min(axis=1) >= np.sum(weights * others, axis=1) - 1e-5)
    return max(shortfall(front, F) for F in others)


@pytest.mark.parametrize("n_points", [4, 30, 1000])
def test_no_face_of_a_linear_front_is_left_out(n_points):
    costs = np.array([[3, 3, 2, 8], [8, 1, 2, 3], [4, 9, 5, 2]])
    front = pqnm.pareto_front(Problem(list(map(Linear, costs)), subject_to=Simplex()), n_points)
    assert len(front) == n_points
    assert front.error < 1e-12
    for vertex in costs.T:
        assert np.abs(front.F - vertex).max(axis=1).min() < 1e-9
    for F in front.F[:: n_points // 30 + 1]:  # nothing is as good in all and better in sum
        assert (
            optimize.linprog(costs.sum(axis=0), costs, F, np.ones((1, 4)), [1]).fun > F.sum() - 1e-7
        )


@pytest.mark.parametrize("price", [30, 1e7, 1e9])
@pytest.mark.parametrize("m", [2, 3, 4])
@pytest.mark.parametrize("seed", range(4))
def test_options_with_ties_and_a_forbidding_price(seed, m, price):
    costs = np.random.default_rng(seed).integers(1, 10, (m, 6)).astype(float)
    costs[:, 5] = [price, *[0] * (m - 1)]
    front = pqnm.pareto_front(Problem(list(map(Linear, costs)), subject_to=Simplex()), 40)

    mild = np.minimum(costs, 1e4)  # a price that HiGHS can take raw, and that is still forbidding

    def gain(x):
        return (mild @ x).sum() - optimize.linprog(
            mild.sum(axis=0), mild, mild @ x, np.ones((1, 6)), [1]
        ).fun

    assert len(front) == 40
    assert max(map(gain, front.X)) < 1e-5
    for k, option in enumerate(np.eye(6)):
        rest = np.delete(mild, k, axis=1)
        inside = optimize.linprog(0 * rest[0], rest, mild[:, k], np.ones((1, rest.shape[1])), [1])
        if gain(option) < 1e-7 and not inside.success:
            assert np.abs(front.F - costs[:, k]).max(axis=1).min() < 1e-6


@pytest.mark.parametrize(("m", "allowed"), [(3, 0.01), (4, 0.025), (5, 0.05)])
@pytest.mark.parametrize("kind", ["fits", "distances", "costs"])
def test_the_error_is_small_and_is_a_bound(kind, m, allowed):
    model = convex_models.many(kind, m)
    front = pqnm.pareto_front(model.ours())
    assert len(front) == 100
    assert true_error(model, front) <= min(front.error + 1e-6, allowed)
    assert front.error < 4 * allowed


@pytest.mark.parametrize(
    "model",
    [
        *map(convex_models.dispatch, (0, 0.02)),
        convex_models.dispatch_rows(0.02),
        convex_models.sunspots(3),
        convex_models.image(12),
        convex_models.banded(300),
        convex_models.portfolio("CVaR", 200),
        convex_models.portfolio("deviations", 200),
    ],
)
def test_real_sizes_are_solved_directly_and_evenly(model):
    front = pqnm.pareto_front(model.ours(), 20)
    steps = np.linalg.norm(np.diff(front.F / np.ptp(front.F, axis=0), axis=0), axis=1)
    assert {run.route for run in front.results} <= {"highs", "clarabel"}
    assert len(front) == 20
    assert steps.max() < 1.5 * steps.mean()
    assert true_error(model, front, 8) <= front.error + 1e-6


@pytest.mark.parametrize("term", [L1(1), Norm(groups=[0, 0, 1, 1, 2, 2])])
def test_zeros_are_exact(term):
    y = np.array([3, -4, 0.3, 0.4, 1, 1.2])
    front = pqnm.pareto_front(Problem([LeastSquares(np.eye(6), y), term], None, Norm() <= 99), 15)
    size = abs(y) if isinstance(term, L1) else np.repeat(np.hypot(y[::2], y[1::2]), 2)
    assert front[0].route == "clarabel"
    for x, w in zip(front.X[:-1], front.weights[:-1], strict=True):
        shrunk = y * np.maximum(1 - w[1] / w[0] / size, 0)
        assert x == pytest.approx(shrunk, abs=1e-4)
        assert np.array_equal(x == 0, shrunk == 0)
    assert not front.X[-1].any()


@pytest.mark.parametrize("unit", [[1e-8, 1e8], [1e6, 1e6]])
@pytest.mark.parametrize("origin", [0, 1e5])
def test_a_direct_front_does_not_depend_on_the_units(unit, origin):
    M, ends = np.diag(1 / np.array(unit)), origin + np.array([[0, 0], [3, 4]])
    goals = [1e-7 * Norm(1, ends[0], M), 1e7 * LeastSquares(M, ends[1])]
    front = pqnm.pareto_front(Problem(goals), 9)
    Y = front.X / unit - origin
    assert len(Y) == 9
    np.testing.assert_allclose(Y[[0, -1]], [[0, 0], [3, 4]], atol=1e-3)
    np.testing.assert_allclose(4 * Y[:, 0], 3 * Y[:, 1], atol=1e-3)


@pytest.mark.parametrize("model", [convex_models.many("distances", 3), convex_models.dispatch()])
def test_workers_give_the_same_front(model):
    alone, shared = (pqnm.pareto_front(model.ours(), 15, n_jobs=jobs) for jobs in (1, 2))
    assert np.array_equal(alone.X, shared.X)


def test_a_large_sparse_quadratic_stays_sparse():
    n = 3000
    y, D = np.sin(np.arange(n)), sparse.eye_array(n - 1, n, k=1) - sparse.eye_array(n - 1, n)
    front = pqnm.pareto_front(
        Problem([LeastSquares(sparse.eye_array(n), y), pqnm.Quadratic(D.T @ D)]), 4
    )
    for x, w in zip(front.X[1:3], front.weights[1:3], strict=True):
        wanted = sparse.linalg.spsolve(
            (w[0] * sparse.eye_array(n) + w[1] * D.T @ D).tocsc(), w[0] * y
        )
        assert x == pytest.approx(wanted, abs=1e-3)


def test_integers_that_cvxpy_adds_are_refused():
    with pytest.raises(ValueError, match="not convex"):
        Problem(
            [LeastSquares(np.eye(2), [2, 1])],
            None,
            pqnm.ConvexSet(lambda x: [cp.FiniteSet(x[0], [0, 1, 3])]),
        )


def test_a_set_with_no_interior_is_not_empty():
    A = [[0, 0, 0, -1, 0], [0, 1, 1, 0, -1], [0, 0, -1, -1, 1], [0, 1, -1, 1, 1], [0, 1, 0, 1, 1]]
    A += [
        [1, 1, 1, -1, 1],
        [-1, 0, 1, 0, 0],
        [1, -1, 0, 1, 1],
        [1, -1, 0, -1, 0],
        [1, -1, -1, -1, -1],
    ]
    b = [1, -1, 1, -1, 0, 2, 2, 1, 3, 0]
    sets = [Box([0, -1, 1, -2, 0], [1, 0, 2, 0, 2]), pqnm.Polyhedron(A, b, A[:2], b[:2])]
    for goals in [Linear(1), Linear([1, 2, 3, 4, 5])], [pqnm.Quadratic(np.eye(5)), Norm()]:
        assert (
            pytest.approx(np.array([[0, -1, 1, -1, 1]]), abs=1e-6)
            == pqnm.pareto_front(Problem(goals, None, sets)).X
        )


def test_a_support_function_from_cvxpy():
    def support(x):
        u = cp.Variable(2)
        return cp.suppfunc(u, [cp.norm(u) <= 1])(x)

    front = pqnm.pareto_front(Problem([LeastSquares(np.eye(2), [3, 4]), Convex(support)]), 6)
    assert len(front) == 6
    np.testing.assert_allclose(front.F[:, 0], (5 - front.F[:, 1]) ** 2 / 2, atol=1e-5)


@pytest.mark.skipif(
    not hasattr(cp.atoms, "GeoMeanApprox"), reason="cvxpy has no exact mean before 1.8"
)
def test_an_exact_geometric_mean():
    goals = [Convex(lambda x: -cp.geo_mean(x, approx=False)), Linear([1, 2, 4])]
    front = pqnm.pareto_front(Problem(goals, None, Box(0, 1)), 8)
    cheap = front.F[front.F[:, 1] <= 3]  # the budget is split evenly, until x₁ reaches 1
    assert len(front) == 8
    np.testing.assert_allclose(-cheap[:, 0], cheap[:, 1] / 6, atol=1e-4)


def test_a_solvers_panic_is_a_failed_run(monkeypatch):
    import clarabel

    def panic(*_):
        raise type("PanicException", (BaseException,), {})

    problem = Problem([Norm(center=[1, 0]), Norm(center=[0, 1])])
    monkeypatch.setattr(clarabel, "DefaultSolver", panic)
    with pytest.warns(RuntimeWarning, match="runs failed"):
        assert len(pqnm.pareto_front(problem, 5)) == 0


def test_raw_cpunish():
    data = cpunish.load_pandas()
    A, b = np.column_stack([data.exog, np.ones(17)]), data.endog.to_numpy()
    goals = [Norm(groups=[0, 0, 1, 1, 2, 2, 3]), L1(1), L1(1, b, A)]
    front = pqnm.pareto_front(Problem(goals, None, LeastSquares(A, b) <= 300), 30)
    x = cp.Variable(7)
    F = [
        cp.norm(x[:2]) + cp.norm(x[2:4]) + cp.norm(x[4:6]) + cp.abs(x[6]),
        cp.norm1(x),
        cp.norm1(A @ x - b),
    ]
    least = [
        cp.Problem(cp.Minimize(f), [cp.norm(A @ x - b) <= 600**0.5]).solve(cp.CLARABEL) for f in F
    ]
    assert len(front) == 30
    assert front.F.min(axis=0) == pytest.approx(least, rel=1e-4)


def test_poisson_regression():
    X, y = datasets.load_diabetes(return_X_y=True)
    A = np.column_stack([X, np.ones(len(y))])
    loss = Convex(lambda x: cp.sum(cp.exp(A @ x)) - y @ A @ x)
    front = pqnm.pareto_front(Problem([loss, L1([1] * 10 + [0])]), 8)
    assert len(front) == 8
    for x, w in zip(front.X[:-1], front.weights[:-1], strict=True):
        slope = A.T @ (np.exp(A @ x) - y)
        assert np.abs(slope[:10]).max() == pytest.approx(w[1] / w[0], rel=1e-2, abs=0.1)


def standardised(load):
    X, y = load(return_X_y=True)
    return (X - X.mean(axis=0)) / X.std(axis=0), y


def logistic():
    X, y = standardised(datasets.load_breast_cancer)
    return pqnm.Logistic(np.column_stack([X, np.ones(len(y))]), y), 31


def multinomial():
    X, y = standardised(datasets.load_wine)

    def loss(x):
        return -special.log_softmax(X @ x.reshape(13, 3), axis=1)[np.arange(len(y)), y].mean()

    def gradient(x):
        return (X.T @ (special.softmax(X @ x.reshape(13, 3), axis=1) - np.eye(3)[y])).ravel() / len(
            y
        )

    return pqnm.Smooth(loss, gradient, convex=True), 39


@pytest.mark.parametrize("loss", [multinomial(), logistic()])
def test_a_loss_with_no_minimiser_is_followed_while_it_matters(loss):
    problem = Problem({"loss": loss[0], "size": L1(1)}, n=loss[1])
    with pytest.warns(RuntimeWarning, match="limits"):
        front = pqnm.pareto_front(problem, 30)
    assert len(front) == 30
    assert front.F[0, 0] < 0.06 * front.F[-1, 0]
    assert np.count_nonzero((front.F[:, 1] > 17) & (front.F[:, 1] < 500)) >= 5
    assert pqnm.pareto_front(problem, 4, limits={"size": 12}).F[0, 1] == pytest.approx(12)


@pytest.mark.parametrize("model", [convex_models.banded(300), convex_models.image(12)])
def test_time_runs_out_in_the_direct_engine(model, monkeypatch):
    problem, clock = model.ours(), itertools.count()
    monkeypatch.setattr(time, "monotonic", lambda: next(clock))
    with pytest.warns(RuntimeWarning, match="max_time = 50"):
        front = pqnm.pareto_front(problem, 500, max_time=50)
    assert 2 <= len(front) < 50
    assert pqnm.pareto_point(problem, max_time=2).status == "max_time"


@pytest.mark.parametrize("model", [convex_models.portfolio("CVaR"), convex_models.image()])
def test_a_solver_is_told_how_long_it_has(model, monkeypatch):
    """The clock stands still, so only the solver's own can end the work."""
    problem = model.ours()
    monkeypatch.setattr(time, "monotonic", lambda: 0.0)
    assert pqnm.pareto_point(problem, weights=[1, 1], max_time=1e-6).status == "max_time"


@pytest.mark.parametrize(("m", "most"), [(2, 12), (3, 110)])
@pytest.mark.parametrize("kind", ["fits", "distances", "costs"])
def test_a_front_stops_at_the_error_that_was_asked_for(kind, m, most):
    model = convex_models.many(kind, m)
    front = pqnm.pareto_front(model.ours(), 3, error=0.01)
    assert true_error(model, front, 20) <= front.error + 1e-6 <= 0.01
    assert len(front) <= most


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        (pqnm.problems.get("ZDT2"), {}),
        (convex_models.many("fits", 6).ours(), {}),
        (pqnm.paper.instance(0.1), {"omega": 5.0}),
    ],
)
def test_an_error_that_cannot_be_proven_is_refused(problem, options):
    with pytest.raises(ValueError, match=r"error = 0\.01 cannot be proven"):
        pqnm.pareto_front(problem, error=0.01, **options)


@pytest.mark.parametrize(
    "problem",
    [
        *(
            convex_models.many(kind, m).ours()
            for kind in ("fits", "distances", "costs")
            for m in (2, 3)
        ),
        convex_models.dispatch().ours(),
        pqnm.problems.get("MOP2"),
    ],
)
def test_a_front_goes_on_from_an_earlier_one(problem):
    first = pqnm.pareto_front(problem, 12)
    same = pqnm.pareto_front(problem, 12, start=first)
    finer = pqnm.pareto_front(problem, 30, start=pickle.loads(pickle.dumps(first)))
    assert np.array_equal(same.X, first.X)
    assert len(finer) == 30
    assert all((x == finer.X).all(axis=1).any() for x in first.X)
    if first.error is not None:
        assert len(same.results) <= len(first.results)
        assert finer.error <= first.error + 1e-9


def test_a_zoomed_or_interrupted_front_is_completed():
    problem, calls = pqnm.paper.instance(0.1), itertools.count()

    def stop(x):
        if next(calls) > 12:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt, match="interrupted_front"):
        pqnm.pareto_front(problem, callback=stop)
    whole = pqnm.pareto_front(problem, 20)
    for part in (
        pqnm.interrupted_front(),
        pqnm.pareto_front(problem, 5, limits={"F1": whole.F[6, 0]}),
    ):
        front = pqnm.pareto_front(problem, 20, start=part)
        assert len(front) == 20 > len(part) > 0
        assert all((x == front.X).all(axis=1).any() for x in part.X)
        np.testing.assert_allclose(front.F[[0, -1]], whole.F[[0, -1]], atol=1e-5)


def test_a_front_of_another_problem_is_refused():
    def problem(shift=0.0, upper=1.0, names=None):
        goals = [LeastSquares(np.eye(2), [0, shift]), LeastSquares(np.eye(2), [2, 2])]
        return Problem(goals, None, Box(0, upper), names=names)

    front = pqnm.pareto_front(problem(), 4)
    for other in problem(shift=0.01), problem(upper=1.01), problem(names=["a", "b"]):
        with pytest.raises(ValueError, match="start is a front of another problem"):
            pqnm.pareto_front(other, start=front)


@pytest.mark.parametrize("name", ["TRIDIA", "AP1"])
def test_no_point_nearly_repeats_another(name):
    F = pqnm.pareto_front(pqnm.problems.get(name), 50).F
    assert len(F) == 50
    assert distance.pdist(F / np.ptp(F, axis=0)).min() > 0.005


def two_parabolas():
    return pqnm.Problem([pqnm.LeastSquares(np.diag([1, 3]), b) for b in ([1, 3], [3, -3])])


def test_a_start_that_the_papers_stop_found_proves_nothing():
    with pytest.warns(RuntimeWarning, match="could not be confirmed"):
        false = pqnm.pareto_front(two_parabolas(), omega=1e9, x0=[9, 9])
    front = pqnm.pareto_front(two_parabolas(), 9, start=false)
    assert len(front) == 9 and front.error > 0
    # The Pareto set is the segment between the two minimisers, (1, 1) and (3, −1).
    np.testing.assert_allclose(front.X.sum(axis=1), 2, atol=1e-5)
    np.testing.assert_allclose(front.X[[0, -1]], [[1, 1], [3, -1]], atol=1e-5)


def test_a_convex_front_that_failed_runs_leave_short_warns_with_any_omega():
    rng = np.random.default_rng(5)
    fits = [pqnm.LeastSquares(rng.normal(size=(6, 3)), 3 * rng.normal(size=6)) for _ in range(2)]
    with pytest.warns(RuntimeWarning, match="runs failed"):  # five steps reach only the ends
        front = pqnm.pareto_front(pqnm.Problem(fits), 30, method="bfgs", omega=1e-3, max_iter=5)
    assert len(front) < 30


@pytest.mark.parametrize("options", [{}, {"method": "bfgs"}], ids=str)
@pytest.mark.parametrize("ball", [[], [pqnm.Norm(1) <= 5]], ids=["box", "ball"])
@pytest.mark.parametrize("squared", [True, False])
def test_an_objective_that_is_least_at_every_end_still_has_its_range(squared, ball, options):
    """The first two vanish together only at x₁ = 0.5 and x₂ = 1, where the third cannot."""
    rows = ([[2, 0, 0]], [1]), ([[2, -1, 0]], [0]), ([[0, 2, -1]], [0])
    terms = [pqnm.LeastSquares(A, b) if squared else pqnm.L1(1, b, A) for A, b in rows]
    problem = pqnm.Problem(terms, subject_to=[pqnm.Box(-1, 1), *ball])
    front = pqnm.pareto_front(problem, 12, **options)
    assert np.abs(front.F - problem([0.5, 1, 1])).max(axis=1).min() < 1e-3


def test_so_has_the_third_of_tridia():
    front = pqnm.pareto_front(pqnm.problems.get("TRIDIA"), 20)
    assert front.F.max(axis=0) == pytest.approx([0.25, 0.5, 3], rel=1e-3)


@pytest.mark.parametrize("constant", [5.0, -1e4])
@pytest.mark.parametrize(
    "goal",
    [Linear([1, 2]), LeastSquares(np.eye(2), [1, 0]) + Norm(0.1), 2 * Linear([1, 2], c=3)],
    ids=["linear", "conic", "with its own"],
)
def test_a_constant_only_shifts_a_front_that_is_solved_directly(goal, constant):
    plain, shifted = (
        pqnm.pareto_front(Problem([first, Linear([-2, -1])], subject_to=Box(0, 1)), 5)
        for first in (goal, goal + constant)
    )
    assert all(run.success and run.route in ("highs", "clarabel") for run in shifted.results)
    np.testing.assert_allclose(shifted.F - [constant, 0], plain.F, atol=1e-5)
