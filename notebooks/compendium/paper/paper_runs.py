"""The stored form of the paper's experiment: one row for each run."""

from itertools import product
from pathlib import Path

import pandas as pd

from compendium import columns
from pqnm import Front, paper
from pqnm.run.messages import STATUSES

EXPERIMENT = ["method", "line_search", "delta"]
POINT = ["F1", "F2", "x1", "x2", "x3", "x4", "x5"]
KINDS: dict[str, columns.Kind] = {
    "method": paper.METHODS,
    "line_search": bool,
    "delta": float,
    "start": int,
    "status": tuple(STATUSES),
    "nit": int,
    "nfev": int,
    **dict.fromkeys(POINT, float),
}
COLUMNS = list(KINDS)
ALGORITHMS = {True: "Algorithm 1 (line search)", False: "Algorithm 2 (unit steps)"}
# The 24 experiments, in the order of the paper's figures.
GRID = [
    (method, line_search, delta)
    for line_search, method, delta in product((True, False), paper.METHODS, paper.DELTAS)
]
DECIMALS = 7  # one more than the runs' tolerance; the rest would depend on the processor


def collect(front: Front, method: str, line_search: bool, delta: float) -> pd.DataFrame:
    """One row for each start. A failed run keeps its status and the point where it stopped."""
    rows = []
    for start, run in enumerate(front.results):
        # Adding zero turns −0 into 0.
        point = [round(float(value), DECIMALS) + 0.0 for value in (*run.fun, *run.x)]
        rows.append([method, line_search, delta, start, run.status, run.nit, run.nfev, *point])
    return pd.DataFrame(rows, columns=COLUMNS)


def as_csv(table: pd.DataFrame) -> str:
    return str(table.to_csv(index=False, lineterminator="\n"))


def load(source: Path | None) -> pd.DataFrame:
    """All 24 experiments, from one CSV file or a folder of them."""
    if source is None:
        raise ValueError("source must name the saved runs, but it is empty.")
    paths = sorted(source.glob("*.csv")) if source.is_dir() else [source]
    if not paths or not paths[0].exists():
        raise ValueError(f"source: there are no saved runs in {source}. Run `make figures`.")
    gaps = dict.fromkeys(POINT, lambda runs: runs["status"] != "converged")  # these may overflow
    runs = pd.concat([columns.read(path, KINDS, gaps) for path in paths])
    groups = dict(iter(runs.sort_values("start").groupby(EXPERIMENT)))
    for key in sorted(groups.keys() - set(GRID)):
        raise ValueError(f"source: {source} has runs for {key}, which is not one of the paper's.")
    starts = list(range(runs["start"].max() + 1))
    for key in GRID:
        if key not in groups or list(groups[key]["start"]) != starts:
            raise ValueError(
                f"source: {source} must have each of the {len(starts)} starts once for "
                f"{dict(zip(EXPERIMENT, key, strict=True))}."
            )
    return pd.concat([groups[key] for key in GRID], ignore_index=True)


def converged(runs: pd.DataFrame) -> pd.DataFrame:
    return runs[runs["status"] == "converged"]


def in_view(runs: pd.DataFrame) -> pd.DataFrame:
    """The runs that set the axes: the converged ones, or else all those with line search."""
    points = converged(runs)
    return points if len(points) else runs[runs["line_search"]]


def failures(runs: pd.DataFrame) -> str:
    """The failed runs by status, as in "3 diverged, 97 max_iter"; empty if there are none."""
    counts = runs["status"].value_counts().drop("converged", errors="ignore").sort_index()
    return ", ".join(f"{count} {status}" for status, count in counts.items())
