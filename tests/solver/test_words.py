"""Problems that change, matrices in any units, terms from outside, and what results offer."""

import copy
import io
import math
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib import rc_context
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import pqnm
from pqnm import L1, Box, LeastSquares, Linear, Logistic, Problem, Quadratic, Smooth, WorstCase
from pqnm.model.smooth import SmoothTerm
from pqnm.support.definite import is_definite


def shrunk():
    """½‖x − (4, 4)‖² + ‖x‖₁, whose minimum is (3, 3)."""
    return Problem([LeastSquares(np.eye(2), [4, 4])], L1(1), Box(-9, 9))


def solved(problem):
    return pqnm.minimize(problem, [0, 0]).x


COPIES = {
    "itself": lambda p: p,
    "copy": copy.copy,
    "deepcopy": copy.deepcopy,
    "pickle": lambda p: pickle.loads(pickle.dumps(p)),
}
every_copy = pytest.mark.parametrize("again", COPIES.values(), ids=COPIES)


@every_copy
@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (lambda p: p.nonsmooth.__setitem__(0, L1(2)), 2),
        (lambda p: p.smooth.__setitem__(0, Quadratic(np.eye(2), -7)), 6),
        (lambda p: p.subject_to.append(Box(0, 1)), 1),
        (lambda p: setattr(p, "nonsmooth", None), 4),
        (lambda p: setattr(p, "subject_to", Box(5, 6)), 5),
    ],
)
def test_a_changed_problem_is_the_one_solved(again, change, expected):
    problem = shrunk()
    assert_allclose(solved(problem), 3, atol=1e-5)
    problem = again(problem)
    change(problem)
    assert_allclose(solved(again(problem)), expected, atol=1e-5)


def test_a_held_list_and_the_sets_of_a_worst_case_stay_live():
    problem = shrunk()
    terms = problem.nonsmooth
    for term, expected in (L1(3), 1), (WorstCase(Box(-2, 2)), 2):
        terms[0] = term
        assert_allclose(solved(problem), expected, atol=1e-5)
    terms[0].sets[0] = Box(-0.5, 0.5)
    assert_allclose(solved(problem), 3.5, atol=1e-5)


def test_a_change_that_does_not_fit_is_refused_until_it_does():
    problem = shrunk()
    problem.smooth.append(Linear([1, 2]))
    for _ in range(2):
        with pytest.raises(ValueError, match="nonsmooth has 1"):
            problem([0, 0])
    problem.nonsmooth.append(None)
    assert problem([1, 1]).tolist() == [11, 3]
    assert problem.names == ["F1", "F2"]
    problem.m = 3
    with pytest.raises(ValueError, match="m was set"):
        solved(problem)


@every_copy
def test_the_data_inside_a_problem_are_fixed(again):
    problem = again(shrunk())
    with pytest.raises(AttributeError, match=r"weight.*new L1"):
        problem.nonsmooth[0].weight = 2
    for array in problem.smooth[0].A, problem.smooth[0].b, problem.subject_to[0].upper:
        with pytest.raises(ValueError, match="read-only"):
            array[...] = 0


def test_the_users_own_term_stays_theirs():
    fit = LeastSquares(np.eye(2), [4, 4])
    first = Problem([fit])
    fit.b[:] = 2
    assert_allclose([first([0, 0]), Problem([fit])([0, 0])], [[16], [4]])


def test_a_large_matrix_is_shared_with_the_users_term_but_not_their_array():
    A = np.ones((600, 600))
    fit = LeastSquares(A, 1)
    assert Problem([fit]).smooth[0].A is fit.A
    assert (A.flags.writeable, fit.A.flags.writeable) == (True, False)


def test_a_subclass_with_attributes_of_its_own():
    class Lasso(Problem):
        def __init__(self, penalty):
            self.penalty = penalty
            super().__init__([Quadratic(np.eye(2), -4)], L1(penalty))

    problem = Lasso(1)
    problem.note, problem.smooth[0].note, instance = "mine", "mine", problem.instance(2)
    assert_allclose(solved(problem), 3, atol=1e-5)
    assert problem.instance(2) is instance


def test_a_new_smooth_term_is_one_class():
    class Cosh(SmoothTerm):
        calls = 0

        def __init__(self, center):
            self.center = center

        def value(self, X):
            self.calls += 1
            return np.cosh(X - self.center).sum(axis=1)

        def gradient(self, X):
            return np.sinh(X - self.center)

    center = np.array([1.0, -2])
    problem = Problem([Cosh(center)])
    assert_allclose(solved(problem), center, atol=1e-5)
    assert center.flags.writeable
    with pytest.raises(ValueError, match="Hessians"):
        pqnm.minimize(problem, [0, 0], "newton")


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_diagonals_and_lipschitz_constants_are_the_hessians(form):
    rng = np.random.default_rng(0)
    A, unit = rng.standard_normal((1200, 220)), rng.uniform(1, 3, 220)
    for term in Quadratic(A.T @ A), LeastSquares(form(A), 1, 2), Logistic(form(A), A[:, 0] > 0):
        H = term.hessian(np.zeros(220))
        assert_allclose(term.diagonal(220), H.diagonal())
        assert_allclose(term.lipschitz(unit), np.linalg.norm(H * np.outer(unit, unit), 2), 1e-3)


@pytest.mark.parametrize("unit", [[1, 1, 1], [1e8, 1, 1e-8], [1e-8, 1e-8, 1e8]], ids=str)
def test_definiteness_does_not_depend_on_units(unit):
    v, units = np.array([1, 1 / 3, 2 / 3]), np.outer(unit, unit)
    Q = Quadratic(np.outer(v, v).round(6) * units).Q / units
    assert_allclose(Q, np.outer(v, v), rtol=1e-5)
    assert np.linalg.eigvalsh(Q)[0] > -1e-14
    assert not is_definite(np.outer(v, v) * units)
    assert is_definite((np.outer(v, v) + 1e-9 * np.eye(3)) * units)
    indefinite = np.array([[1, 1.01, 0], [1.01, 1, 0], [0, 0, 1]]) * units
    for bad in indefinite, sparse.block_diag([indefinite] * 200):
        with pytest.raises(ValueError, match=r"eigenvalue is -0\.01.*diagonal"):
            Quadratic(bad)


def test_a_definite_matrix_keeps_its_bits():
    for Q in pqnm.paper.data()[0]:
        assert_array_equal(Quadratic(Q).Q, Q)


def test_a_zero_on_the_diagonal_needs_a_zero_row():
    Q = np.array([[1, 2, 1e-17], [2, 5, 0], [1e-17, 0, -1e-17]])
    assert_array_equal(Quadratic(Q).Q, [[1, 2, 0], [2, 5, 0], [0, 0, 0]])
    with pytest.raises(ValueError, match="not positive semidefinite"):
        Quadratic([[1, 1e-6], [1e-6, 0]])


def test_an_arithmetic_error_is_outside_the_domain_and_is_kept():
    problem = Problem([Smooth(lambda x: math.exp(x[0]))])
    assert np.isnan(problem([1000]))
    assert isinstance(problem.smooth[0].last_error, OverflowError)


def front_of(names, labels=("x",)):
    terms = [Linear(dict.fromkeys(labels, (-1) ** i)) for i in range(len(names))]
    starts = np.outer([0.2, 0.7], np.ones(len(labels)))
    return pqnm.multistart(Problem(terms, None, Box(0, 1), names=names), starts)


def test_a_result_reads_like_scipys():
    results = front_of(["a", "b"]).results
    result = results[0]
    assert list(result) == list(dict(result)) == [name for name, _ in result.items()]
    assert len(result) == len(result.values()) == 12
    assert (result.get("nit"), result.get("jac", 3)) == (result.nit, 3)
    assert results.index(results[1]) == 1 and len(set(results)) == 2
    for held in np.array(results), np.array(results, dtype=object), pd.Series(results):
        assert held.shape == (2,) and held[0] is result
    assert list(pd.DataFrame(results)["status"]) == ["converged"] * 2


def test_an_objectives_name_is_no_field_and_the_error_says_where_it_is():
    result = front_of(["cost", "co2"])[0]
    with pytest.raises(KeyError, match=r"no field 'cost'.* x, fun, nit.*to_series\(\)"):
        result["cost"]
    assert result.to_series()["cost"] == result.fun[0]


def test_every_column_of_a_front_has_its_own_name():
    table = front_of(["cost", "b"], ["cost", "cost (variable)"]).to_frame()
    assert list(table) == ["cost", "b", "cost (variable) (variable)", "cost (variable)"]


def test_the_limit_of_the_hypervolume():
    assert front_of(list(range(31))).hypervolume(np.ones(31)) > 0
    with pytest.raises(ValueError, match=r"at most 31 objectives.*32"):
        front_of(list(range(32))).hypervolume(np.ones(32))


@pytest.mark.parametrize("m", [1, 2, 3, 4])
def test_names_are_drawn_as_typed(m):
    names = ["cost ($) as % of budget ($)", "$F_1$", "$ saved per $", "$%$"][:m]
    figure, svg = Figure(), io.StringIO()
    front_of(names).plot(figure.add_subplot(projection="3d" if m == 3 else None))
    with rc_context({"svg.fonttype": "none"}):
        figure.savefig(svg, format="svg")
    for name in names:
        assert (f">{name}<" in svg.getvalue()) == (name != "$F_1$")
