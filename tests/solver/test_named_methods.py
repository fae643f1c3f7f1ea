"""What the user names is what runs. Only "auto" changes method, and it says so."""

import re

import numpy as np
import pytest
import tqdm
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import hilbert
from scipy.optimize import rosen, rosen_der

import pqnm
from pqnm import Linear, Problem, Quadratic, Smooth

HILBERT = Problem([Quadratic(hilbert(6), -np.ones(6))])
LONG = 1600  # steps: the judge is asked at least three times on the way


class Frozen(pqnm.methods.QuasiNewton):
    def update(self, B, secant):
        return B


@pytest.fixture(scope="module")
def valley():
    """Two quadratics of condition 1e6, whose minimisers differ only along the flattest axis."""
    rotation = np.linalg.qr(np.random.default_rng(0).standard_normal((10, 10)))[0]
    Q = rotation * np.logspace(-6, 0, 10) @ rotation.T
    centres = rotation @ np.ones(10), rotation @ np.ones(10) + rotation[:, 0]
    return Q, centres, Problem([Quadratic(Q, -Q @ centre) for centre in centres])


def test_a_method_that_learns_nothing_runs_out_of_steps():
    run = pqnm.minimize(HILBERT, np.zeros(6), Frozen(), max_iter=LONG)
    assert (run.status, run.nit) == ("max_iter", LONG)
    best = np.linalg.solve(hilbert(6), np.ones(6))
    assert norm(run.x - best) > norm(best) / 2
    assert_allclose(pqnm.minimize(HILBERT, np.zeros(6), "bfgs").x, best, rtol=1e-4)


def test_every_step_of_pgm_follows_a_gradient(valley):
    """In any units, each entry of a gradient step has the sign of some mixture of −∇g_i."""
    Q, centres, problem = valley
    run = pqnm.minimize(problem, np.zeros(10), "pgm", max_iter=LONG, history=True)
    assert (run.status, run.nit) == ("max_iter", LONG)
    X = run.history.x
    downhill = np.array([(centre - X[:-1]) @ Q for centre in centres])

    def follows(steps):
        return ((steps * downhill).max(axis=0) >= 0).all(axis=1)

    assert follows(np.diff(X, axis=0)).all()
    assert follows(centres[0] - X[:-1]).mean() < 0.1  # Newton's steps would be noticed


def test_every_step_of_apg_is_momentum_and_a_gradient_step(valley):
    """L is 1, so such a step is about as long as the gradient. Newton's is up to 1e6 times that."""
    Q, centres, problem = valley
    run = pqnm.minimize(problem, np.zeros(10), "apg", max_iter=LONG, history=True)
    assert (run.status, run.nit) == ("max_iter", LONG)
    X, last = run.history.x[1:-1], np.diff(run.history.x, axis=0)[:-1]
    # The step sets out from between x and x + last, and a gradient's norm is convex along that way.
    slopes = [norm((y - centre) @ Q, axis=1) for y in (X, X + last) for centre in centres]
    reach = norm(last, axis=1) + 100 * np.max(slopes, axis=0)
    assert np.all(norm(run.history.x[2:] - X, axis=1) < reach)
    assert np.mean(norm(centres[0] - X, axis=1) < reach) < 0.1  # Newton's steps would be noticed


def test_auto_says_when_it_changes_method():
    problem, x0 = Problem([Smooth(rosen, rosen_der)]), np.full(100, -1.2)
    run = pqnm.minimize(problem, x0, "auto", history=True)
    said = re.search(r'"auto" changed from "bfgs" to "newton" after (\d+) steps', run.message)
    assert run.success and said
    steps = int(said[1])
    named = pqnm.minimize(problem, x0, "bfgs", max_iter=steps + 1, history=True)
    assert "changed" not in named.message
    assert_array_equal(run.history.x[: steps + 1], named.history.x[:-1])
    assert not np.allclose(run.history.x[steps + 1], named.x)
    assert "changed" not in pqnm.minimize(problem, [1.01, 1], "auto").message


@pytest.mark.parametrize(
    "problem",
    [
        pqnm.paper.instance(0.1),
        Problem([Linear([3, 3, 2]), Linear([8, 1, 2]), Linear([4, 9, 15])], None, pqnm.Simplex()),
        pqnm.problems.get("ZDT3"),
    ],
    ids=["descent", "solver", "restarts"],
)
def test_the_bar_of_a_front_has_one_total_and_ends_on_it(problem, monkeypatch):
    seen = []

    class Bar(tqdm.tqdm):
        monitor_interval = 0  # no thread

        def update(self, n=1):
            super().update(n)
            seen.append((self.n, self.total))

    monkeypatch.setattr(tqdm, "tqdm", Bar)
    front = pqnm.pareto_front(problem, 12, progress=True)
    counts, totals = np.transpose(seen)
    assert len(front.results) > 12  # so a bar that counted runs would have had to grow
    assert set(totals) == {12}
    assert np.all(np.diff(counts) >= 0) and 0 < counts[-2] < counts[-1] == 12


def test_a_front_without_gradients_does_not_crawl_along_its_weakly_optimal_faces():
    dtlz2 = pqnm.problems.get("DTLZ2")
    problem = pqnm.Problem.from_function(dtlz2, subject_to=dtlz2.subject_to, n=dtlz2.n)
    front = pqnm.pareto_front(problem, 10)
    assert max(run.nit for run in front.results) < 200
    assert norm(front.F, axis=1) == pytest.approx(1, abs=1e-6)
