"""`make site` with no solver at hand, and its pages in a phone-sized browser with no network."""

import json
import re
import statistics

import pandas as pd
import pytest
import yaml
from playwright.sync_api import expect

import pqnm
from projects import ROOT, clone, make
from tools.site import render, version

NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
RAW = re.compile(
    r"\\[a-zA-Z(\[|*_]+|\$\$|\$(?!\s)[^$\n]+(?<!\s)\$|\{\{|\{%|Traceback \(most|\[\d+pt\]"
)
INSPECT = """async () => {
    await document.fonts.ready;
    const prose = document.querySelector("article").cloneNode(true);
    prose.querySelectorAll("pre, code, style, script").forEach(node => node.remove());
    const all = selector => [...document.querySelectorAll(selector)];
    const edge = node => node.closest("p, li, td, article").getBoundingClientRect().right;
    return {
        badImages: all("img").filter(i => !i.naturalWidth || !i.alt.trim()).map(i => i.src),
        hiddenFormulas: all("math:not(.wordy thead math)")
            .filter(m => !m.getBoundingClientRect().width).length,
        cutFormulas: all(".formula:not(.block) math")
            .filter(m => m.getBoundingClientRect().right > edge(m) + 1).map(m => m.textContent),
        overflow: document.documentElement.scrollWidth - innerWidth,
        prose: prose.textContent,
    };
}"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    project = clone(tmp_path_factory.mktemp("site") / "my pqnm")
    assert "numba" in render.absent(ROOT)
    for name in [*render.absent(ROOT), "papermill", "ipywidgets"]:  # these shadow the real ones
        (project / f"{name}.py").write_text(f"raise ImportError('make site has no {name}')")
    make(project, "site")
    assert not (project / "build").exists()
    return project / "reports"


@pytest.fixture(scope="module")
def window(browser):
    """One for all tests, since Chromium takes longer to open a window than to load most pages."""
    size = {"width": 375, "height": 700}
    with browser.new_page(viewport=size, offline=True, has_touch=True) as page:
        yield page


@pytest.fixture
def phone(window, site):
    """A blank page. No request may fail or leave the site, and no script may raise."""
    requests, faults = [], []
    listeners = {
        "request": lambda request: requests.append(request.url),
        "requestfailed": lambda request: faults.append(request.url),
        "pageerror": lambda error: faults.append(error.message),
    }
    for event, listener in listeners.items():
        window.on(event, listener)
    yield window
    for event, listener in listeners.items():
        window.remove_listener(event, listener)
    window.evaluate("localStorage.clear()")  # Sphinx keeps the words of a search there
    window.goto("about:blank")
    assert [url for url in requests if not url.startswith(site.as_uri())] + faults == []


def test_every_page_fits_and_shows_all_its_parts(phone, site):
    titles = set()
    for path in sorted(site.rglob("*.html")):
        if path.name in ("search.html", "genindex.html", "py-modindex.html"):
            continue
        phone.goto(path.as_uri())
        found = phone.evaluate(INSPECT)
        assert phone.title() not in titles, path
        titles.add(phone.title())
        assert version.describe(site.parent) in phone.inner_text("footer"), path
        assert (found["badImages"], found["hiddenFormulas"]) == ([], 0), path
        assert found["overflow"] <= 0, path
        assert found["cutFormulas"] == [], path
        quoted = path.parent.name == "api"  # a docstring may speak of dollar signs
        assert not RAW.findall(found["prose"].replace("$", "" if quoted else "$")), path


def test_the_sidebar_leads_to_every_notebook_doc_and_public_name(phone, site):
    phone.goto((site / "index.html").as_uri())
    links = phone.eval_on_selector_all(".sidebar-tree a", "links => links.map(a => a.href)")
    pages = [path.relative_to(ROOT) for path in [*NOTEBOOKS, *ROOT.glob("docs/*.md")]]
    wanted = [path.with_suffix(".html") for path in pages]
    wanted += [
        f"api/{name.replace('direction', 'direction-function')}.html" for name in pqnm.__all__
    ]
    assert {(site / page).as_uri() for page in wanted} <= set(links)

    phone.locator(".mobile-header .nav-overlay-icon").click()
    phone.locator(".sidebar-tree").get_by_text("The method, in pictures").click()
    phone.locator(".next-page").click()
    expect(phone).to_have_url(re.compile(r"02-experiment\.html$"))
    phone.locator(".prev-page").click()
    expect(phone.locator("math").first).to_be_visible()


@pytest.mark.parametrize("notebook", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_can_be_downloaded(notebook, site):
    page = (site / "notebooks" / notebook.name).with_suffix(".html").read_text("utf-8")
    assert f'<a href="{notebook.name}" download>' in page
    assert (site / "notebooks" / notebook.name).read_bytes() == notebook.read_bytes()


def test_search_works_from_disk(phone, site):
    phone.goto((site / "index.html").as_uri())
    phone.locator(".mobile-header .nav-overlay-icon").click()
    phone.locator(".sidebar-search").fill("hypervolume")
    phone.keyboard.press("Enter")
    expect(phone.locator("#search-results a[href*='figures/tables.html']").first).to_be_visible()
    phone.locator("#search-results a", has_text="Front.hypervolume").first.click()
    assert pqnm.Front.hypervolume.__doc__.split()[1] in phone.inner_text("article")


def test_the_front_page_gives_each_verdict_and_leaves_the_counts_one_click_away(phone, site):
    claims = pd.read_csv(ROOT / "figures/claims.csv")
    phone.goto((site / "index.html").as_uri())
    assert phone.locator(".verdict").all_inner_texts() == list(claims["verdict"].str.capitalize())
    assert "%" not in phone.inner_text("article")
    phone.get_by_text("the counts, intervals and conditions").click()
    assert f"{claims.hits[1]} of {claims.total[1]} (" in phone.inner_text("article")
    assert (site / "article.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize("page", ["explorer.html", "notebooks/07-explorer.html"])
def test_the_explorer_draws_the_runs_that_were_chosen(page, phone, site):
    saved = json.loads((ROOT / "figures/explorer.json").read_text())
    phone.goto((site / page).as_uri())
    drawn = "id => document.getElementById(id).data"
    for control, value, key in [
        ("omega", "0.1", "bfgs 0.1 0.1 true"),
        ("delta", "0.5", "bfgs 0.5 0.1 true"),
        ("method", "ss-bfgs", "ss-bfgs 0.5 0.1 true"),
    ]:
        phone.select_option(f"#explorer [name={control}]", value)
        nit = [run["nit"] for run in saved[key]]
        expect(phone.get_by_role("status")).to_contain_text(f"of {statistics.median(nit):g} iter")
        assert phone.evaluate(drawn, "explorer-counts")[0]["y"] == nit
        front, paths, _ = phone.evaluate(drawn, "explorer-paths")
        assert front["x"] == saved["fronts"][key.split()[1]][0]
        assert paths["x"] == [x for run in saved[key] for x in [*run["path"][0], None]]
        assert phone.locator("#explorer-paths .point").count() >= len(nit)
    phone.select_option("#explorer [name=method]", "pgm")
    phone.get_by_label("line search").uncheck()
    expect(phone.get_by_role("status")).to_contain_text("0 of 20 runs converged; 20 diverged")


def test_after_back_the_explorer_still_follows_its_controls(phone, site):
    phone.goto((site / "explorer.html").as_uri())
    phone.select_option("#explorer [name=method]", "pgm")
    phone.select_option("#explorer [name=omega]", "1")
    phone.get_by_label("line search").uncheck()
    phone.locator("article").get_by_text("The notebook").click()
    phone.wait_for_url("**/07-explorer.html")
    phone.go_back()
    expect(phone.locator("#explorer [name=omega]")).to_have_value("1")
    expect(phone.get_by_label("line search")).not_to_be_checked()
    expect(phone.get_by_role("status")).to_contain_text(
        "PGM, δ = 0.1, ω = 1, no line search: 0 of 20"
    )

    for omega in "0.1", "0.01":  # these leave the picture in their first step
        phone.select_option("#explorer [name=omega]", omega)
        expect(phone.locator("#explorer-paths .scatterlayer .point")).to_have_count(20)
        assert phone.locator("#explorer-paths .scatterlayer .js-line").count() > 20


def test_the_address_keeps_the_explorer_s_view(browser, site):
    view = (
        "['xaxis', 'yaxis'].flatMap(a => document.getElementById('explorer-paths').layout[a].range)"
    )
    with browser.new_page(offline=True, viewport={"width": 1400, "height": 1000}) as page:
        page.goto((site / "explorer.html").as_uri() + "?method=pgm&omega=nonsense&zoom=1_0")
        expect(page.get_by_role("status")).to_contain_text("PGM, δ = 0.1, ω = 5, with line")
        first = page.evaluate(view)
        page.get_by_label("whole paths").check()
        whole = page.evaluate(view)
        box = page.locator("#explorer-paths .nsewdrag").bounding_box()
        page.mouse.move(box["x"] + 50, box["y"] + 50)
        page.mouse.down()
        page.mouse.move(box["x"] + 250, box["y"] + 200, steps=5)
        page.mouse.up()
        page.wait_for_url("**zoom=*")
        zoomed = page.evaluate(view)
        assert first != whole != zoomed

        page.locator(".toc-tree").get_by_text("Things to try").click()
        shared = page.url
        page.goto("about:blank")
        page.goto(shared)
        expect(page.get_by_role("status")).to_contain_text("PGM")
        assert page.evaluate(view) == pytest.approx(zoomed, rel=1e-5)
        # The page glides to its anchor, and would move from under the mouse.
        page.add_style_tag(content="html { scroll-behavior: auto }")
        page.evaluate("scrollTo(0, 0)")
        # Plotly counts two clicks as one double click by the clock, which a busy machine outruns.
        page.clock.set_fixed_time("2020-01-01")
        page.locator("#explorer-paths .nsewdrag").dblclick(delay=50, force=True)
        page.wait_for_function("!location.search.includes('zoom')")
        assert page.evaluate(view) == whole


@pytest.mark.parametrize(
    ("words", "page"),
    [
        ("counterexample", "notebooks/15-counterexamples.html"),
        ("H-BFGS", "notebooks/01-method.html#what-each-update-learns"),
        ("Fig. 7", "figures/README.html#figure-7"),
        ("fig 1", "figures/README.html#figure-1"),
        ("Lemma 4", "docs/theory.html"),
        ("dispatch", "notebooks/17-dispatch.html"),
    ],
)
def test_a_search_for_a_name_leads_with_the_page_that_explains_it(words, page, phone, site):
    phone.goto((site / "search.html").as_uri() + f"?q={words}")
    expect(phone.locator("#search-results a").first).to_have_attribute("href", page)


def test_the_citation_agrees_with_citation_cff(phone, site):
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))
    author = citation["authors"][0]["name"]
    phone.goto((site / "article.html").as_uri())
    entry = phone.inner_text("article").partition("@misc{pqnm,")[2]
    assert "{{" + author + "}}" in entry
    assert re.search(rf"year += \{{{citation['date-released'].year}\}}", entry)
    assert f'author: "{author}"' in (ROOT / "docs/article/article.typ").read_text("utf-8")


def test_a_swipe_over_the_explorer_scrolls_the_page(phone, site):
    assert "Loading the explorer" in (site / "explorer.html").read_text("utf-8")
    phone.goto((site / "explorer.html").as_uri())
    phone.locator("#explorer-paths").scroll_into_view_if_needed()
    state = "[scrollY, document.getElementById('explorer-paths').layout.yaxis.range]"
    (top, view), box = phone.evaluate(state), phone.locator("#explorer-paths").bounding_box()
    finger = phone.context.new_cdp_session(phone)
    for k, kind in enumerate(["touchStart", *["touchMove"] * 8, "touchEnd"]):
        points = [] if kind == "touchEnd" else [{"x": 200, "y": box["y"] + 250 - 15 * k}]
        finger.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
    phone.wait_for_function(f"scrollY > {top + 50}")
    assert phone.evaluate(state)[1] == view


def test_a_search_for_a_figure_leads_to_its_rows_code_and_experiments(phone, site):
    phone.goto((site / "search.html").as_uri() + "?q=Figure+7")
    phone.locator("#search-results a").first.click()
    phone.wait_for_url("**/figures/README.html*")
    section = phone.locator("#figure-7")
    expect(section.locator("img")).to_be_in_viewport()
    links = section.locator("li a").evaluate_all("links => links.map(a => a.href)")
    for name in "fig07.png", "fig07.pdf", "fig07.csv", "paper_figures.py.html":
        assert any(link.endswith(name) for link in links), name
    runs = pd.read_csv(ROOT / "figures/runs.csv").query("method == 'bfgs' and not line_search")
    assert pd.read_csv(site / "figures/fig07.csv").equals(runs.reset_index(drop=True))
    assert 'href="../figures/fig07.csv"' in (site / "notebooks/03-figures.html").read_text("utf-8")

    section.get_by_text("δ = 0.05").click()
    phone.wait_for_url("**/runs.html*")
    card = phone.locator("section:target")
    median = runs.query("delta == 0.05")["nit"].median()
    expect(card).to_contain_text(re.compile(rf"^\s*BFGS, δ = 0.05.*100 of 100\s*{median:g}", re.S))
    assert phone.locator("article section section").count() == 12


def test_the_api_pages_are_typeset_and_hold_nothing_internal(site):
    pages = {path.stem: path.read_text("utf-8") for path in site.glob("api/*.html")}
    for name in "index", "Quadratic", "CVaR", "direction-function":
        assert "<math" in pages[name]
    for name, page in pages.items():
        assert not re.search(r"ndarray|, where</p>\s*</td>|The same in|Alias for|[‖ᵀ]·|½", page), (
            name
        )
