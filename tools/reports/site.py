"""Start from the front page, render all that it leads to, and check every link on the way."""

import base64
import hashlib
import mimetypes
import os
import shutil
from html import escape
from pathlib import Path
from urllib.parse import quote, unquote, urlsplit

from bs4 import BeautifulSoup, Tag

from . import ReportError, index, layout, pages
from .markup import slugify

INDEX = Path("index.html")


def _url(target: Path, page: Path) -> str:
    return quote(Path(os.path.relpath(target, page.parent)).as_posix())


class Site:
    """Pages and files by their address in reports/, and all that is wrong with them."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self.pages: dict[Path, BeautifulSoup] = {}
        self.files = layout.assets()
        self.problems: list[str] = []
        self._anchors: list[tuple[Path, Path, str]] = []  # who links, to which page, which anchor

    def add(self, source: Path) -> Path:
        """Take in a file of the project and all it links to. Returns its address."""
        address = pages.address(self.root, source)
        if source.suffix in pages.COPIED:
            self.files[address] = (self.root / source).read_bytes()
        elif address not in self.pages and address != INDEX:
            self.pages[address] = BeautifulSoup()  # taken, since links may lead back here
            self.pages[address] = self._linked(self._render(source), source, address)
        return address

    def add_index(self, notebooks: list[Path], docs: list[Path]) -> None:
        """The front page. An included file loses its title, and its headings move down one."""
        listed = [{s: self.pages[self.add(s)] for s in sources} for sources in (notebooks, docs)]
        body = self._linked(index.body(*listed), INDEX, INDEX)
        for slot in body.select("[data-include]"):
            source = Path(str(slot["data-include"]))
            part = self._linked(self._render(source), source, INDEX)
            for heading in part.find_all(layout.HEADINGS):
                if heading.name == "h1":
                    heading.decompose()
                else:
                    heading.name = f"h{min(int(heading.name[1]) + 1, 6)}"
            slot.replace_with(part)
        self.pages[INDEX] = body

    def chain(self, sources: list[Path]) -> None:
        """End each of these pages with links to the one before and the one after."""
        addresses = [self.add(source) for source in sources]
        for i, address in enumerate(addresses):
            links = [
                f'<a rel="{rel}" href="{_url(addresses[j], address)}">'
                f"{label.format(escape(layout.title(self.pages[addresses[j]])))}</a>"
                for j, rel, label in ((i - 1, "prev", "← {}"), (i + 1, "next", "{} →"))
                if 0 <= j < len(addresses)
            ]
            turn = f'<nav class="turn" aria-label="Reading order">{"".join(links)}</nav>'
            self.pages[address].append(BeautifulSoup(turn, "html.parser"))

    def write(self, folder: Path) -> None:
        """Replace `folder`, unless anything is wrong."""
        for body in self.pages.values():
            layout.arrange(body)
        for source, address, anchor in self._anchors:
            if address in self.pages and not self.pages[address].find(id=anchor):
                self.problems.append(f"{source}: {address} has no heading #{anchor}.")
        if self.problems:
            raise ReportError("\n".join(dict.fromkeys(self.problems)))
        texts = {at: layout.page(body, at).encode() for at, body in self.pages.items()}
        partial = folder.with_suffix(".partial")
        if partial.exists():
            shutil.rmtree(partial)
        for address, content in (self.files | texts).items():
            (partial / address).parent.mkdir(parents=True, exist_ok=True)
            (partial / address).write_bytes(content)
        if folder.exists():
            shutil.rmtree(folder)
        partial.rename(folder)

    def _render(self, source: Path) -> BeautifulSoup:
        try:
            return pages.body(self.root, source)
        except (ReportError, FileNotFoundError) as error:
            self.problems.append(f"{source}: {error}")
            return BeautifulSoup()

    def _linked(self, body: BeautifulSoup, source: Path, page: Path) -> BeautifulSoup:
        """Point the links and images of `body`, written in `source`, at the reports' own files."""
        for script in body.select("script"):
            script.decompose()
        for link in body.select("a[href]"):
            link["href"] = self._follow(str(link["href"]), source, page)
        for image in body.select("img"):
            self._image(body, image, source, page)
        return body

    def _image(self, body: BeautifulSoup, image: Tag, source: Path, page: Path) -> None:
        src, alt = str(image.get("src", "")), str(image.get("alt", "")).strip()
        if not alt:
            self.problems.append(f"{source}: the image {src[:40]} has no alt text.")
        if urlsplit(src).netloc:  # a badge, say: showing it would need the network
            image.replace_with(alt)
            return
        if src.startswith("data:"):
            kind, _, encoded = src.removeprefix("data:").partition(";base64,")
            content = base64.b64decode(encoded)
            name = hashlib.sha256(content).hexdigest()[:16]
            address = Path("images", f"{name}{mimetypes.guess_extension(kind)}")
            self.files[address] = content
            image["src"] = _url(address, page)
        else:
            image["src"] = self._follow(src, source, page)
        if not image.find_parent("a"):  # on a phone, a tap opens it at full size
            image.wrap(body.new_tag("a", href=str(image["src"])))

    def _follow(self, href: str, source: Path, page: Path) -> str:
        """Take in the file that `href` names, and return the way to it from `page`."""
        url = urlsplit(href)
        if url.scheme or url.netloc:
            return href
        folder = source if (self.root / source).is_dir() else source.parent
        if folder == pages.RUNS:  # a copy of a notebook, whose links were written for notebooks/
            folder = Path("notebooks")
        target = Path(os.path.normpath(folder / unquote(url.path))) if url.path else source
        if target.is_absolute() or ".." in target.parts or not (self.root / target).exists():
            self.problems.append(f"{source}: the link {href} leads to no file of the project.")
            return href
        address = self.add(target)
        if not url.fragment:
            return _url(address, page)
        anchor = slugify(unquote(url.fragment))  # JupyterLab's anchors keep their capitals
        self._anchors.append((source, address, anchor))
        return f"{_url(address, page)}#{quote(anchor)}"


def build(root: Path) -> int:
    """Write `root`/reports, and return the number of pages."""
    notebooks = sorted(path.relative_to(root) for path in root.glob("notebooks/*.ipynb"))
    docs = [Path("README.md"), *sorted(path.relative_to(root) for path in root.glob("docs/*.md"))]
    site = Site(root)
    site.add_index(notebooks, docs)
    site.chain(notebooks)
    site.write(root / "reports")
    return len(site.pages)
