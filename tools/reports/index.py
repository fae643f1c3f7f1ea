"""The lists on the front page: the notebooks, the executed runs and the docs."""

from pathlib import Path

from bs4 import BeautifulSoup

from pqnm import paper

from .layout import title
from .markup import markdown
from .pages import RUNS


def _entry(source: Path, body: BeautifulSoup, summary: bool) -> str:
    heading = body.find("h1")
    name = heading.decode_contents() if heading else title(body)
    paragraph = BeautifulSoup(str(body.find("p") or "") if summary else "", "html.parser")
    for link in paragraph.select("a"):  # its addresses hold only on its own page
        link.unwrap()
    return f'<li><a href="{source.as_posix()}">{name}</a>{paragraph}</li>'


def _runs() -> str:
    rows = [
        "| Method | " + " | ".join(f"δ = {delta:g}" for delta in paper.DELTAS) + " |",
        "|---" * (1 + len(paper.DELTAS)) + "|",
    ]
    for method in paper.METHODS:
        stems = [f"{RUNS.as_posix()}/{method}_{delta:g}" for delta in paper.DELTAS]
        cells = [f"[Alg. 1]({s}_true.ipynb)<br>[Alg. 2]({s}_false.ipynb)" for s in stems]
        rows.append(f"| {method.upper()} | {' | '.join(cells)} |")
    return "\n".join(rows)


def body(notebooks: dict[Path, BeautifulSoup], docs: dict[Path, BeautifulSoup]) -> BeautifulSoup:
    """The front page, with links from the project's root and its includes still to fill."""
    text = Path(__file__).with_suffix(".md").read_text(encoding="utf-8").replace("$runs", _runs())
    page = BeautifulSoup(f'<div id="index">{markdown(text)}</div>', "html.parser")
    for tag, bodies in (("ol", notebooks), ("ul", docs)):
        entries = "".join(_entry(*item, summary=tag == "ol") for item in bodies.items())
        page.select(tag)[-1].append(BeautifulSoup(entries, "html.parser"))
    return page
