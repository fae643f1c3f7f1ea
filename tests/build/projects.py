"""Copies of the project, in which the tests run make as a user does."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
MAKE = ["make", "USE_CONDA=1"]  # this environment stands in for a conda one, to save an install
ENV = {k: v for k, v in os.environ.items() if not k.startswith(("MAKE", "MFLAGS", "PYTEST"))}
ENV["CONDA_PREFIX"] = sys.prefix


def make(project, *args, fails=False):
    done = subprocess.run([*MAKE, *args], cwd=project, env=ENV, capture_output=True, text=True)
    assert (done.returncode != 0) == fails, done.stdout + done.stderr
    return done.stdout + done.stderr


def clone(target):
    """A fresh clone, except that the compiled kernel comes along."""
    ignored = [".git", ".venv", "build", "reports", "*.egg-info", ".*_cache", ".hypothesis"]
    target.mkdir()
    for path in ROOT.iterdir():
        if not any(path.match(pattern) for pattern in ignored):  # in a worktree, .git is a file
            (shutil.copy if path.is_file() else shutil.copytree)(path, target / path.name)
    return target
