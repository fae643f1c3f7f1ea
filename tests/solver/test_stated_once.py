"""What cvxpy states is read once: no thread, other term or later change can disturb it."""

import copy
from concurrent.futures import ThreadPoolExecutor

import cloudpickle
import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pqnm
from pqnm import Convex, ConvexSet, LeastSquares, Linear, Problem, Quadratic, Smooth, WorstCase
from pqnm.model.nonsmooth import NonsmoothTerm
from pqnm.model.sets import Set

FIT, SIZE = LeastSquares([[1, 2], [3, 1]], [4, 5]), Quadratic(np.eye(2))
BOWL = Quadratic(np.eye(2), [-3, -4])  # ½‖x − (3, 4)‖², less a constant


@pytest.mark.parametrize("subproblem", ["auto", "cvxpy"])
def test_threads_that_share_a_problem_get_the_serial_answers(subproblem):
    problem = Problem([FIT, SIZE], Convex(cp.norm))
    starts = 3 * np.random.default_rng(0).standard_normal((6, 2))

    def solve(start):
        return pqnm.minimize(problem, start, subproblem=subproblem).x

    with ThreadPoolExecutor(2) as pool:
        assert_array_equal(list(pool.map(solve, starts)), [solve(start) for start in starts])


def test_terms_that_share_a_variable_stay_apart():
    def direction(s, t):
        terms = [Convex(lambda x: (s, [s >= x])), Convex(lambda x: (t, [t >= -3 * x]))]
        return pqnm.direction(Problem([FIT, SIZE], terms), [3, -2]).d

    shared = cp.Variable()
    assert_allclose(direction(shared, shared), direction(cp.Variable(), cp.Variable()))


def test_sets_that_share_a_variable_stay_apart():
    t = cp.Variable()
    sets = [ConvexSet(lambda x, j=j: [x[j] <= t, t == j + 1]) for j in range(2)]
    assert_allclose(pqnm.minimize(Problem([BOWL], None, sets), [0, 0]).x, [1, 2], atol=1e-6)


def changeable(kind):
    """A way to read a number that is 1, and a way to set it."""
    if kind == "parameter":
        parameter = cp.Parameter(nonneg=True, value=1)
        return lambda: parameter, lambda w: setattr(parameter, "value", w)
    held = [1.0] if kind == "name" else np.ones(1)
    return (lambda: held[0] if kind == "name" else cp.sum(held)), lambda w: held.__setitem__(0, w)


PARTS = {  # each with the share of (3, 4) that is the answer, for w = 1 and for w = 2
    "term": (lambda w: (Convex(lambda x: w() * cp.norm(x)), None), 0.8, 0.6),
    "set": (lambda w: (None, ConvexSet(lambda x: cp.norm(x) <= w())), 0.2, 0.4),
    "worst case": (lambda w: (WorstCase(ConvexSet(lambda u: cp.norm(u) <= w())), None), 0.8, 0.6),
}


@pytest.mark.parametrize("kind", ["name", "array", "parameter"])
@pytest.mark.parametrize("part", PARTS)
def test_a_later_change_reaches_only_later_problems(kind, part):
    (read, write), (make, before, after) = changeable(kind), PARTS[part]
    parts = make(read)
    problem = Problem([BOWL], *parts)
    value = problem([3, 4])
    write(2)
    stored = cloudpickle.loads(cloudpickle.dumps(problem))
    for same in (problem, copy.deepcopy(problem), stored):
        assert_allclose(same([3, 4]), value)
        assert_allclose(pqnm.minimize(same, [0, 0]).x, [3 * before, 4 * before], atol=1e-5)
    later = pqnm.minimize(Problem([BOWL], *parts), [0, 0])
    assert_allclose(later.x, [3 * after, 4 * after], atol=1e-5)


def test_without_n_the_first_solve_fixes_the_value_for_workers_too():
    read, write = changeable("name")
    bowl = Smooth(lambda x: (x - [3, 4]) @ (x - [3, 4]) / 2, lambda x: x - [3, 4])
    problem = Problem([bowl], Convex(lambda x: read() * cp.norm(x)))
    pqnm.minimize(problem, [1, 1])
    write(2)
    for result in pqnm.multistart(problem, np.eye(2), n_jobs=2).results:
        assert_allclose(result.x, [2.4, 3.2], atol=1e-5)


def test_a_parameter_needs_a_value():
    with pytest.raises(ValueError, match=r"nonsmooth\[0\].*Parameter w has no value"):
        Problem([BOWL], Convex(lambda x: cp.Parameter(name="w", nonneg=True) * cp.norm(x)))


@pytest.mark.parametrize("weight", [0, 1])
def test_an_indicator_is_a_domain(weight):
    term = Convex(lambda x: weight * cp.sum(x) + 2 * cp.transforms.indicator([x <= 0.5]))
    problem = Problem([BOWL], term)
    assert problem([0.5001, 0]) == np.inf
    result = pqnm.minimize(problem, [5, 0])
    assert result.success
    assert_allclose(result.x, [0.5, 0.5], atol=1e-7)


def test_a_new_term_and_a_new_set_are_one_class_each():
    class Largest(NonsmoothTerm):
        def value(self, X):
            return X.max(axis=1)

        def expression(self, x):
            return cp.max(x), []

    class Disc(Set):
        curved = True

        def constraints(self, x):
            return [cp.norm(x) <= 2**0.5]

    result = pqnm.minimize(Problem([Linear([-1, -1])], Largest(), Disc()), [3, 0])
    assert result.success
    assert_allclose(result.x, [1, 1], atol=1e-6)


def test_a_term_that_serves_several_objectives_is_stated_once():
    calls = []
    term = Convex(lambda x: calls.append(x) or cp.norm(x))
    assert_allclose(Problem([BOWL + term, SIZE + 2 * term], term)([3, 4]), [-2.5, 27.5])
    assert len(calls) == 1


def test_a_worst_case_follows_its_polyhedron_into_another_order():
    triangle = pqnm.Polyhedron([{"a": 1, "b": 2}], 2)
    term = WorstCase([triangle, pqnm.Box(0, None)])
    for order in "ab", "ba", "ab":
        problem = Problem([Linear(dict.fromkeys(order, 0))], term)
        assert_allclose(problem({"a": 1, "b": 0}), 2)
