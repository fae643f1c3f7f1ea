"""The testbed judges and counts for itself, and the worked examples do what they say."""

import re
import sys
from pathlib import Path
from types import SimpleNamespace

import nbformat
import numpy as np
import pandas as pd
import pytest

import pqnm
from compendium import metrics, testbed
from compendium.testbed.testbed_results import Comparison, latex
from pqnm import problems
from pqnm.methods import QuasiNewton, StepRule

NOTEBOOK = Path(__file__).parents[2] / "notebooks/16-your-own-method.ipynb"


def on_bk1(methods, **options):
    """BK1 has the objectives ‖x‖² and ‖x − 5‖², so its optima are (t, t) for 0 ≤ t ≤ 5."""
    return testbed.compare(methods, ["BK1"], ["plain"], **{"n_starts": 4, "rivals": {}} | options)


def exact(case, x0):
    return np.full(2, x0.mean().clip(0, 5))


def test_a_run_is_judged_by_its_point_and_not_by_its_word():
    methods = {
        "exact": exact,
        "boasts": lambda case, x0: SimpleNamespace(x=x0, nit=0, success=True),
        "outside": lambda case, x0: case.upper.__iadd__(9),  # it cannot move the judge's bounds
        "nan": lambda case, x0: x0 * np.nan,
    }
    found = on_bk1(methods)
    assert found.table()["solved"].to_dict() == {"exact": 4, "boasts": 0, "outside": 0, "nan": 0}
    assert found.errors().empty
    assert "exact" not in found.costs("iterations")


def test_every_method_gets_the_same_starts_even_if_one_overwrites_them():
    def spoiler(case, x0):
        x0[:] = 0
        return x0

    runs = on_bk1({"spoiler": spoiler, "stays": lambda case, x0: x0}, seed=3).runs
    kept = np.vstack(runs.query("method == 'stays'")["x"].to_list())
    np.testing.assert_array_equal(kept, problems.get("BK1").starts(4, seed=3))


def test_calls_are_counted_by_whichever_way_they_are_made():
    def solver(case, x0):
        case.F(x0), case.g(x0), case.problem(x0), case.h(x0), case.jacobian(x0)
        return exact(case, x0)

    assert on_bk1({"it": solver}).table().loc["it", ["values", "gradients"]].tolist() == [3, 1]


def test_errors_and_endless_runs_fail_and_are_shown(tmp_path):
    def endless(case, x0):
        while True:
            case.F(x0)

    methods = {"raises": lambda case, x0: 1 / 0, "endless": endless, "pair": lambda c, x: (x, 3)}
    found = on_bk1(methods, max_evaluations=50)
    assert not found.runs["solved"].any()
    assert "raises raised in 4 runs: ZeroDivisionError: division by zero" in repr(found)
    assert "max_evaluations = 50 is spent" in repr(found)
    assert "must return an array of shape (2,)" in repr(found)
    assert "in endless" in found.runs["traceback"][1]
    found.save(tmp_path)  # with nothing solved
    assert r"raises & 4 & 0 & -- & -- & -- & -- \\" in (tmp_path / "costs.tex").read_text()


def test_a_failure_that_raises_nothing_shows_its_status_and_its_reason():
    methods = {
        "cut": {"max_iter": 0},
        "outside": lambda case, x0: case.upper + 1,
        "boasts": lambda case, x0: SimpleNamespace(x=np.array([9.0, 9]), status="converged"),
        "exact": exact,
    }
    found = on_bk1(methods)
    failures = found.failures().set_index("method")
    assert failures["status"].to_dict() == {
        "cut": "max_iter",
        "outside": "returned",
        "boasts": "converged",
    }
    assert "outside the bounds" in failures["reason"]["outside"]
    assert "its gap is 8, above 0.0001" in failures["reason"]["boasts"]  # ‖2(x − 5)‖∞
    assert "cut failed in 4 runs with the status max_iter" in repr(found)
    assert "max_iter" in failures["reason"]["cut"]


def test_an_update_that_loses_definiteness_is_told_so():
    class Negative(QuasiNewton):
        def update(self, B, secant):
            return -10 * np.abs(B)

    found = testbed.compare({"mine": Negative()}, ["PNR"], ["l1"], 2, rivals={})
    assert not found.runs["solved"].any()
    assert "semidefinite" in repr(found)


def stopped_after(count):
    """A solver at which the reader presses Ctrl-C once it has finished `count` runs."""
    finished = []

    def solver(case, x0):
        if len(finished) == count:
            raise KeyboardInterrupt
        finished.append(x0)
        return exact(case, x0)

    return solver


def test_a_stopped_comparison_keeps_its_finished_runs(tmp_path):
    with pytest.raises(KeyboardInterrupt, match="the first 7 of 8 runs"):
        on_bk1({"first": exact, "second": stopped_after(3)})
    kept, whole = testbed.interrupted(), on_bk1({"first": exact, "second": exact}, n_starts=3)
    assert kept.table()["solved"].to_dict() == {"first": 4, "second": 3}
    assert kept.costs("evaluations").equals(whole.costs("evaluations"))
    assert kept.fronts().equals(whole.fronts())
    kept.save(tmp_path)
    assert len(pd.read_csv(tmp_path / "runs.csv")) == 7


def test_a_comparison_stopped_at_once_does_not_offer_an_earlier_one():
    for count in 1, 0:
        with pytest.raises(KeyboardInterrupt):
            on_bk1({"it": stopped_after(count)})
    with pytest.raises(LookupError, match="no stopped comparison"):
        testbed.interrupted()


def test_delta_and_seed_reach_the_solver_and_the_judge():
    found = testbed.compare({}, "BK1", "robust", 2, delta=2, seed=5, rivals={"BFGS": "bfgs"})
    problem = problems.get("BK1", "robust", delta=2, seed=5)
    assert found.runs["solved"].all()
    np.testing.assert_allclose(found.runs["F"][0], problem(found.runs["x"][0]))


def test_options_reach_minimize_and_a_methods_own_win():
    found = on_bk1({"cut": "bfgs", "free": {"max_iter": 50}}, options={"max_iter": 0})
    assert found.table()["solved"].to_dict() == {"cut": 0, "free": 4}


def test_the_bar_counts_the_runs(capsys):
    on_bk1({"a": exact, "b": exact}, progress=True)
    assert "8/8" in capsys.readouterr().out


def test_a_slow_run_opens_no_bar_of_its_own(capsys, monkeypatch):
    monkeypatch.setattr("pqnm.support.progress.DELAY", 0)
    monkeypatch.setattr("pqnm.support.progress.screen", lambda: sys.stdout)
    on_bk1({"a": "bfgs"}, progress=True)
    assert set(re.findall(r"\| \d+/(\d+)", capsys.readouterr().out)) == {"4"}


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"methods": [exact]}, TypeError, "methods must be a dict"),
        ({"methods": {"mine": QuasiNewton}}, TypeError, r"Give an instance: QuasiNewton\(\)"),
        ({"methods": {"mine": 3}}, TypeError, r"methods\['mine'\] must be"),
        ({"methods": {"BFGS": exact}}, ValueError, "the name of a rival"),
        ({"names": ["ZDT9"]}, ValueError, "no problem"),
        ({"variants": []}, ValueError, "variants must list"),
        ({"n_starts": 0}, ValueError, "n_starts must be"),
        ({"accuracy": 0}, ValueError, "accuracy must be"),
    ],
)
def test_bad_arguments_are_named(arguments, error, words):
    with pytest.raises(error, match=words):
        testbed.compare(**{"methods": {}, "names": ["BK1"]} | arguments)


def test_the_measures_of_fronts_worked_by_hand():
    points = {
        "a": [[0, 8], [1, 4], [4, 0]],
        "b": [[2, 6], [2, 6], [3, 2]],
    }  # a's (1, 4) beats (2, 6)
    rows = [
        {"problem": name, "variant": "", "start": start, "method": method}
        | {"solved": True, "F": np.array(F) * size}
        for name, size in (("curve", 1), ("point", 0))
        for method, own in points.items()
        for start, F in enumerate(own)
    ]
    found = Comparison(pd.DataFrame(rows), 1e-4)
    table = found.fronts()
    volumes = 0.25 * 0.1 + 0.75 * 0.6 + 0.1 * 1.1, 0.25 * 0.35 + 0.35 * 0.85
    np.testing.assert_allclose(table.loc["a"], [1, 1, 0.75, 0.5, volumes[0]])
    np.testing.assert_allclose(table.loc["b"], [1, 0.5, 0.5, 0.75, volumes[1]])
    purity, gamma, _, _ = found.front_profiles().axes
    for ax, winner, factor in (purity, "a", 2), (gamma, "b", 1.5):
        for line in ax.lines:
            reached = line.get_xdata()[line.get_ydata() == 1].min()
            assert reached == pytest.approx(1 if line.get_label() == winner else factor, rel=0.01)


def test_a_method_with_no_points_is_within_no_factor_of_the_best_front():
    found = on_bk1({"exact": exact, "outside": lambda case, x0: case.upper + 1})
    for measure in "purity", "Γ", "Δ", "hypervolume":
        assert np.isinf(found.front_costs(measure)).iloc[0].to_dict() == {
            "exact": False,
            "outside": True,
        }


def test_delta_is_zero_for_even_points_and_one_for_a_single_point():
    t = np.linspace(0, 1, 9)
    assert metrics.delta_spread(np.column_stack([t, 1 - t])) == 0
    assert metrics.delta_spread(np.array([[0.3, 0.4]])) == 1


def test_latex_escapes_names():
    table = pd.DataFrame({"Γ": [0.125], "runs": [3]}, pd.Index(["my_50% & co"], name="method"))
    assert latex(table, 1).splitlines()[2:5] == [
        r"method & $\Gamma$ & runs \\",
        r"\midrule",
        r"my\_50\% \& co & 0.1 & 3 \\",
    ]


@pytest.fixture(scope="module")
def examples():
    names = {"np": np, "QuasiNewton": QuasiNewton, "StepRule": StepRule}
    for cell in nbformat.read(NOTEBOOK, 4).cells:
        if cell.source.startswith("class "):
            exec(cell.source, names)
    return SimpleNamespace(**names)


def test_the_modified_update_meets_its_own_secant_equation(examples):
    s, y, gradient = np.array([1.0, 2]), np.array([2.0, 1]), np.array([3.0, 4])
    B = examples.ModifiedBFGS().update(np.eye(2), pqnm.methods.Secant(s, y, gradient, 0, 0))
    np.testing.assert_allclose(B @ s, y + 5 * s)


def test_the_nonmonotone_rule_lets_objectives_rise_but_not_above_their_average(examples):
    rule, problem = examples.Nonmonotone(), pqnm.paper.instance(0.1)
    options = {"line_search": rule, "omega": 1, "max_iter": 30, "history": True}
    F = pqnm.minimize(problem, pqnm.paper.starts(1)[0], "pgm", **options).history.fun
    assert (np.diff(F, axis=0) > 1e-3).any()
    for k in range(1, len(F)):
        assert (F[k] < np.average(F[:k], axis=0, weights=rule.eta ** -np.arange(k))).all()
