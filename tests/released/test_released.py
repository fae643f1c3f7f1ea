"""What users stored with a release still opens, and what they wrote against it still runs."""

import inspect
import io
import json
import pickle
import pkgutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pqnm
from compendium.paper import paper_runs
from pqnm import paper

HERE = Path(__file__).parent
SEEN = {v: json.loads((HERE / v / "seen.json").read_text()) for v in ("v1", "v2", "v3")}
every_version = pytest.mark.parametrize("version", SEEN)


def each(kind):
    pairs = [(version, name) for version in SEEN for name in SEEN[version][kind]]
    return pytest.mark.parametrize(("version", "name"), pairs)


def load(version, name):
    return pickle.loads((HERE / version / f"{name}.pickle").read_bytes())


@each("values")
def test_a_stored_problem_has_its_values_and_can_be_solved_and_stored_again(version, name):
    problem = load(version, "problems")[name]
    x = np.linspace(0.3, 0.7, problem.n or 2)
    assert_allclose(problem(x), SEEN[version]["values"][name], rtol=1e-7)
    assert problem.names[0] in repr(problem)
    run = pqnm.minimize(problem, x)
    assert run.success, run.message
    assert_allclose(pickle.loads(pickle.dumps(problem))(run.x), run.fun, rtol=1e-7, atol=1e-12)


@every_version
def test_the_terms_of_a_stored_problem_build_a_new_one(version):
    old = load(version, "problems")["labelled"]
    new = pqnm.Problem(old.smooth, old.nonsmooth, old.subject_to, old.n, old.names)
    assert new.labels == old.labels == ("oil", "gas")
    assert_allclose(new([0.3, 0.7]), SEEN[version]["values"]["labelled"])


@every_version
def test_a_stored_result_is_whole(version):
    result = load(version, "result")
    assert {key: np.asarray(result[key]).tolist() for key in SEEN[version]["result"]} == SEEN[
        version
    ]["result"]
    assert result.success
    assert result.message in repr(result)
    assert result.history.x.shape == (result.nit + 1, 5)
    assert_allclose(paper.instance(0.1)(result.x), result.fun)


@every_version
def test_a_stored_direction_is_the_one_found_today(version):
    today = pqnm.direction(paper.instance(0.1), paper.starts(1)[0])
    for stored, found in zip(load(version, "direction"), today, strict=True):
        assert_allclose(stored, found, rtol=1e-9)


@each("fronts")
def test_a_stored_front_is_whole(version, name):
    front = load(version, "fronts")[name]
    seen = pd.read_csv(io.StringIO(SEEN[version]["fronts"][name]), index_col=0)
    pd.testing.assert_frame_equal(front.to_frame(), seen)
    assert front.hypervolume(front.signs * ((front.signs * front.F).max(axis=0) + 1)) >= 1
    assert f"{len(seen)} point" in front._repr_html_()


@every_version
def test_a_stored_runs_csv_loads_whole(version):
    runs = paper_runs.load(HERE / version / "runs.csv")
    assert paper_runs.as_csv(runs) == (HERE / version / "runs.csv").read_text()


@each("signatures")
def test_a_released_signature_still_holds(version, name):
    """Each parameter keeps its name, place and default. New ones are optional."""
    if name in ("pqnm.methods.Line", "pqnm.methods.Secant"):
        pytest.skip("Only pqnm makes these, and they changed with the changelog's upgrade step.")
    now = inspect.signature(pkgutil.resolve_name(name)).parameters
    for place, (parameter, kind, default) in enumerate(SEEN[version]["signatures"][name]):
        assert now[parameter].kind.name == kind
        assert kind != "POSITIONAL_OR_KEYWORD" or list(now)[place] == parameter
        assert default in (None, repr(now[parameter].default))
    added = now.keys() - {parameter for parameter, *_ in SEEN[version]["signatures"][name]}
    assert all(now[parameter].default is not inspect.Parameter.empty for parameter in added)


def test_a_stored_cvxpy_model_keeps_its_point_and_goes_on_from_its_front():
    problem, point = load("v3", "problems")["cvxpy"], load("v3", "point")
    today = pqnm.pareto_point(problem, limits={"cost": 22, "spare": 1})
    assert_allclose(today.to_series(), point.to_series(), atol=1e-3)
    assert_allclose(today.rates()[:2], point.rates()[:2], rtol=1e-2)
    problem.assign(point)
    stored = load("v3", "fronts")["cvxpy"]
    front = pqnm.pareto_front(problem, 12, start=stored)
    assert len(front) == 12
    assert all((x == front.X).all(axis=1).any() for x in stored.X)
