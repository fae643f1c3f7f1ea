"""A new pickle names nothing that could move, and gives back the same object."""

import copy
import pickle
import pickletools

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import NonlinearConstraint

import pqnm
from pqnm import Problem

COLUMNS = pd.MultiIndex.from_tuples([("oil", 1), ("gas", 1), ("gas", 2)], names=["fuel", "hour"])
TABLE = pd.DataFrame(np.random.default_rng(0).standard_normal((6, 3)), columns=COLUMNS)
X = np.array([0.2, 0.3, 0.5])


def wells(x):
    return [np.sum(np.cosh(x)), np.sum(np.cosh(x - 1))]


def distance(x):
    return cp.norm(x - 1)


def ball(x):
    return [cp.norm(x) <= 2]


def from_cvxpy():
    mix = cp.Variable(3, nonneg=True, name="mix")
    goals = {"mean": cp.Maximize(cp.geo_mean(mix)), "cost": [1, 2, 3] @ mix}
    return Problem.from_cvxpy(goals, [cp.sum(mix) == 1])


def labelled():
    shuffled = TABLE.iloc[:, ::-1]
    grades = pd.Series(pd.Categorical(["low", "high"] * 3, ["low", "high"], ordered=True))
    groups = pqnm.Norm({"a": 1, "b": 3}, groups=pd.Series(["a", "b", "b"], shuffled.columns))
    goals = {
        "fit": pqnm.LeastSquares(TABLE, np.arange(6), 2) + groups + 5,
        "odds": pqnm.Logistic(shuffled, grades) + pqnm.CVaR(shuffled, 0.5),
        "gain": pqnm.Maximize(pqnm.Linear(shuffled.mean())) - pqnm.L1(0.1, 0.2),
    }
    return Problem(goals, subject_to=[pqnm.Simplex(), pqnm.Norm() <= 0.9])


def stated():
    terms = [pqnm.Quadratic(sparse.eye_array(3), 1, 2), pqnm.Linear([1, -1, 0])]
    costs = [pqnm.Convex(distance), pqnm.WorstCase([pqnm.ConvexSet(ball), pqnm.Box(-1, 3)])]
    return Problem(
        terms, costs, [pqnm.Ellipsoid([2, 3, 4]), pqnm.Polyhedron(A_eq=[1, 1, 1], b_eq=1)]
    )


def simulated():
    sets = [pqnm.Box(0, 1), NonlinearConstraint(np.sum, 1, 2)]
    return Problem.from_function(wells, subject_to=sets, n=3)


every_problem = pytest.mark.parametrize("make", [from_cvxpy, labelled, stated, simulated])


def words(item):
    """The strings in a pickle, among which are all the names of modules and attributes."""
    return {word for _, word, _ in pickletools.genops(pickle.dumps(item)) if isinstance(word, str)}


@every_problem
def test_a_pickle_names_only_the_loader(make):
    problem = make()
    front = pqnm.pareto_front(problem, 4)
    found = words([problem, front, front[0]])
    assert {word for word in found if word.startswith("pqnm")} == {"pqnm.stored"}


def test_a_pickle_holds_no_private_attribute():
    problem = pqnm.paper.instance(0.1)
    run = pqnm.minimize(problem, np.ones(5), history=True)
    found = words([problem, run, pqnm.direction(problem, run.x), pqnm.pareto_front(problem, 3)])
    assert {word for word in found if word.startswith("_")} <= {"_reconstruct", "_frombuffer"}


@every_problem
@pytest.mark.parametrize("again", [copy.deepcopy, lambda item: pickle.loads(pickle.dumps(item))])
def test_a_problem_and_its_front_come_back_whole(make, again):
    problem = make()
    front = pqnm.pareto_front(problem, 4)
    same, same_front = again((problem, front))
    assert repr(same) == repr(problem)
    assert_allclose(same(X), problem(X), rtol=1e-12)
    pd.testing.assert_frame_equal(same_front.to_frame(), front.to_frame())
    pd.testing.assert_series_equal(same_front[0].variables(), front[0].variables())
    assert same_front.error == front.error
    finer = pqnm.pareto_front(same, 6, start=same_front)
    assert all((x == finer.X).all(axis=1).any() for x in front.X)


def test_the_classes_of_a_logistic_loss_keep_their_order():
    loss = labelled().smooth[1]
    same = pickle.loads(pickle.dumps(loss))
    assert same.classes == loss.classes == ("low", "high")
    assert_array_equal(same.y, loss.y)
