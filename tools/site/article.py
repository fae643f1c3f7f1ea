"""Compile docs/article/article.typ, and compute every number that it prints."""

import json
import math
import shutil
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
import typst

from compendium import style
from compendium.study.study_statistics import median, share
from compendium.theory import counterexample_plots, huang_cycle
from tools.site import SiteError, charts
from tools.site.facts import BASELINE, Facts

NEAR_THE_CAP = 2  # seconds, of the four that a run of the sizes has
FAILURES = ["diverged", "cycling", "oscillating", "stopped"]
CLOSE = 0.1  # a predicted rate is right if it gives 1/ρ − 1 to within this share
LEARNT = 0.1  # below this ω, a quasi-Newton run ends before it has learnt the curvature
LOW = 1  # an ω far below L/2, at which the article quotes unit steps
SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def number(value: float) -> str:
    """As in print: 1,200 and 0.05 and 10⁻⁶."""
    if 0 < abs(value) < 1e-3:
        digits, power = f"{value:.0e}".split("e")
        return f"{digits}·10{str(int(power)).translate(SUPERSCRIPTS)}".removeprefix("1·")
    return f"{value:,g}".replace("-", "−")


def percent(value: float) -> str:
    return f"{100 * value:.0f}\N{NO-BREAK SPACE}%"


def count(flags: Any) -> str:
    return f"{sum(flags):,} of {len(flags):,}"


def listed(words: Iterable[str]) -> str:
    *most, last = words
    return f"{', '.join(most)} and {last}" if most else last


def _require(holds: Any, sentence: str) -> None:
    if not holds:
        raise SiteError(f"The article says that {sentence}, but figures/ no longer shows it.")


def _typical(runs: pd.DataFrame, column: str) -> Any:
    return median(runs.groupby("seed")[column].median())


def _settings(facts: Facts) -> dict[str, Any]:
    given = facts.settings
    return {name: number(value) for name, value in given.items() if name != "deltas"} | {
        "deltas": listed(map(number, given["deltas"])),
        "delta_step": number(given["deltas"][1] - given["deltas"][0]),
        "bar": percent(given["bar"]),
        "confidence": percent(given["confidence"]),
    }


def _experiment(facts: Facts) -> dict[str, Any]:
    runs = facts.table("runs")
    done = runs[runs["status"] == "converged"]
    nit = done[done["line_search"]].groupby("method", sort=False)["nit"].median()
    reach = done[done["method"] == "pgm"].groupby("line_search")["F1"].max()
    return {
        "experiments": str(len(facts.table("tables"))),
        "starts": str(runs["start"].nunique()),
        "converged": count(runs["status"] == "converged"),
        "medians": listed(f"{value:g} for {style.label(m)}" for m, value in nit.items()),
        "reach_search": number(round(reach[True], 2)),
        "reach_unit": number(round(reach[False], 2)),
    }


def _claims(facts: Facts) -> list[dict[str, str]]:
    def evidence(claim: dict[str, Any], prefix: str) -> str:
        hits, low, high = (claim[prefix + name] for name in ("hits", "low", "high"))
        return f"{hits:g} ({100 * low:.0f}–{100 * high:.0f}\N{NO-BREAK SPACE}%)"

    return [
        {name: claim[name] for name in ("statement", "verdict", "condition")}
        | {"stated": evidence(claim, "")}
        | {"conditional": evidence(claim, "conditional_") if claim["condition"] else ""}
        for claim in facts.claims
    ]


def _fronts(facts: Facts) -> dict[str, Any]:
    grid, cut = facts.table("study/grid"), facts.table("study/unfinished")
    _require(grid["height"].max() < facts.settings["resolution"], "all runs end on one front")
    gaps = cut[["h-bfgs", "ss-bfgs", "bfgs", "pgm"]].diff(axis=1).iloc[:, 1:]
    ranked, inexact = (gaps > facts.settings["resolution"]).all(axis=1), cut["rule"] == "inexact"
    _require(not ranked[~inexact].any(), "stopping early never gives the paper's order")
    saved = facts.table("study/huang").query("not quadratic").eval("bfgs - `h-bfgs`")
    return {
        "instances": str(grid["seed"].nunique()),
        "converged": number(grid["converged"].sum()),
        "lift": f"{median(grid.dropna(subset='lift').groupby('seed')['lift'].mean()):.3f}",
        "apart": f"{_typical(grid[grid['line_search'] & (grid['method'] == 'pgm')], 'shift'):.2f}",
        "early": listed(rule.split()[0] for rule in cut["rule"].unique() if "steps" in rule),
        "ranked": str(share(ranked[inexact])),
        "fewer": count(saved > 0),
        "more": count(saved < 0),
    }


def _cost(facts: Facts) -> dict[str, Any]:
    grid = facts.table("study/grid").query("line_search and method == 'pgm'")
    nit, at_low = facts.sweep(True)["bfgs"], facts.sweep(False).xs(LOW, axis=1, level="omega")
    best, best_nfev, unit = facts.tuned(True), facts.tuned(True, "nfev"), facts.tuned(False)
    gain = median(best["pgm"] / best["bfgs"])
    return {
        "tie": f"{_typical(grid, 'nit_ratio'):.2f}",
        "values": str(len(nit.columns)),
        "small": number(nit.columns.min()),
        "large": number(nit.columns.max()),
        "gain": f"{gain:.1f}",
        "gain_short": f"{gain.value:.1f}",
        "gain_nfev": f"{median(best_nfev['pgm'] / best_nfev['bfgs']):.1f}",
        "scaled": f"{median(best['ss-bfgs'] / best['bfgs']):.2f}",
        "baseline": f"{median(best[BASELINE] / best['bfgs']):.1f}",
        "baseline_paper": f"{median(best[BASELINE] / nit[facts.settings['omega']]):.2f}",
        "unit_gain": f"{median(unit['pgm'] / unit['bfgs']):.1f}",
        "low": number(LOW),
        "low_bfgs": count(at_low["bfgs"] < np.inf),
        "low_pgm": count(at_low["pgm"] < np.inf),
    }


def _unit_steps(facts: Facts) -> dict[str, Any]:
    unit, valid = (
        facts.table("study/grid").query("not line_search"),
        facts.table("study/unit_steps"),
    )
    L, pgm = valid.groupby("seed")["L"].first(), unit["method"] == "pgm"
    ends = unit[pgm].groupby("seed")[FAILURES].sum() > 0
    certain = ends["diverged"] | ends["cycling"]
    _require(not unit[~pgm][FAILURES].any(axis=None), "no quasi-Newton run fails")
    _require(not valid[[*FAILURES, "rose"]].any(axis=None), "no run fails if ω > L/2")
    nit = valid.pivot(index="seed", columns="method", values="nit")
    swept = facts.sweep(False)["bfgs"]
    best_omega = swept.iloc[:, ::-1].idxmin(axis=1)  # the largest, where several tie
    _require((best_omega < L / 2).all(), "the best ω of BFGS is always below L/2")
    return {
        "ahead": count(nit["bfgs"] < nit["pgm"]),
        "behind": str((nit["bfgs"] > nit["pgm"]).sum()),
        "half_L": f"{median(L / 2):.1f}",
        "covered": count(facts.settings["omega"] > L / 2),
        "certain": str(certain.sum()),
        "restless": str((ends["oscillating"] & ~certain).sum()),
    }


def _theory(facts: Facts) -> dict[str, Any]:
    saved, (g, omega) = facts.theory, huang_cycle.build()
    losses, worst = pd.DataFrame(saved["losses"]).T, pd.DataFrame(saved["worst"], dtype=float).T
    _require(not (worst.drop(columns="largest") > 1).any(axis=None), "no run violates the proof")
    trace, det = map(float, huang_cycle.trace_and_determinant(g, omega))

    def lost(rows: pd.DataFrame) -> str:
        return f"{rows['lost'].sum()} of {rows['runs'].sum()}"

    return {
        **{name: number(value) for name, value in saved["breakdown"].items()},
        "problems": str(len(losses)),
        "lost": lost(losses),
        "lost_convex": lost(losses[losses["convex"].astype(bool)]),
        "least": f"{math.floor(100 * min(g.heights)) / 100:.2f}",
        "L": f"{float(max(g.heights)):.3f}",
        "omega": f"{float(omega):.3f}",
        "points": listed(number(float(x)) for x in huang_cycle.POINTS),
        "factor": f"{np.abs(np.roots([1, -trace, det])).max():.2f}",
        "caught": "{caught:,} of {starts:,}".format(**saved["basin"]),
        "runs": number(saved["search"]["runs"]),
        "largest": number(round(worst["largest"].drop("ss-bfgs").max())),
        "largest_scaled": number(round(worst["largest"]["ss-bfgs"])),
    }


def _rates(facts: Facts) -> dict[str, Any]:
    runs, orders = facts.table("rates/factors"), facts.table("rates/orders")
    factor = runs.groupby(["method", "omega"])["measured"].median()
    covered = runs.query("applies and method != 'h-bfgs'")  # whose runs are those of BFGS
    right = ((1 / covered["measured"] - 1) / (1 / covered["predicted"] - 1) - 1).abs() < CLOSE
    hasty = covered["method"].str.contains("bfgs") & (covered["omega"] < LEARNT)
    newton = covered["method"] == "newton"
    looseness = facts.table("rates/bounds")["ratio"]
    least, tiny = runs["omega"].min(), orders["omega"].min()
    order = orders[orders["omega"] == tiny].set_index("method")["order"]
    return {
        "close": percent(CLOSE),
        "learnt": number(LEARNT),
        "settings": str(len(looseness)),
        "tightest": f"{float(f'{looseness.min():.2g}'):,.0f}",
        "loosest": f"{float(f'{looseness.max():.2g}'):,.0f}",
        "right": count(right[~hasty & ~newton]),
        "right_newton": count(right[newton]),
        "hasty": count(right[hasty]),
        "least": number(least),
        "floor": f"{factor['bfgs', least]:.2f}",
        "tiny": number(tiny),
        **{m: f"{factor[m, facts.settings['omega']]:.2f}" for m in ("pgm", "bfgs", "newton")},
        **{f"order_{m}": f"{order[m]:.1f}" for m in ("bfgs", "newton")},
    }


def _beyond(facts: Facts) -> dict[str, Any]:
    runs = facts.table("comparison/points")
    own = {method: runs[runs["solver"] == method] for method in ("bfgs", "pgm")}
    study = facts.table("comparison/sizes")
    costs = study.assign(cost=study["seconds"].where(study["solved"], np.inf))
    seconds = costs.groupby(["condition", "n", "family", "method"])["cost"].median().unstack()
    _, middle, worst = sorted(study["condition"].unique())
    _, small, medium, large, largest = sorted(study["n"].unique())

    def gain(method: str, n: int) -> str:
        ratios = seconds.loc[middle, n]["pgm"] / seconds.loc[middle, n][method]
        least = f"{ratios.min():.1f}"
        most = f"{ratios.max():.1f}"
        return least if least == most else f"{least} to {most}"

    finished = seconds.loc[worst] < np.inf
    moderate, lead = finished.loc[[small, medium]], seconds["pgm"] / seconds["l-bfgs"]
    if not (
        list(finished.loc[large].stack().loc[lambda done: done].index) == [("quadratic", "newton")]
        and finished.loc[small]["bfgs"].all()
        and (seconds.loc[worst, medium]["bfgs"] > NEAR_THE_CAP).all()
        and not moderate["pgm"].any()
        and finished.loc[small]["l-bfgs"].all()
        and not finished.loc[medium]["l-bfgs"].any()
        and np.isinf(seconds.loc[middle, large]["bfgs"]).all()
        and lead.loc[middle].loc[[large, largest]].between(3 / 4, 2).all()  # a tie or a modest gain
    ):
        raise SiteError("figures/comparison/sizes.csv no longer bears out the article: reread it.")
    sizes = {"small": small, "medium": medium, "large": large, "largest": largest}
    return {
        **{name: f"{n:,}" for name, n in (sizes | {"middle": middle, "worst": worst}).items()},
        "gain_small": gain("bfgs", small),
        "gain_medium": gain("bfgs", medium),
        "gain_large": gain("l-bfgs", large),
        "gain_largest": gain("l-bfgs", largest),
        "problems": str(runs["problem"].nunique()),
        **{f"solved_{m}": count(rows["solved"]) for m, rows in own.items()},
        **{f"nit_{m}": number(rows["iterations"].median()) for m, rows in own.items()},
    }


def numbers(facts: Facts) -> dict[str, Any]:
    """Each number as it is printed, under the name of the function that computes it."""
    parts = _settings, _experiment, _claims, _fronts, _cost, _unit_steps, _theory, _rates, _beyond
    return {part.__name__[1:]: part(facts) for part in parts}


def _draw(facts: Facts, folder: Path) -> None:
    """The article's own figures, as PDF. From an SVG, Ghostscript would lose hollow markers."""
    with matplotlib.rc_context():
        style.setup()
        damping, (g, omega) = charts.damping(facts), huang_cycle.build()
        left, baseline = damping.axes[0], facts.tuned(True)[BASELINE].median()
        left.axvline(facts.settings["omega"], color=style.GREY, linestyle=":", linewidth=1)
        left.axhline(baseline, color=style.GREY, linewidth=1)
        left.annotate("BB-PGM", (0.03, 1.07 * baseline), xycoords=left.get_yaxis_transform())
        cycle = counterexample_plots.cycle(g.rounded(), float(omega), **facts.theory["cycle"])
        cycle.set_size_inches(7.2, 2.6)
        folder.mkdir(parents=True, exist_ok=True)
        for name, figure in {"damping": damping, "cycle": cycle}.items():
            figure.savefig(folder / f"{name}.pdf", metadata={"CreationDate": None})


def write(root: Path, facts: Facts, pictures: Path, target: Path) -> None:
    """Only typst's own fonts are used, so the pages are the same on every machine."""
    _draw(facts, pictures)
    with TemporaryDirectory(prefix="pqnm") as scratch:
        for folder in (root / "docs/article", pictures):
            shutil.copytree(folder, scratch, dirs_exist_ok=True)
        for figure in facts.folder.glob("*.pdf"):
            shutil.copy(figure, scratch)
        try:
            pdf, warnings = typst.compile_with_warnings(
                str(Path(scratch, "article.typ")),
                sys_inputs={"numbers": json.dumps(numbers(facts)), "version": facts.version},
                ignore_system_fonts=True,
            )
        except typst.TypstError as error:
            raise SiteError(error.diagnostic) from None
    if warnings:
        raise SiteError("\n".join(warning.diagnostic for warning in warnings))
    assert isinstance(pdf, bytes)
    target.write_bytes(pdf)
