"""The kernel answers at once in plain Python, and gives the same bits once it is compiled."""

import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest

import pqnm
from pqnm import paper
from pqnm.support import evaluations
from pqnm.support.progress import Progress
from pqnm.subproblem.kernel import cache, compiler, jit


@pytest.fixture(autouse=True, scope="module")
def loaded():
    compiler.load()


@pytest.fixture
def uncached(monkeypatch, tmp_path):
    """As in a new process with an empty cache, whose compiler only sleeps. Lists the compilers."""
    started, popen = [], subprocess.Popen

    def sleeper(command, **options):
        started.append(popen([sys.executable, "-c", "import time; time.sleep(60)"]))
        return started[-1]

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(subprocess, "Popen", sleeper)
    monkeypatch.setattr(compiler, "compiled", {})
    monkeypatch.setattr(compiler, "_process", None)
    monkeypatch.setattr(jit, "_cached_at_first", lambda: False)
    monkeypatch.setattr(jit.Entry, "spent", 0.0)
    yield started
    for process in started:
        process.kill()
        process.wait()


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
def test_plain_python_gives_the_same_bits_and_starts_no_compiler(job, request, monkeypatch):
    expected = job()
    started = request.getfixturevalue("uncached")
    monkeypatch.setattr(jit, "INTERPRET_SECONDS", 600)
    assert job().tobytes() == expected.tobytes()
    assert jit.Entry.spent > 0 and not started


def test_a_call_that_is_too_long_for_plain_python_is_begun_again(request, monkeypatch):
    expected, machine_code = wide_direction(60), compiler.compiled
    request.getfixturevalue("uncached")
    monkeypatch.setattr(jit, "INTERPRET_SECONDS", 0.01)
    monkeypatch.setattr(compiler, "load", lambda seconds: compiler.compiled.update(machine_code))
    assert wide_direction(60).tobytes() == expected.tobytes()
    assert jit.Entry.spent > 0 and compiler.compiled


def test_with_a_deadline_small_work_goes_on_beside_the_compiler(uncached, monkeypatch):
    monkeypatch.setattr(jit.Entry, "spent", 100.0)
    assert len(pqnm.pareto_front(paper.instance(0), 3, method="bfgs", max_time=50)) == 3
    assert [process.poll() for process in uncached] == [None]


def test_the_deadline_ends_the_wait_but_not_the_compiler(uncached, monkeypatch):
    monkeypatch.setattr(jit, "INTERPRET_SIZE", 0)
    with pytest.warns(Warning, match="max_time"):
        assert len(pqnm.pareto_front(paper.instance(0), method="bfgs", max_time=0.1)) == 0
    assert [process.poll() for process in uncached] == [None]


def test_the_deadline_stops_a_long_call(monkeypatch):
    def endless(stop):
        while not stop[0]:
            time.sleep(0.01)

    monkeypatch.setattr(compiler, "SIGNATURES", {})
    monkeypatch.setitem(compiler.compiled, endless, endless)
    stop = np.zeros(1, bool)
    with evaluations.opened(evaluations.Cache(0.0)), pytest.raises(evaluations.OutOfTime):
        jit.Entry(endless, "").call_stoppable((stop,), stop, brief=False)


def test_ctrl_c_ends_the_compiler(uncached, monkeypatch):
    def press():
        while not compiler._process:
            time.sleep(0.01)
        time.sleep(0.1)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    monkeypatch.setattr(jit, "INTERPRET_SIZE", 0)
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=press, daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        wide_direction()
    signal.signal(signal.SIGINT, usual)
    assert [process.poll() for process in uncached] == [-signal.SIGKILL]


@pytest.mark.parametrize("terminal", [True, False])
def test_only_a_terminal_is_told(uncached, monkeypatch, capsys, terminal):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    assert compiler.is_busy() and compiler.is_busy()
    assert capsys.readouterr() == ("", f"{compiler.NOTICE}\n" if terminal else "")


def test_the_notice_does_not_run_on_from_a_progress_bar(uncached, monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with Progress(10, True, "point"):
        assert compiler.is_busy()
    assert compiler.NOTICE in capsys.readouterr().err.splitlines()


def test_with_no_folder_to_write_in_it_compiles_uncached(monkeypatch, tmp_path):
    def double(x):
        return 2 * x

    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "missing"))
    monkeypatch.setattr(compiler, "SIGNATURES", {double: "f8(f8)"})
    monkeypatch.setattr(compiler, "compiled", {})
    monkeypatch.setattr(cache, "read", lambda: {"kernel.nbi": b""})
    compiler.load()
    assert compiler.compiled[double](4.0) == 8


def test_no_damage_to_the_cache_goes_unnoticed(monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    files = {"kernel.nbi": b"an index", "kernel.1.nbc": b"machine code"}
    cache.write(files)
    (archive,) = tmp_path.iterdir()
    sound = archive.read_bytes()
    for k in range(len(sound)):
        for damaged in sound[:k], sound[:k] + bytes([sound[k] ^ 255]) + sound[k + 1 :]:
            archive.write_bytes(damaged)
            assert cache.read().items() <= files.items()
    cache.write(files)
    assert cache.read() == files


@pytest.mark.parametrize(
    ("name", "edit"),
    [("_direction/kernel/loops.py", "# An edit"), ("_base/tolerances.py", "EPS *= 2")],
)
def test_the_cache_serves_a_copy_of_the_package_until_it_is_edited(tmp_path, name, edit):
    def finds_cache():
        code = "from pqnm.subproblem.kernel import cache; print(bool(cache.read()))"
        env = os.environ | {"PYTHONPATH": str(tmp_path)}
        return subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=env)

    shutil.copytree(Path(pqnm.__file__).parent, tmp_path / "pqnm")
    assert finds_cache().strip() == b"True"
    with (tmp_path / "pqnm" / name).open("a") as file:
        print(edit, file=file)
    assert finds_cache().strip() == b"False"
