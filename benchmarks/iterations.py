"""Iterations on 20 of the paper's instances at δ = 0.1, with ω = 5 and with omega="auto"."""

from typing import Any

import numpy as np
import pandas as pd

import pqnm
from benchmarks.report import Report, Target


def run() -> Report:
    cases = [(pqnm.paper.instance(0.1, seed), pqnm.paper.starts(25, seed)) for seed in range(20)]
    rows, medians = [], {}
    for method in ("pgm", "apg", "bfgs", "ss-bfgs", "h-bfgs", "newton"):
        row: dict[str, object] = {"method": method}
        for omega in (5.0, "auto"):
            options: dict[str, Any] = {"method": method, "omega": omega, "progress": False}
            runs = [r for p, X0 in cases for r in pqnm.multistart(p, X0, **options).results]
            # A run that fails must not pass for a quick one.
            medians[method, omega] = np.median([r.nit if r.success else np.inf for r in runs])
            row[f"median, ω = {omega}"] = medians[method, omega]
            row[f"failures, ω = {omega}"] = sum(not r.success for r in runs)
        rows.append(row)
    what = 'Median iterations of BFGS with omega="auto"'
    return Report([Target(what, medians["bfgs", "auto"], "≤", 15)], [pd.DataFrame(rows)])
