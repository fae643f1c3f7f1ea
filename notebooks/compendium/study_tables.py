"""Run the study, and keep its numbers: one CSV file for each experiment."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd
from joblib import Parallel, delayed

from compendium import files
from compendium.study_runs import EXPERIMENTS

Tables = dict[str, pd.DataFrame]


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
        tables[name] = pd.read_csv(path)
        if set(tables[name]["seed"]) != set(tables["grid"]["seed"]):
            raise ValueError(f"source: {path} and grid.csv differ in seeds. Run `make study`.")
    return tables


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
