"""The kernel answers at once in plain Python, and gives the same bits once it is compiled."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import pqnm
from pqnm import paper
from pqnm.subproblem.kernel import jit
from pqnm.subproblem.kernel.route import KERNEL
from pqnm.support.progress import Progress


@pytest.fixture(autouse=True, scope="module")
def loaded():
    KERNEL.compile()


@pytest.fixture
def doubling(monkeypatch, tmp_path):
    """A small entry that has never been compiled."""

    def double(x):
        return 2 * x

    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    return jit.Entry(double, lambda: (1.0,))


def wide_direction(n=30):
    rng = np.random.default_rng(n)
    roots, G, A = rng.standard_normal((2, n, n)), rng.standard_normal((2, n)), rng.random((n, n))
    sets = [pqnm.Box(-1, 1), pqnm.Polyhedron(A[: n // 6] - 0.5, np.full(n // 6, 0.01))]
    problem = pqnm.Problem([pqnm.Linear(g) for g in G], pqnm.L1(0.3), sets)
    return pqnm.direction(problem, np.zeros(n), [r.T @ r for r in roots], 0.1, "compiled").d


def paper_run():
    return pqnm.minimize(paper.instance(0.1), paper.starts(1)[0], "ss-bfgs", **paper.SETTINGS).x


def lasso_path():
    data = np.random.default_rng(0).standard_normal((30, 41))
    problem = pqnm.Problem([pqnm.LeastSquares(data[:, 1:], data[:, 0]), pqnm.L1(1)])
    return pqnm.pareto_front(problem, 4, method="newton").X


@pytest.mark.parametrize("job", [wide_direction, paper_run, lasso_path])
def test_plain_python_gives_the_same_bits(job, monkeypatch):
    expected = job()
    monkeypatch.setattr(KERNEL, "is_compiled", False)
    monkeypatch.setitem(vars(KERNEL), "_is_on_disk", False)
    monkeypatch.setattr(jit, "INTERPRET_SECONDS", 600)
    monkeypatch.setattr(jit, "INTERPRET_OPERATIONS", 10**9)
    assert job().tobytes() == expected.tobytes()
    assert not KERNEL.is_compiled


def test_it_compiles_once_plain_python_has_had_its_time(doubling, monkeypatch):
    assert doubling(1, 4.0) == 8 and not doubling.is_compiled
    monkeypatch.setattr(jit, "INTERPRET_SECONDS", 0)
    assert doubling(1, 4.0) == 8 and doubling.is_compiled


def test_a_large_call_is_compiled_at_once(doubling):
    assert doubling(jit.INTERPRET_OPERATIONS, 4.0) == 8 and doubling.is_compiled


@pytest.mark.parametrize("terminal", [True, False])
def test_only_a_terminal_is_told(doubling, monkeypatch, capsys, terminal):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    doubling.compile()
    doubling.compile()
    assert capsys.readouterr() == ("", f"{jit.NOTICE}\n" if terminal else "")


def test_the_notice_does_not_run_on_from_a_progress_bar(doubling, monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with Progress(10, True, "point"):
        doubling.compile()
    assert jit.NOTICE in capsys.readouterr().err.splitlines()


def test_with_no_folder_to_write_in_it_compiles_uncached(doubling, monkeypatch):
    def refuse(_):
        raise PermissionError

    monkeypatch.setattr("numba.core.caching._CacheLocator.ensure_cache_path", refuse)
    doubling.compile()
    assert doubling(1, 4.0) == 8


def in_a_copy(folder, code):
    env = os.environ | {"PYTHONPATH": str(folder)}
    return subprocess.check_output([sys.executable, "-c", code], cwd=folder, env=env).strip()


def test_the_cache_serves_until_any_file_of_the_kernel_is_edited(tmp_path):
    code = "from pqnm.subproblem.kernel.route import KERNEL; print(KERNEL._is_on_disk)"
    shutil.copytree(Path(pqnm.__file__).parent, tmp_path / "pqnm")
    assert in_a_copy(tmp_path, code) == b"True"
    with (tmp_path / "pqnm/subproblem/kernel/limits.py").open("a") as file:
        print("DRIFT *= 2", file=file)
    assert in_a_copy(tmp_path, code) == b"False"


def test_a_first_script_needs_no_compiler(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(pqnm.__file__).parent, tmp_path / "pqnm", ignore=ignored)
    code = """
import pqnm
from pqnm.subproblem.kernel.route import KERNEL
near = [pqnm.LeastSquares([[1, 0], [0, 2]], [k, -k]) + pqnm.L1(0.1) for k in (1, 3)]
print(pqnm.minimize(pqnm.Problem(near), [7, 7]).success, KERNEL.is_compiled)
"""
    assert in_a_copy(tmp_path, code) == b"True False"
