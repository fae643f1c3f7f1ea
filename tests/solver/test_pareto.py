"""pareto_front against closed forms and cvxpy."""

import cvxpy as cp
import moocore
import numpy as np
import pytest
from scipy.spatial import KDTree

import pqnm
from pqnm import paper, problems


def scaled(F, like=None):
    like = F if like is None else like
    return (F - like.min(axis=0)) / np.ptp(like, axis=0)


def gaps(F):
    return np.linalg.norm(np.diff(scaled(F), axis=0), axis=1)


def bowls(centres, units=None, shift=0):
    """F_i = unit_i·½‖x − centre_i‖², whose Pareto set is the centres' convex hull."""
    centres = np.array(centres, dtype=float)
    units, identity = units or [1] * len(centres), np.eye(centres.shape[1])
    pairs = zip(units, centres, strict=True)
    return pqnm.Problem(
        [pqnm.Quadratic(u * identity, -u * c, u * c @ c / 2 + shift) for u, c in pairs]
    )


@pytest.mark.parametrize("seed", range(4))
def test_the_papers_front_is_even_and_runs_from_end_to_end(seed):
    front = pqnm.pareto_front(paper.instance(0.1, seed))
    assert len(front) == 100
    assert np.all(np.diff(front.F, axis=0) * [1, -1] > 0)
    assert gaps(front.F).max() <= 1.5 * gaps(front.F).mean()
    (Q, q, B), x = paper.data(seed), cp.Variable(5)
    robust = cp.norm1(x), cp.norm1(np.linalg.inv(B).T @ x)
    F = cp.hstack([cp.quad_form(x, Q[i]) / 2 + q[i] @ x + 0.1 * robust[i] for i in (0, 1)])
    for k, w in (0, [1, 0]), (30, front.weights[30]), (70, front.weights[70]), (99, [0, 1]):
        best = cp.Problem(cp.Minimize(np.array(w) @ F)).solve(cp.CLARABEL)
        assert front.F[k] @ w == pytest.approx(best, abs=1e-6)


@pytest.mark.parametrize(("units", "shift"), [([1e-8, 1e8], 0), ([1e8, 1e8], 0), ([1, 1], 1e9)])
def test_units_and_constants_leave_the_points_where_they_are(units, shift):
    centres = [[0, 0], [1, 2]]
    plain, other = (
        pqnm.pareto_front(p, 30) for p in (bowls(centres), bowls(centres, units, shift))
    )
    np.testing.assert_allclose(other.X, plain.X, atol=1e-5)
    np.testing.assert_allclose(plain.X[[0, -1]], centres, atol=1e-6)


@pytest.mark.parametrize(
    "options", [{}, {"method": "bfgs"}, {"method": "pgm"}, {"subproblem": "cvxpy"}], ids=str
)
def test_ends_are_not_merely_weakly_optimal(options):
    """F₁ = x₁ is least on a whole edge, of which only (0, 2) is Pareto optimal."""
    sets = [pqnm.Box(0, 5), pqnm.Polyhedron([[1, 2], [2, 1]] * np.array(-1), [-2, -2])]
    problem = pqnm.Problem([pqnm.Linear([1, 0]), pqnm.Linear([0, 1])], subject_to=sets)
    front = pqnm.pareto_front(problem, 9, x0=[4, 4], **options)
    np.testing.assert_allclose(front.X[[0, 4, 8]], [[0, 2], [2 / 3, 2 / 3], [2, 0]], atol=1e-4)


@pytest.mark.parametrize(
    "problem",
    [
        bowls([[1, 2]]),
        bowls([[1, 2], [1, 2]], [1e-8, 1e8]),
        bowls([[1, 2]] * 4),
        pqnm.Problem([pqnm.Quadratic(np.diag(e), -np.array([1, 2]) * e) for e in np.eye(2)]),
        pqnm.Problem([pqnm.Linear(-e) for e in np.eye(2)], subject_to=pqnm.Box(-3, [1, 2])),
        pqnm.Problem([pqnm.Linear([0, 0]), bowls([[1, 2]]).smooth[0]]),
        pqnm.Problem(
            [pqnm.Smooth(lambda x, j=j: (x[j] - j - 1) ** 2, convex=True) for j in (0, 1)], n=2
        ),
    ],
)
def test_objectives_that_do_not_conflict_give_one_point(problem):
    np.testing.assert_allclose(pqnm.pareto_front(problem).X, [[1, 2]], atol=1e-5)


@pytest.mark.parametrize("count", [1, 2, 3, 7])
@pytest.mark.parametrize("m", [2, 3])
def test_small_counts(m, count):
    assert len(pqnm.pareto_front(bowls(np.eye(m)), count)) == count


@pytest.mark.parametrize("m", [3, 4, 6])
def test_many_objectives_cover_the_front(m):
    front = pqnm.pareto_front(bowls(np.eye(m), list(np.logspace(-6, 6, m))))
    assert len(front) == 100
    np.testing.assert_allclose(front.X.sum(axis=1), 1, atol=1e-6)
    assert front.X.min() > -1e-6
    np.testing.assert_allclose(front.X.max(axis=0), 1, atol=1e-6)
    tree = KDTree(scaled(front.F))
    nearest = tree.query(tree.data, 2)[0][:, 1]
    assert np.median(nearest) > 0.7 * nearest.mean()
    X = np.random.default_rng(0).dirichlet(np.full(m, 0.5), 2000)
    anywhere = np.sum((X[:, None] - np.eye(m)) ** 2, axis=2) / 2
    assert tree.query(anywhere)[0].max() < 2 * nearest.mean()


@pytest.mark.parametrize("name", ["ZDT2", "ZDT3", "MOP2"])
def test_concave_and_disconnected_fronts_are_covered(name):
    problem = problems.get(name, n=4)
    front, exact = pqnm.pareto_front(problem, 60), problem.known_front(20000)
    found, wanted = scaled(front.F, exact), scaled(exact)
    assert len(front) == 60
    assert moocore.is_nondominated(front.F).all()
    assert KDTree(wanted).query(found)[0].max() < 5e-3
    assert KDTree(found).query(wanted)[0].max() < 0.02


def test_the_seed_fixes_the_front():
    problem = problems.get("ZDT3", n=3)
    first, again, other = (pqnm.pareto_front(problem, 20, seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(first.X, again.X)
    assert [run.nfev for run in first.results] != [run.nfev for run in other.results]


def test_failed_runs_are_reported_and_kept_out_of_the_front():
    with pytest.warns(RuntimeWarning, match="may be incomplete.*max_iter"):
        front = pqnm.pareto_front(paper.instance(0.1), 10, method="pgm", max_iter=2)
    assert len(front) == 0
    assert "failed" in repr(front)


@pytest.mark.parametrize("seed", range(6))
def test_the_last_piece_of_a_disconnected_front_is_found_from_any_seed(seed):
    problem = problems.get("ZDT3")
    found = pqnm.pareto_front(problem, 10, seed=seed).F
    np.testing.assert_allclose(found[-1], problem.known_front()[-1], atol=1e-3)
