"""However the data are held, the answer is that of clean arrays, and the data stay as they were."""

import copy
import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import pqnm
from pqnm import (
    L1,
    Box,
    Convex,
    Ellipsoid,
    LeastSquares,
    Linear,
    Logistic,
    Polyhedron,
    Problem,
    Quadratic,
    Simplex,
    Smooth,
    WorstCase,
)

# Small whole numbers, which every dtype holds exactly. Each entry is (values, axes), where an
# axis runs over the variables (v), the rows of a table (r) or the equations (e).
DATA = {
    "Q": ([[4, 1, 0], [1, 3, 1], [0, 1, 2]], "vv"),
    "q": ([3, 9, 1], "v"),
    "A": ([[1, 2, 0], [0, 1, 3], [2, 0, 1], [1, 1, 1]], "rv"),
    "b": ([9, 1, 4, 2], "r"),
    "A_eq": ([[1, 0, 2]], "ev"),
    "y": ([1, 0, 0, 1], "r"),
    "low": ([1, 0, 2], "v"),
    "high": ([2, 5, 3], "v"),
    "x0": ([9, 7, 8], "v"),
    "starts": ([[9, 7, 8], [0, 5, 1], [4, 0, 0], [1, 1, 6]], "rv"),
}
LABELS = {"v": ["oil", "gas", "coal"], "r": ["north", "south", "east", "west"], "e": ["sum"]}

# Each puts some inputs into a problem whose first objective is Quadratic(Q).
PARTS = {
    "Quadratic": lambda d: {"smooth": Quadratic(d["Q"], d["q"])},
    "Linear": lambda d: {"smooth": Linear(d["q"])},
    "LeastSquares": lambda d: {"smooth": LeastSquares(d["A"], d["b"])},
    "Logistic": lambda d: {"smooth": Logistic(d["A"], d["y"])},
    "L1": lambda d: {"nonsmooth": L1(d["q"], d["high"])},
    "Box": lambda d: {"subject_to": Box(d["low"], d["high"])},
    "Polyhedron": lambda d: {"subject_to": Polyhedron(d["A"], d["b"], d["A_eq"], 3)},
    "Ellipsoid": lambda d: {"subject_to": Ellipsoid(d["Q"], d["q"])},
    "intersection": lambda d: {"subject_to": [Simplex(), Polyhedron(d["A"], d["b"])]},
    "worst Box": lambda d: {"nonsmooth": WorstCase(Box(d["low"], d["high"]))},
    "worst Ellipsoid": lambda d: {"nonsmooth": WorstCase(Ellipsoid(d["Q"], d["low"]))},
    "worst list": lambda d: {"nonsmooth": WorstCase([Box(0, d["q"]), Polyhedron(d["A"], d["b"])])},
}
every_part = pytest.mark.parametrize("part", PARTS)


class Inputs:
    """DATA in some form. Each look-up makes a new object, and remembers it."""

    def __init__(self, form):
        self.form, self.given = form, []

    def __getitem__(self, name):
        values, axes = DATA[name]
        value = self.form(np.array(values, dtype=float), axes)
        self.given.append((value, copy.deepcopy(value)))
        return value

    def problem(self, part):
        first = Quadratic(self["Q"])
        parts = {"smooth": LeastSquares(self["A"], self["b"])} | PARTS[part](self)
        return Problem([first, parts.pop("smooth")], **parts)

    def assert_unchanged(self):
        for value, before in self.given:
            if isinstance(value, pd.Series | pd.DataFrame):
                assert value.equals(before)
            elif sparse.issparse(value):
                assert_array_equal(value.toarray(), before.toarray())
            else:
                assert_array_equal(value, before, strict=True)


def clean(array, axes):
    return array


def labelled(array, axes):
    return (pd.Series if array.ndim == 1 else pd.DataFrame)(array, *(LABELS[a] for a in axes))


def read_only(array, axes):
    array.flags.writeable = False
    return array


def shuffling():
    """Labelled inputs, each axis in an order of its own, but for the first input's."""
    rng, seen = np.random.default_rng(0), []

    def shuffled(array, axes):
        value = labelled(array, axes)
        if seen:
            value = value.iloc[tuple(rng.permutation(size) for size in array.shape)]
        seen.append(value)
        return value

    return shuffled


FORMS = {
    "list": lambda a, _: a.astype(int).tolist(),
    "tuple": lambda a, _: tuple(a.tolist()),
    "int64": lambda a, _: a.astype(np.int64),
    "uint8": lambda a, _: a.astype(np.uint8),
    "float32": lambda a, _: a.astype(np.float32),
    "object": lambda a, _: a.astype(object),
    "column": lambda a, _: a.reshape(len(a), -1),
    "fortran": lambda a, _: np.asfortranarray(a),
    "strided": lambda a, _: np.repeat(a, 2, axis=0)[::2],
    "read-only": read_only,
    "csr_matrix": lambda a, _: sparse.csr_matrix(a),
    "coo_array": lambda a, _: sparse.coo_array(a),
    "pandas": labelled,
    "unlabelled pandas": lambda a, _: pd.DataFrame(a),
    "nullable pandas": lambda a, axes: labelled(a, axes).astype("Int64"),
    "one-column frame": lambda a, axes: pd.DataFrame(labelled(a, axes)),
}


def solve(inputs, part):
    problem = inputs.problem(part)
    result = pqnm.minimize(problem, inputs["x0"], max_iter=1)
    return np.r_[result.x, result.fun, problem(inputs["x0"])]


@every_part
def test_every_form_gives_the_same_answer(part):
    expected, forms = solve(Inputs(clean), part), FORMS | {"shuffled": shuffling()}
    if "Ellipsoid" in part or part == "worst list":  # these go through cvxpy, which is slow
        forms = {name: forms[name] for name in ("uint8", "column", "csr_matrix", "shuffled")}
    for name, form in forms.items():
        inputs = Inputs(form)
        assert_allclose(solve(inputs, part), expected, rtol=1e-6, atol=1e-12, err_msg=name)
        inputs.assert_unchanged()


@pytest.mark.parametrize("name", [*FORMS, "shuffled"])
def test_starts_and_matrices_in_every_form(name):
    def answers(d):
        problem = d.problem("L1")
        return np.r_[
            pqnm.multistart(problem, d["starts"]).X.ravel(),
            pqnm.direction(problem, d["x0"], [d["Q"], d["Q"]]).d,
            pqnm.minimize(problem, d["x0"], B0=[d["Q"], d["Q"]], omega=1, max_iter=1).x,
        ]

    inputs = Inputs(FORMS.get(name) or shuffling())
    found, expected = answers(inputs), answers(Inputs(clean))
    assert_allclose(np.sort(found[:12]), np.sort(expected[:12]))  # the starts are shuffled too
    assert_allclose(found[12:], expected[12:])
    inputs.assert_unchanged()


@pytest.mark.parametrize(
    "y", [[1, -1, -1, 1], [True, False, False, True], [5.5, 2, 2, 5.5]], ids=str
)
def test_the_larger_label_is_the_positive_class(y):
    A, x = np.array(DATA["A"][0]), np.array([0.3, -0.2, 0.1])
    expected = np.mean(np.log1p(np.exp(-np.array([1, -1, -1, 1]) * (A @ x))))
    assert Problem([Logistic(A, y)])(x) == pytest.approx([expected])


@pytest.mark.parametrize("method", ["pgm", "bfgs", "newton"])
def test_large_sparse_data(method):
    """Large enough to stay sparse inside."""
    rng = np.random.default_rng(0)
    A = sparse.random_array((6000, 50), density=0.05, rng=rng, format="csc")
    b = rng.standard_normal(6000)

    def solution(A):
        problem = Problem([LeastSquares(A, b), Logistic(A, b > 0)], L1(1e-4))
        return pqnm.minimize(problem, np.ones(50), method)

    found, expected = solution(A), solution(A.toarray())
    assert found.success
    assert_allclose(found.x, expected.x, atol=1e-5)


def test_labels_come_back_in_the_order_of_the_first_input():
    d, order = Inputs(labelled), ["coal", "oil", "gas"]
    smooth = [Linear(d["q"][order]), Quadratic(d["Q"])]
    problem = Problem(smooth, subject_to=Box(d["low"], d["high"] + 1), names=["cost", "risk"])
    for front in pqnm.pareto_front(problem, 3), pqnm.multistart(problem, d["starts"]):
        table = front.to_frame()
        assert list(table) == ["cost", "risk", *order]
        assert_allclose(table.iloc[0][LABELS["v"]], DATA["low"][0], atol=1e-6)
        assert_allclose(table["cost"], table[LABELS["v"]] @ d["q"])


@pytest.mark.parametrize("part", ["L1", "Box", "Ellipsoid", "worst Box"])
def test_labels_from_a_set_or_a_nonsmooth_term_alone(part):
    problem = Problem([Quadratic(np.eye(3))], **PARTS[part](Inputs(labelled)))
    assert list(pqnm.multistart(problem, [[1, 1, 1]]).to_frame()) == ["F1", *LABELS["v"]]


def test_labels_from_the_starts_alone():
    front = pqnm.multistart(Inputs(clean).problem("L1"), Inputs(labelled)["starts"])
    assert list(front.to_frame()) == ["F1", "F2", *LABELS["v"]]


def test_whole_number_labels_are_matched_too():
    problem = Problem([Linear(pd.Series([1, 10, 100], [2, 0, 1])), Linear(pd.Series([10, 100, 1]))])
    assert problem(pd.Series([1, 2, 3])).tolist() == [213, 213]


@pytest.mark.parametrize("part", ["Linear", "LeastSquares", "L1", "Box", "Ellipsoid", "worst Box"])
def test_labels_that_differ_are_named(part):
    def renamed(array, axes):
        value = labelled(array, axes).rename({"coal": "wind"})
        return value.rename(columns={"coal": "wind"}) if array.ndim == 2 else value

    first, other = Quadratic(Inputs(labelled)["Q"]), PARTS[part](Inputs(renamed))
    with pytest.raises(ValueError, match=r"wind.*coal"):
        Problem([first, other.pop("smooth", first)], **other)


def test_other_faults_of_labels_are_named():
    d = Inputs(labelled)
    with pytest.raises(ValueError, match=r"x0.*coal"):
        pqnm.minimize(d.problem("L1"), d["x0"].drop("coal"))
    with pytest.raises(ValueError, match=r"up.*west"):
        LeastSquares(d["A"], d["b"].rename({"west": "up"}))
    with pytest.raises(ValueError, match=r"repeats.*oil"):
        Linear(d["q"].rename({"gas": "oil"}))
    with pytest.raises(ValueError, match=r"q\[1\].*nan"):
        Linear(pd.Series([1, pd.NA], dtype="Int64"))
    with pytest.raises(TypeError, match=r"A .*'text'"):
        LeastSquares(d["A"].assign(note="text"), d["b"])


def test_a_labelled_gradient_is_matched_by_name():
    q = Inputs(labelled)["q"]
    by_hand = Smooth(lambda x: q @ x, lambda x: q.sort_index())
    found = pqnm.direction(Problem([by_hand], L1(0 * q)), [0, 0, 0])
    assert_allclose(found.d, -q)


@pytest.mark.parametrize(
    "form", [list, np.float32, np.vstack, pd.Series], ids=["list", "float32", "column", "series"]
)
def test_what_a_gradient_may_return(form):
    problem = Problem([Smooth(lambda x: np.array([(x - 1) @ (x - 1)]), lambda x: form(2 * x - 2))])
    assert_allclose(pqnm.minimize(problem, [3, 4]).x, [1, 1], atol=1e-5)


def test_callables_that_overwrite_x_or_reuse_their_output():
    out = np.zeros(2)

    def fun(x):
        x -= 1
        return x @ x

    def grad(x):
        x -= 1
        return np.multiply(x, 2, out=out)

    x0 = np.array([3.0, 4.0])
    assert_allclose(pqnm.minimize(Problem([Smooth(fun, grad)]), x0).x, [1, 1], atol=1e-5)
    assert x0.tolist() == [3, 4]


@every_part
def test_a_problem_keeps_its_own_copy_of_the_data(part):
    inputs = Inputs(clean)
    problem = inputs.problem(part)
    for value, _ in inputs.given:
        value[:] = np.nan
    found = pqnm.minimize(problem, DATA["x0"][0], max_iter=1)
    assert_array_equal(found.x, solve(Inputs(clean), part)[:3])


def test_a_term_can_serve_in_problems_of_different_sizes():
    penalty, box = L1(1), Box(-1, 1)
    for n in 2, 3:
        result = pqnm.minimize(Problem([Linear(np.full(n, 2))], penalty, box), np.zeros(n))
        assert result.x.tolist() == [-1] * n


@every_part
def test_a_problem_pickles_after_use(part):
    problem, x0 = Inputs(labelled).problem(part), DATA["x0"][0]
    expected = pqnm.minimize(problem, x0, max_iter=1)
    found = pqnm.minimize(pickle.loads(pickle.dumps(problem)), x0, max_iter=1)
    assert_array_equal(found.x, expected.x)


def test_results_pickle_even_where_the_problem_cannot():
    problem = Problem([Smooth(lambda x: (x - 2) @ (x - 2))], Convex(lambda x: cp.norm1(x)))
    front = pqnm.multistart(problem, Inputs(labelled)["starts"][:2], history=True)
    loaded = pickle.loads(pickle.dumps(front))
    assert loaded.to_frame().equals(front.to_frame())
    assert_array_equal(loaded.results[1].history.x, front.results[1].history.x)
