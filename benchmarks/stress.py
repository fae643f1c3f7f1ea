"""Solve seeded random problems with the defaults, and let cvxpy try to refute each `converged`.

`python -m benchmarks.stress [count]` exits with 1 if a claim is refuted, or under 99 % converge.
"""

import argparse
import sys
from collections import Counter
from typing import NamedTuple

import joblib
import numpy as np

import pqnm
from benchmarks.random_problems import Case, random_case

METHODS = ("bfgs", "bfgs", "bfgs", "newton", "ss-bfgs", "h-bfgs")
ALLOWED = 1e-5  # a gain that a move this long could explain is no refutation


class Outcome(NamedTuple):
    seed: int
    status: str
    route: str
    nit: int
    excess: float  # how far from optimal or feasible a converged point is; NaN if cvxpy cannot say

    @property
    def refuted(self) -> bool:
        return self.status == "converged" and not self.excess <= ALLOWED


def solve(case: Case, method: str) -> pqnm.Result:
    known = all(term.has_hessian for term in case.problem.smooth)
    return pqnm.minimize(case.problem, case.x0, method if known or method != "newton" else "bfgs")


def trial(seed: int) -> Outcome:
    case = random_case(seed)
    result = solve(case, METHODS[seed % len(METHODS)])
    excess = case.excess(result.x, result.weights) if result.success else np.nan
    return Outcome(seed, result.status, result.route, result.nit, excess)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=5000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.count)
    outcomes = joblib.Parallel(arguments.jobs)(joblib.delayed(trial)(seed) for seed in seeds)

    converged = [outcome for outcome in outcomes if outcome.status == "converged"]
    refuted = [outcome for outcome in outcomes if outcome.refuted]
    for outcome in outcomes:
        if outcome.refuted or outcome.status != "converged":
            print(outcome)
    print("routes:", dict(Counter(outcome.route for outcome in outcomes)))
    print(f"converged: {len(converged)} of {len(outcomes)} (target: 99 %)")
    print(f"refuted, or not checked, by cvxpy: {len(refuted)} (target: 0)")
    print(f"largest excess: {max(o.excess for o in converged):.1e} (allowed: {ALLOWED:g})")
    print("iterations, median and most:", np.percentile([o.nit for o in converged], [50, 100]))
    return int(bool(refuted) or len(converged) < 0.99 * len(outcomes))


if __name__ == "__main__":
    sys.exit(main())
