"""A page for each public name of pqnm, which autodoc fills from its docstring."""

import importlib
import inspect
import re
from pathlib import Path
from typing import Any

from sphinx.ext.autodoc.mock import mock

LAZY = ["problems", "reference"]  # public modules that `from pqnm import *` does not load
# The index's sections, with the modules that define their names. The other names are terms.
GROUPS = {
    "Solving": ("solve", "pareto"),
    "Problems": ("problem",),
    "Terms": (),
    "Sets": ("sets",),
    "Results": ("result", "front"),
    "Modules": (),
}
MARKUP = re.compile(r"(`+[^`]+`+)|([|*]|_(?!\w))")


def as_plain_text(app: Any, what: str, name: str, obj: Any, options: Any, lines: list[str]) -> None:
    """The docstrings are written for help(), where |x| and x* are formulas and not markup."""
    verbatim = False
    for i, line in enumerate(lines):
        verbatim = bool(line.strip()) and (verbatim or line.lstrip().startswith(">>>"))
        if not verbatim and not re.match(r"\s*\*+\w+:", line):  # napoleon escapes **options:
            lines[i] = _escaped(line)


def _escaped(line: str) -> str:
    line = MARKUP.sub(lambda found: found[1] or f"\\{found[2]}", line)
    return re.sub(r"^(\s*)(?=\(\d+\) )", r"\1\\", line)  # an equation's number begins no list


def is_filler(app: Any, what: str, name: str, obj: Any, skip: bool, options: Any) -> bool | None:
    """Python makes up a docstring for each field of a named tuple."""
    return str(obj.__doc__).startswith("Alias for field number") or None


def _summary(thing: Any) -> str:
    """The docstring's first paragraph, as a whole sentence."""
    first = " ".join(thing.__doc__.split("\n\n")[0].split())
    return _escaped(re.sub(r"(,? where|[:,])$", ".", first))


def _members(kind: type) -> list[str]:
    """Those meant for users: they explain a call, or the class's docstring names them."""
    return [
        name
        for name in vars(kind)
        if name == "__call__"
        or (name[0] != "_" and (f"`{name}`" in str(kind.__doc__) or _explains(getattr(kind, name))))
    ]


def _explains(member: Any) -> bool:
    return inspect.isroutine(member) and bool(re.search("Args:|Examples:", member.__doc__ or ""))


def _group(thing: Any) -> str:
    if inspect.ismodule(thing):
        return "Modules"
    home = thing.__module__.removeprefix("pqnm.").removeprefix("model.").split(".")[0]
    return next((group for group, homes in GROUPS.items() if home in homes), "Terms")


def _page(name: str, thing: Any) -> str:
    if inspect.ismodule(thing):
        directive = f"automodule:: pqnm.{name}\n   :members:"
    elif inspect.isclass(thing) and _group(thing) == "Results":
        directive = f"autoclass:: pqnm.{name}\n   :members:\n   :special-members: __getitem__"
    elif inspect.isclass(thing):  # most of a term's members serve only the solver
        members = ", ".join(_members(thing))
        directive = f"autoclass:: pqnm.{name}" + (f"\n   :members: {members}" if members else "")
    else:
        directive = f"autofunction:: pqnm.{name}"
    return f"{name}\n{'=' * len(name)}\n\n.. {directive}\n"


def write(folder: Path, absent: list[str]) -> None:
    """Write the pages and their index. The modules in `absent` need not be installed."""
    with mock(absent):
        pqnm = importlib.import_module("pqnm")
        things = {name: getattr(pqnm, name) for name in sorted({*pqnm.__all__, *LAZY})}
    folder.mkdir()
    groups: dict[str, list[str]] = {group: [] for group in GROUPS}
    # macOS and Windows cannot hold both Direction.html and direction.html.
    classes = {name.lower() for name in things if not name.islower()}
    pages = {name: f"{name}-function" if name in classes else name for name in things}
    for name, thing in things.items():
        (folder / f"{pages[name]}.rst").write_text(_page(name, thing), "utf-8")
        groups[_group(thing)].append(name)
    index = [
        "API reference\n=============",
        "Every public name of `pqnm`. Numbers in brackets, such as (8), are the paper's equations. "
        ":doc:`The guide </docs/api>` shows how the parts fit.",
    ]
    for group, names in groups.items():
        listed = "\n".join(f"   {pages[name]}" for name in names)
        rows = [f"   * - :doc:`{pages[name]}`\n     - {_summary(things[name])}" for name in names]
        index += [
            f"{group}\n{'-' * len(group)}",
            ".. list-table::\n   :class: names\n\n" + "\n".join(rows),
            f".. toctree::\n   :hidden:\n\n{listed}",
        ]
    (folder / "index.rst").write_text("\n\n".join(index) + "\n", "utf-8")
