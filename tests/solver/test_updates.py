"""The curvature updates (12), (13) and (14)."""

import numpy as np
import pytest

import pqnm
from pqnm.methods import BFGS, HuangBFGS, QuasiNewton, Secant, SelfScalingBFGS

UPDATES = bfgs, _, huang_bfgs = [kind().update for kind in (BFGS, SelfScalingBFGS, HuangBFGS)]


def definite(rng, n=4):
    M = rng.standard_normal((n, n))
    return M @ M.T + np.eye(n)


def update(formula, B, g, gradient, x, s):
    y, drop = gradient(x + s) - gradient(x), g(x) - g(x + s)
    noise = 1e-13 * abs(g(x))
    return formula(B.copy(), Secant(s, y, gradient(x), drop, noise)), y


def quadratic(Q):
    return lambda x: x @ Q @ x / 2 + 3, lambda x: Q @ x


@pytest.mark.parametrize("formula", UPDATES)
@pytest.mark.parametrize("seed", range(5))
def test_secant_equation_symmetry_and_definiteness(formula, seed):
    rng = np.random.default_rng(seed)
    x, s = rng.standard_normal((2, 4))
    new, y = update(formula, definite(rng), *quadratic(definite(rng)), x, s)
    np.testing.assert_allclose(new @ s, y, rtol=1e-11)
    assert np.array_equal(new, new.T)
    assert np.linalg.eigvalsh(new)[0] > 0


@pytest.mark.parametrize("formula", UPDATES[:2])
def test_inverse_agrees_with_the_product_form(formula):
    rng = np.random.default_rng(0)
    B, (x, s) = definite(rng), rng.standard_normal((2, 4))
    new, y = update(formula, B, *quadratic(definite(rng)), x, s)
    scale = 1 if formula is bfgs else s @ y / (s @ B @ s)
    V = np.eye(4) - np.outer(s, y) / (s @ y)
    inverse = V @ np.linalg.inv(scale * B) @ V.T + np.outer(s, s) / (s @ y)
    np.testing.assert_allclose(new @ inverse, np.eye(4), atol=1e-12)


def test_huang_recovers_the_curvature_of_a_cubic_at_the_new_point():
    cubic = lambda x: np.sum(x**3), lambda x: 3 * x**2
    x, s = np.array([1.0, 2.0]), np.array([0.5, 0.25])
    exact = s @ np.diag(6 * (x + s)) @ s
    huang, _ = update(huang_bfgs, np.eye(2), *cubic, x, s)
    plain, _ = update(bfgs, np.eye(2), *cubic, x, s)
    assert s @ huang @ s == pytest.approx(exact, rel=1e-13)
    assert s @ plain @ s == pytest.approx(exact - 3 * np.sum(s**3), rel=1e-13)


@pytest.mark.parametrize("length", [1, 1e-4, 1e-8])
def test_huang_is_bfgs_on_a_quadratic_however_short_the_step(length):
    rng = np.random.default_rng(1)
    x, s = rng.standard_normal((2, 4))
    arguments = definite(rng), *quadratic(definite(rng)), x, length * s
    huang, plain = (update(f, *arguments)[0] for f in (huang_bfgs, bfgs))
    assert np.array_equal(huang, plain)


class Printed(QuasiNewton):
    """(12), as a researcher would type it. It keeps what it is given."""

    def __init__(self):
        self.seen = []

    def update(self, B, secant):
        self.seen.append((B.copy(), secant))
        s, y = secant.s, secant.y
        return B - np.outer(B @ s, B @ s) / (s @ (B @ s)) + np.outer(y, y) / (s @ y)


@pytest.mark.parametrize("Q", [-np.eye(4), np.zeros((4, 4)), np.diag([1.0, -3, 1, -3])])
def test_a_secant_without_curvature_is_damped(Q):
    term = pqnm.Smooth(lambda x: x @ Q @ x / 2 + x.sum(), lambda x: Q @ x + 1)
    method = Printed()
    pqnm.minimize(pqnm.Problem([term]), np.zeros(4), method, omega=1, max_iter=1)
    [(B, secant)] = method.seen
    assert secant.s @ secant.y == pytest.approx(0.2 * secant.s @ B @ secant.s)


@pytest.mark.parametrize("omega", ["auto", 5])
@pytest.mark.parametrize("name", ["paper", "FDS", "SD", "ZDT1"])
def test_the_printed_formula_gives_the_iterates_of_the_built_in_one(name, omega):
    problem = pqnm.paper.instance(0.1) if name == "paper" else pqnm.problems.get(name)
    for x0 in np.random.default_rng(0).random((5, problem.n)):
        options = {"omega": omega, "history": True, "max_iter": 300}
        own, built_in = (pqnm.minimize(problem, x0, m, **options) for m in (Printed(), "bfgs"))
        np.testing.assert_array_equal(own.history.x, built_in.history.x)
        assert own.status == built_in.status


@pytest.mark.parametrize("omega", ["auto", 5])
@pytest.mark.parametrize(
    "spoil",
    [lambda B: np.nan * B, lambda B: np.inf * B, lambda B: -B, lambda B: B + np.triu(B + 1, 1)],
    ids=["NaN", "infinite", "indefinite", "not symmetric"],
)
def test_a_bad_matrix_is_blamed_on_its_update(spoil, omega):
    class Spoilt(QuasiNewton):
        def update(self, B, secant):
            return spoil(B)

    run = pqnm.minimize(pqnm.paper.instance(0.1), pqnm.paper.starts(1)[0], Spoilt(), omega=omega)
    assert run.status == "bad_update"
    assert run.message.startswith("Spoilt.update returned")


@pytest.mark.parametrize("method", ["bfgs", "ss-bfgs", "h-bfgs"])
def test_a_linear_objective_never_wears_its_matrix_out(method):
    """Each step damps its B, which tends to a singular matrix."""
    rng = np.random.default_rng(0)
    terms = [pqnm.Linear(rng.standard_normal(6)), pqnm.Quadratic(definite(rng, 6))]
    problem = pqnm.Problem(terms, None, pqnm.Box(-9, 9))
    starts = rng.uniform(-9, 9, (10, 6))
    front = pqnm.multistart(problem, starts, method=method, omega=20, tol=1e-7, max_iter=1500)
    assert {run.status for run in front.results} <= {"converged", "max_iter"}
    assert max(run.nit for run in front.results) > 1000
