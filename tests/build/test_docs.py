"""The examples in the docs run, and the guide leaves nothing out."""

import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from markdown_it import MarkdownIt

import pqnm
from pqnm.run.messages import STATUSES
from pqnm.run.options import DENSE_LIMIT, METHODS

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
GUIDE = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
CODE = set(re.findall(r"`([^`\n]+)`", GUIDE))


def examples(page):
    """Each block marked `python`, padded so that a traceback gives its line in the page."""
    tokens = MarkdownIt().parse(page.read_text(encoding="utf-8"))
    blocks = [token for token in tokens if token.type == "fence" and token.info == "python"]
    return ["\n" * (block.map[0] + 1) + block.content for block in blocks]


@pytest.mark.parametrize("page", [p for p in PAGES if examples(p)], ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path):
    """In a process of their own, since JAX starts threads that later tests must not fork."""
    script = f"for block in {examples(page)!r}: exec(compile(block, {str(page)!r}, 'exec'))"
    environment = os.environ | {"MPLBACKEND": "agg", "PYTHONPATH": str(ROOT)}
    command = [sys.executable, "-W", "error", "-c", script]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_the_main_pages_have_examples():
    assert {"README.md", "api.md", "architecture.md"} <= {p.name for p in PAGES if examples(p)}


def signature(name, function):
    """As the guide writes it: defaults, but no annotations."""
    parameters = inspect.signature(function).parameters.values()
    bare = [parameter.replace(annotation=parameter.empty) for parameter in parameters]
    return name + str(inspect.Signature(bare)).replace("'", '"')


@pytest.mark.parametrize("name", pqnm.__all__)
def test_each_public_name_is_in_the_guide_and_has_an_example(name):
    assert any(re.search(rf"\b{name}\b", code) for code in CODE)
    assert ">>>" in inspect.getdoc(getattr(pqnm, name))


def test_the_tables_of_terms_and_sets_give_true_signatures():
    shown = re.findall(r"^\| `(([A-Z]\w+)\(.*?\))`", GUIDE, re.MULTILINE)
    assert len(shown) == 15
    assert [text for text, _ in shown] == [signature(n, getattr(pqnm, n)) for _, n in shown]


def test_the_guide_covers_the_paper_module():
    for name, value in vars(pqnm.paper).items():
        if inspect.isfunction(value) and value.__module__ == "pqnm.paper" and name[0] != "_":
            assert signature(f"paper.{name}", value) in CODE
        elif name.isupper() and name[0] != "_":
            assert f"paper.{name}" in CODE


def test_the_guide_covers_methods_statuses_and_the_size_limit():
    assert {f'"{method}"' for method in METHODS} | set(STATUSES) <= CODE
    assert f"{DENSE_LIMIT:,}" in GUIDE
