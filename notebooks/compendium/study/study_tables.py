"""Run the study, and keep its numbers: one CSV file for each experiment."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd
from joblib import Parallel, delayed

from compendium import columns, files
from compendium.study.study_runs import BASELINE, EARLY, EXPERIMENTS, OUTCOMES
from pqnm import paper
from pqnm.run.messages import STATUSES

Tables = dict[str, pd.DataFrame]

_TALLY = {**dict.fromkeys([*OUTCOMES, "rose"], int), "nit": float}
_PAIRED = ["shift", "shift_F2", "nit_ratio", "nfev_ratio"]
# For each table: the columns that tell a seed's rows apart, and then the measurements.
_LAYOUTS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "grid": (
        {"delta": float, "line_search": bool, "method": paper.METHODS},
        _TALLY | dict.fromkeys(["height", "lift", "least_lift", *_PAIRED], float),
    ),
    "unfinished": ({"rule": (*EARLY, "loose tol", "inexact")}, dict.fromkeys(paper.METHODS, float)),
    "huang": (
        {"quadratic": bool},
        {"correction": float, "apart": float, "converged": bool, "bfgs": int, "h-bfgs": int},
    ),
    "sweep": (
        {"line_search": bool, "omega": float, "method": (*paper.METHODS, BASELINE)},
        {"status": tuple(STATUSES), "nit": int, "nfev": int},
    ),
    "unit_steps": ({"method": paper.METHODS}, {"L": float} | _TALLY),
    "follow_up": ({}, {"oscillating": int, "converged": int}),
}
# The rows in which there was nothing to measure.
_GAPS: columns.Gaps = {
    "nit": lambda t: t["nit"] == math.inf,
    "height": lambda t: t["converged"] == 0,
    **dict.fromkeys(["lift", "least_lift"], lambda t: (t["converged"] == 0) | (t["delta"] == 0)),
    **dict.fromkeys(_PAIRED, lambda t: t[_PAIRED].isna().all(axis=1)),
}


def run(seeds: Iterable[int]) -> Tables:
    """Every experiment on every instance, on all cores if there are enough to repay the start."""
    seeds = list(seeds)
    parts = Parallel(-1 if len(seeds) > 10 else 1)(delayed(_instance)(seed) for seed in seeds)
    return {name: pd.DataFrame(row for part in parts for row in part[name]) for name in EXPERIMENTS}


def save(tables: Tables, folder: Path) -> None:
    for name, table in tables.items():
        text = table.to_csv(index=False, float_format="%g", lineterminator="\n")
        files.write(folder / f"{name}.csv", text)


def load(folder: Path | None) -> Tables:
    """The saved tables, which must all be of one study."""
    tables = {}
    for name in EXPERIMENTS:
        if folder is None or not (path := folder / f"{name}.csv").is_file():
            raise ValueError(f"source: there is no {name}.csv in {folder}. Run `make study`.")
        tables[name] = _read(path, *_LAYOUTS[name])
        if set(tables[name]["seed"]) != set(tables["grid"]["seed"]):
            raise ValueError(f"source: {path} and grid.csv differ in seeds. Run `make study`.")
    return tables


def _read(path: Path, keys: dict[str, Any], measured: dict[str, Any]) -> pd.DataFrame:
    """One table, in the order in which it was written, with each seed's rows once."""
    table = columns.read(path, {"seed": int} | keys | measured, _GAPS)
    settings = len(table[list(keys)].drop_duplicates()) if keys else 1
    for seed, rows in table.groupby("seed"):
        if len(rows) != settings or rows.duplicated(["seed", *keys]).any():
            raise ValueError(f"source: {path} lacks or repeats a row for seed {seed}.")

    def rank(column: pd.Series) -> pd.Series:
        kind = keys.get(column.name)
        return (
            column.map(kind.index)
            if isinstance(kind, tuple)
            else ~column
            if kind is bool
            else column
        )

    return table.sort_values(["seed", *keys], key=rank, ignore_index=True)


def _instance(seed: int) -> dict[str, list[dict[str, Any]]]:
    return {
        name: [{"seed": seed} | _rounded(row) for row in experiment(seed)]
        for name, experiment in EXPERIMENTS.items()
    }


def _rounded(row: dict[str, Any]) -> dict[str, Any]:
    """Four digits and at most six decimals; the rest would depend on the processor."""
    return {
        name: float(f"{round(value, 6):.4g}") + 0.0 if isinstance(value, float) else value
        for name, value in row.items()
    }
