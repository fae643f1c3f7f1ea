"""The solver's tests need no browser and no Jupyter."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
ABSENT = "IPython bs4 ipykernel ipywidgets jupyter_client nbformat nbval papermill playwright"
# Python refuses to import a module whose entry is None.
SCRIPT = f"""
import sys, pytest
sys.modules.update(dict.fromkeys({ABSENT.split()}))
sys.exit(pytest.main(sys.argv[1:]))
"""


def test_the_solvers_tests_load_without_them():
    arguments = ["--collect-only", "--assert=plain", "-q", "tests/solver", "tests/released"]
    command = [sys.executable, "-c", SCRIPT, *arguments]
    env = os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    done = subprocess.run(command, cwd=ROOT, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr
