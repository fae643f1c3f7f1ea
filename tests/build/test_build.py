"""make, as a user runs it, in a copy of the project whose path has a space.

The tests share one `make -j4 figures` and one `make reports`.
"""

import os
import platform
import re
import signal
import subprocess
import sys
import time
from importlib.metadata import version
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest

from compendium.paper import paper_runs
from projects import ENV, MAKE, ROOT, clone, make

PICTURES = [f"fig{number:02}.{kind}" for number in range(1, 11) for kind in ("png", "pdf")]
TABLES = ["tables.csv", "tables.md", "tables.tex", "README.md"]


def written(project):
    return {path: path.stat().st_mtime_ns for path in (project / "figures").rglob("*")}


def planned(project, *args):
    """How many experiments and drawings make would run."""
    plan = make(project, "-n", "figures", *args)
    return len(re.findall(r" [a-z-]+_[\d.]+_(?:true|false)", plan)), plan.count(
        "run_notebook notebooks/03"
    )


@pytest.fixture
def fresh(tmp_path):
    return clone(tmp_path / "my pqnm")


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """After a `make -j4 figures` that was interrupted, and then run again."""
    project = clone(tmp_path_factory.mktemp("make") / "my pqnm")
    for name in [*PICTURES, *TABLES, "runs.csv"]:
        (project / "figures" / name).write_text("newer than its sources, but wrong")
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    command = [*MAKE, "-j4", "figures"]
    with subprocess.Popen(command, cwd=project, env=ENV, start_new_session=True, **quiet) as first:
        while first.poll() is None and not list(project.glob("build/paper/runs/*.csv")):
            time.sleep(0.02)
        if first.poll() is None:
            os.killpg(first.pid, signal.SIGTERM)
    assert first.returncode != 0
    make(project, "-j4", "figures")
    return project


def test_figures_are_the_committed_ones(project):
    built, stored = project / "figures", ROOT / "figures"
    runs = pd.read_csv(built / "runs.csv")
    columns = "method line_search delta start status nit nfev F1 F2 x1 x2 x3 x4 x5"
    assert list(runs.columns) == columns.split()
    assert list(runs["start"]) == list(range(100)) * 24
    pd.testing.assert_frame_equal(runs, pd.read_csv(stored / "runs.csv"), rtol=0, atol=1e-6)
    for name in TABLES:
        assert (built / name).read_bytes() == (stored / name).read_bytes(), name
    # Other platforms and versions may round or compress a picture differently.
    locked = f"matplotlib=={version('matplotlib')}" in (ROOT / "requirements.lock").read_text()
    conda = Path(sys.prefix, "conda-meta").exists()
    exact = locked and not conda and (sys.platform, platform.machine()) == ("linux", "x86_64")
    for name in [*PICTURES, "runs.csv"]:
        new, old = (built / name).read_bytes(), (stored / name).read_bytes()
        same = new == old if exact else new[:4] == old[:4]
        assert same, f"figures/{name} is out of date: run `make figures`"


def test_tables_follow_from_the_runs():
    runs, table = (pd.read_csv(ROOT / "figures" / name) for name in ("runs.csv", "tables.csv"))
    groups = runs[runs["status"] == "converged"].groupby(paper_runs.EXPERIMENT)
    corner = re.search(r"point \((.*), (.*)\)", (ROOT / "figures/tables.md").read_text()).groups()
    assert len(table) == 24
    for row in table.itertuples():
        group = groups.get_group((row.method, row.line_search, row.delta)).sort_values("F1")
        widths = np.diff(group["F1"], append=float(corner[0]))
        area = widths @ (float(corner[1]) - group["F2"].cummin())
        assert row.hypervolume == pytest.approx(area, abs=5.1e-4)
        assert row.converged == len(group)
        assert [row.median_nit, row.median_nfev] == list(group[["nit", "nfev"]].median())


def test_each_experiment_is_a_notebook_of_its_own(project):
    """Though a kernel serves several."""
    for method, search, delta in paper_runs.GRID:
        path = project / f"build/paper/runs/{method}_{delta:g}_{str(search).lower()}.ipynb"
        cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
        assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
        name = f"**{method.upper()} at δ = {delta:g}, {paper_runs.ALGORITHMS[search]}"
        assert cells[-1].outputs[0].data["text/markdown"].startswith(name)


def test_second_make_does_nothing(project):
    before = written(project)
    assert "up to date" in make(project, "figures")
    assert written(project) == before


@pytest.mark.parametrize(
    ("changed", "expected"),
    [
        ("pqnm/paper.py", (24, 1)),
        ("pqnm/subproblem/kernel/__init__.py", (24, 1)),
        ("environment.yml", (24, 1)),
        ("notebooks/02-experiment.ipynb", (24, 1)),
        ("notebooks/03-figures.ipynb", (0, 1)),
        ("notebooks/compendium/paper/paper_figures.py", (0, 1)),
        ("figures/fig03.png", (0, 1)),
        ("pqnm/problems/__init__.py", (0, 0)),
        ("notebooks/01-method.ipynb", (0, 0)),
    ],
)
def test_change_rebuilds_what_it_affects(project, changed, expected):
    path = project / changed
    old = path.stat()
    path.touch()
    try:
        assert planned(project) == expected
    finally:
        os.utime(path, ns=(old.st_atime_ns, old.st_mtime_ns))


@pytest.mark.parametrize(
    ("missing", "expected"),
    [
        ("figures/fig10.pdf", (0, 1)),
        ("build/paper/runs/pgm_0.1_false.csv", (1, 1)),
        ("build/paper/runs/pgm_0.1_false.ipynb", (1, 1)),
    ],
)
def test_missing_file_is_made_again(project, missing, expected):
    aside = (project / missing).rename(project / "aside")
    try:
        assert planned(project) == expected
    finally:
        aside.rename(project / missing)


@pytest.mark.parametrize(
    ("target", "lock"),
    [
        ("site", "requirements-site.lock"),
        ("figures", "requirements-figures.lock"),
        ("experiment", "requirements-figures.lock"),
        ("lab", "requirements.lock"),
    ],
)
def test_a_target_installs_only_its_own_lock(project, target, lock):
    plan = make(project, "-n", target, "USE_CONDA=0")
    assert set(re.findall(r" -r (\S+)", plan)) == {lock}
    assert ("compile_kernel" in plan) == (target == "figures")


def test_the_kernel_follows_its_lock_and_not_the_other_tools(fresh):
    (fresh / ".venv").mkdir()
    (fresh / "build").mkdir()
    for stamp in (".venv/requirements-figures.lock", "build/kernel-venv"):
        (fresh / stamp).touch()
    plan = make(fresh, "-n", "test", "USE_CONDA=0")
    assert "-r requirements.lock" in plan and "compile_kernel" not in plan
    plan = make(fresh, "-n", "-W", "requirements-figures.lock", "build/kernel-venv", "USE_CONDA=0")
    assert "-r requirements-figures.lock" in plan and "compile_kernel" in plan


@pytest.mark.parametrize(
    ("setting", "passed", "folder"),
    [("SEED=3", "--seed 3 ", "seed-3"), ("N_STARTS=5", "--n-starts 5 ", "seed-0-starts-5")],
)
def test_other_instance_stays_in_its_own_folder(project, setting, passed, folder):
    plan = make(project, "-n", "figures", setting)
    outputs = re.findall(r"(?:-p output \.\./|run_experiments )(\S+)", plan)
    assert outputs == [f"build/{folder}/runs", f"build/{folder}/figures"]
    assert passed in plan
    assert planned(project, setting) == (24, 1)


@pytest.mark.parametrize(
    ("args", "message"),
    [
        ("figures SEED=x", "SEED must be a whole number of at least 0, not 'x'"),
        ("figures N_STARTS=0", "N_STARTS must be a whole number of at least 1"),
        ("figures JOBS=0", "JOBS must be a whole number of at least 1"),
        ("figures SEDE=3", "SEDE=3: `make figures` takes only SEED"),
        ("figures DELTA=0.2", "DELTA=0.2: `make figures` takes only"),
        ("experiment METHOD=bgfs", "method must be one of pgm, bfgs, ss-bfgs, h-bfgs, not 'bgfs'"),
        # A notebook that fails stops make with its cell in view.
        ("experiment DELTA=-1", 'delta = parameters.number("delta", delta)'),
    ],
)
def test_bad_setting_stops_make_and_the_figures_stay(project, args, message):
    before = written(project)
    assert message in make(project, *args.split(), fails=True)
    assert written(project) == before
    assert not list(project.glob("build/experiment.*"))


def test_one_experiment_reports_runs_that_fail(fresh):
    """On this instance, PGM with unit steps does not settle."""
    settings = "METHOD=PGM DELTA=0 LINE_SEARCH=no SEED=3 N_STARTS=3"
    make(fresh, "experiment", *settings.split())
    runs = pd.read_csv(fresh / "build/experiment.csv")
    assert len(runs) == 3
    assert not runs["line_search"].any()
    failed = paper_runs.failures(runs)
    assert failed
    assert f"The others: {failed}." in (fresh / "build/experiment.ipynb").read_text()


def test_nbval_fails_when_a_formula_changes(fresh):
    """Equation (12) with one term 10 % short. The runs still converge, but to other points."""
    module = fresh / "pqnm/methods.py"
    right = module.read_text()
    module.write_text(right.replace("+ outer(y, y)", "+ 0.9 * outer(y, y)", 1))
    assert module.read_text() != right, "the formula was rewritten: update this test"
    nbval = ["pytest", "--nbval", "--nbval-current-env", "notebooks/02-experiment.ipynb"]
    env = ENV | {"PYTHONPATH": str(fresh)}
    done = subprocess.run(
        [sys.executable, "-m", *nbval], cwd=fresh, env=env, capture_output=True, text=True
    )
    assert done.returncode == 1
    assert "Cell outputs differ" in done.stdout
    assert "no longer holds: the solver follows the printed" in re.sub(
        r"\x1b\[[0-9;]*m", "", done.stdout
    )
    assert len(set(re.findall(r"Cell (\d+): Cell execution caused", done.stdout))) == 1


@pytest.mark.parametrize(("args", "jobs"), [([], "4"), (["JOBS=1"], "1"), (["-j2", "JOBS=2"], "2")])
def test_kernels_at_a_time(project, args, jobs):
    plan = make(project, "-n", "figures", "SEED=1", *args)
    assert re.findall(r"--jobs (\d+)", plan) == [jobs]


def test_help_lists_the_targets():
    listed = re.findall(r"^  make ([\w-]+)", make(ROOT, "help"), re.MULTILINE)
    assert {"site", "figures", "reports", "lab", "test", "test-quick", "study", "bench"} <= set(
        listed
    )
    manual = (ROOT / "docs/building.md").read_text()
    assert [target for target in listed if f"`make {target}`" not in manual] == []


def test_reports_hold_what_was_executed(project):
    """make executes one notebook; the rest, which nbval runs anyway, go in as committed."""
    executed = project / "build/notebooks"
    executed.mkdir()
    for notebook in project.glob("notebooks/*.ipynb"):
        if notebook.stem != "02-experiment":
            text = notebook.read_text("utf-8").replace('"# ', '"# Executed: ', 1)
            (executed / notebook.name).write_text(text, "utf-8")
    assert "Running notebooks/02-experiment.ipynb" in make(project, "reports")
    reports = project / "reports"
    assert "<h1>Executed: " in (reports / "notebooks/01-method.html").read_text("utf-8")
    table = (reports / "runs.html").read_text("utf-8")
    for method, search, delta in paper_runs.GRID:
        name = f"runs/{method}_{delta:g}_{str(search).lower()}"
        assert f'href="{name}.html"' in table
        page = (reports / f"{name}.html").read_text("utf-8")
        assert f"<strong>{method.upper()} at δ = {delta:g}, {paper_runs.ALGORITHMS[search]}" in page
        assert (reports / f"{name}.ipynb").exists()
