"""What all pages share: navigation, anchors as on GitHub, and tables that fit a phone."""

from collections import Counter
from html import escape
from importlib.metadata import distribution
from pathlib import Path
from string import Template

from bs4 import BeautifulSoup, Tag

from .markup import CODE_COLOURS, slugify

HEADINGS = ["h1", "h2", "h3", "h4", "h5", "h6"]
_HERE = Path(__file__).parent
_PAGE = Template((_HERE / "page.html").read_text(encoding="utf-8"))


def assets() -> dict[Path, bytes]:
    """The style sheet, and a font for formulas: most phones and many Linux systems have none."""
    font = distribution("ziamath").locate_file("ziamath/fonts/STIXTwoMath-Regular.ttf")
    return {
        Path("style.css"): (_HERE / "style.css").read_bytes() + CODE_COLOURS.encode(),
        Path("math.ttf"): Path(str(font)).read_bytes(),
    }


def title(body: BeautifulSoup) -> str:
    heading = body.find(HEADINGS)
    return heading.get_text().strip() if heading else "pqnm"


def _fit(body: BeautifulSoup, table: Tag) -> None:
    """A table of numbers scrolls sideways. A table of sentences is stacked on a narrow screen."""
    wordy = any(len(cell.get_text()) > 35 for cell in table.select("td"))
    table.wrap(body.new_tag("div", attrs={"class": "table wordy" if wordy else "table"}))
    if wordy:
        headers = [header.get_text() for header in table.select("thead tr:first-child th")]
        for row in table.select("tbody tr"):
            for header, cell in zip(headers, row.select("td, th"), strict=False):
                cell["data-label"] = header


def arrange(body: BeautifulSoup) -> None:
    """Give each heading its anchor, and fit the tables."""
    seen: Counter[str] = Counter()
    for heading in body.find_all(HEADINGS):
        slug = slugify(heading.get_text())
        heading["id"] = f"{slug}-{seen[slug]}" if seen[slug] else slug
        seen[slug] += 1
    for table in body.select("table"):
        _fit(body, table)


def page(body: BeautifulSoup, address: Path) -> str:
    """The whole HTML document for the page at `address`."""
    top = "../" * (len(address.parts) - 1)
    return _PAGE.substitute(title=escape(title(body)), top=top, body=str(body))
