"""pqnm, installed outside the checkout, runs the paper's experiment.

pip installs pqnm alone, into a folder of its own; the dependencies are this environment's.
"""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).parents[2]
EXPERIMENT = """
import json, sys
import pqnm
from pqnm import paper
heavy = [name for name in ("cvxpy", "matplotlib") if name in sys.modules]
front = pqnm.multistart(paper.instance(0.1), paper.starts(), method="bfgs", **paper.SETTINGS)
print(json.dumps({"file": pqnm.__file__, "heavy": heavy, "F": front.F.tolist()}))
"""


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def pip(verb, *args):
    offline = ["--no-deps", "--no-index", "--no-build-isolation", "--no-cache-dir"]
    env = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    call(sys.executable, "-m", "pip", verb, *offline, *args, env=env)


@pytest.fixture
def source(tmp_path):
    """The work tree's sources, with the folders that must stay out of the package."""
    copy = tmp_path / "source"
    for name in ("pqnm", "tools", "tests"):
        shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, copy)
    return copy


def give_it_the_kernel(site):
    """The code is equal, so the checkout's compiled kernel serves. It goes by the files' times."""
    for module in site.glob("pqnm/**/*.py"):
        original = ROOT / module.relative_to(site)
        assert module.read_bytes() == original.read_bytes()
        shutil.copystat(original, module)
    cache = "pqnm/subproblem/kernel/__pycache__"
    if (ROOT / cache).exists():
        shutil.copytree(ROOT / cache, site / cache, dirs_exist_ok=True)


def check_experiment(site, prefix=(), **env):
    modules = {path.relative_to(ROOT) for path in ROOT.glob("pqnm/**/*.py")}
    assert {path.relative_to(site) for path in site.rglob("*.py")} == modules
    assert (site / "pqnm/py.typed").exists()
    env |= {"PYTHONPATH": str(site), "PATH": os.environ["PATH"], "OMP_NUM_THREADS": "1"}
    done = call(*prefix, sys.executable, "-W", "error", "-c", EXPERIMENT, cwd=site, env=env)
    report = json.loads(done.stdout)
    assert Path(report["file"]).is_relative_to(site)
    assert report["heavy"] == []
    stored = pd.read_csv(ROOT / "figures/runs.csv")
    stored = stored.query("method == 'bfgs' and line_search and delta == 0.1")
    assert pd.DataFrame(report["F"]).values == pytest.approx(stored[["F1", "F2"]].values, abs=1e-5)


def test_install_from_a_git_url(source, tmp_path):
    git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.org"]
    for command in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Test"]):
        call(*git, *command)
    site = tmp_path / "site"
    pip("install", "--target", site, f"git+{source.as_uri()}")
    give_it_the_kernel(site)
    check_experiment(site, HOME=str(tmp_path))


def test_read_only_install_from_a_wheel_with_no_home(source, tmp_path):
    prefix = []
    if os.geteuid() == 0:  # root writes anywhere, unless its process gives up that capability
        if not shutil.which("setpriv"):
            pytest.skip("root ignores permissions, and setpriv is not installed")
        prefix = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"]
    site = tmp_path / "site"
    pip("wheel", "--wheel-dir", tmp_path, source)
    pip("install", "--target", site, *tmp_path.glob("pqnm-*.whl"))
    call("chmod", "-R", "a-w", site)
    try:
        home = site / "no-such-home"
        assert subprocess.run([*prefix, "mkdir", home], capture_output=True).returncode != 0
        before = sorted(site.rglob("*"))
        check_experiment(site, prefix, HOME=str(home))
        assert sorted(site.rglob("*")) == before
    finally:
        call("chmod", "-R", "u+w", site)
