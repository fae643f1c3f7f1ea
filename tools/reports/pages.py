"""The body of the page for one of the project's files: a notebook, Markdown, code or a folder."""

import base64
from html import escape
from pathlib import Path
from urllib.parse import quote

import nbformat
from bs4 import BeautifulSoup
from nbconvert.filters import strip_ansi
from nbformat import NotebookNode

from . import ReportError
from .markup import code, markdown

RUNS = Path("build/paper/runs")
COPIED = {".csv", ".jpg", ".json", ".npz", ".pdf", ".png", ".svg", ".tex"}


def address(root: Path, source: Path) -> Path:
    """Where a file of the project lies in the reports. They mirror the project's own layout."""
    place = Path("runs", source.name) if source.parent == RUNS else source
    if (root / source).is_dir():
        return place / "index.html"
    if source.suffix in COPIED:
        return place
    if source.suffix in (".ipynb", ".md"):
        return place.with_suffix(".html")
    return place.with_name(f"{place.name}.html")


def _output(output: NotebookNode) -> str:
    """The richest form of a cell's output that needs no kernel."""
    data = output.get("data", {})
    for kind in ("image/png", "image/jpeg", "image/svg+xml"):
        if kind in data:
            encoded = data[kind]
            if kind == "image/svg+xml":
                encoded = base64.b64encode(encoded.encode()).decode()
            alt = output.metadata.get(kind, {}).get("alt", "")
            return f'<p><img src="data:{kind};base64,{encoded}" alt="{escape(alt)}"></p>'
    if "text/html" in data:
        return str(data["text/html"])
    for kind in ("text/markdown", "text/latex"):
        if kind in data:
            return markdown(data[kind])
    if output.output_type == "error":  # raised on purpose: any other would have stopped make
        text = f"{output.ename}: {output.evalue}"
    else:
        text = output.get("text", data.get("text/plain", ""))
    kind = "columns" if "   " in text else "sentences"  # only sentences may be wrapped
    return f'<pre class="output {kind}">{escape(strip_ansi(text))}</pre>'


def _notebook(path: Path) -> str:
    parts = []
    for cell in nbformat.read(path, as_version=4).cells:
        if cell.cell_type == "markdown":
            parts.append(markdown(cell.source))
        elif cell.cell_type == "code" and cell.source.strip():
            listing = code(cell.source, "python")
            if any("text/markdown" in output.get("data", {}) for output in cell.outputs):
                listing = f"<details><summary>How this is computed</summary>{listing}</details>"
            parts += [listing, *map(_output, cell.outputs)]
    return "\n".join(parts)


def _folder(path: Path) -> str:
    names = sorted(p.name for p in path.iterdir() if not p.name.startswith((".", "__pycache__")))
    return "".join(f'<li><a href="{quote(name)}">{escape(name)}</a></li>' for name in names)


def body(root: Path, source: Path) -> BeautifulSoup:
    """Render `source`, a path from `root`. A notebook is shown as make executed it."""
    path = root / source
    if source.suffix == ".ipynb":
        executed = source if source.parent == RUNS else "build" / source
        if not (root / executed).exists():
            raise ReportError(f"{executed} is missing: run `make reports`.")
        html = _notebook(root / executed)
        if source.parent == RUNS:  # 24 copies of one notebook: the title tells them apart
            method, delta, line_search = source.stem.split("_")
            algorithm = 1 if line_search == "true" else 2
            which = f": {method.upper()}, δ = {delta}, Algorithm {algorithm}"
            html = html.replace("</h1>", f"{which}</h1>", 1)
    elif path.is_dir():
        html = f"<h1>{escape(source.as_posix())}/</h1><ul>{_folder(path)}</ul>"
    elif source.suffix == ".md":
        html = markdown(path.read_text(encoding="utf-8"))
    else:
        listing = code(path.read_text(encoding="utf-8"), (source.suffix or source.name).strip("."))
        html = f"<h1>{escape(source.as_posix())}</h1>{listing}"
    return BeautifulSoup(html, "html.parser")
