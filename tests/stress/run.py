"""Solve random and real problems in awkward units, and try to refute each success.

    PYTHONPATH=tests python -m stress.run [count] [--first SEED] [--jobs N] [--no-real]
    PYTHONPATH=tests python -m stress.run --only 17 auto/20 limits/3 longley/bfgs

It exits with 1 if a success is refuted or cannot be checked, or if too few runs converge.
"""

import argparse
import signal
import sys
import time
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import joblib
import numpy as np

import pqnm
from stress import cases, convex_problems, real_problems
from stress.cases import Case
from stress.judge import ALLOWED
from stress.random_problems import random_case

# The share of each group that must converge.
TARGETS = {"named methods": 0.95, '"auto"': 0.95, "fronts and limits": 0.95, "real data": 1.0}
AUTOMATIC = 5  # one seed in this many leaves its method to "auto", if it is a plain run
CONVEX = 80  # for this many seeds, there is one case of each kind in `convex_problems`
END_SHARE = 1e-3  # of an objective's range: by so much an end may miss that objective's minimum
PATIENCE = 60.0  # seconds of CPU time for one case
NAMED = 1 / 6  # of that, for a named method: the few that crawl would take most of the time
OF_THE_VALUES = 1e-8  # Clarabel's default gap, and a tenth of the error that pqnm aims for
OF_X = 1e-10  # a hundredth of the violation that pqnm's manual allows
DIRECTIONS = 3  # weighted sums with which a front's `error` is put to the test


class Blemish(str):
    """A miss of ALLOWED that lies in the last digits of huge numbers. It is counted apart."""


class Outcome(NamedTuple):
    name: str  # a seed, or the name of a real problem
    status: str  # a run's status; or "warned", "refused", "noisy" or "too slow"
    message: str
    faults: tuple[str, ...]  # what is wrong with an answer that pqnm gave as right
    has_a_blemish: bool
    route: str
    group: str  # one of TARGETS
    hopeless: bool
    seconds: float  # of CPU time in pqnm

    @property
    def failed(self) -> bool:
        return self.status != "converged" and not (self.hopeless and self.status == "max_iter")

    def __str__(self) -> str:
        verdict = f"FALSE SUCCESS: {'; '.join(self.faults)}" if self.faults else self.status
        said = f": {self.message}" if self.status != "converged" else ""
        said += ", with a blemish" * self.has_a_blemish
        return f"{self.name}: {verdict}{said}\n    {load(self.name)}"


def load(name: str | int) -> Case:
    kind, _, seed = str(name).rpartition("/")
    if not seed.isdigit():
        return real_problems.real_case(str(name))
    case = convex_problems.KINDS.get(kind, random_case)(int(seed))
    if kind == "auto":
        case.options["method"] = "auto"
    return case


def name_of(seed: int) -> str:
    if seed % AUTOMATIC == 0:
        case = random_case(seed)
        first_order = case.options["method"] in ("pgm", "apg") or "line_search" in case.options
        return f"auto/{seed}" if case.n_points is None and not first_order else str(seed)
    return str(seed)


def group_of(name: str, case: Case) -> str:
    if not name.rpartition("/")[2].isdigit():
        return "real data"
    if case.n_points is not None or case.chosen:
        return "fronts and limits"
    return '"auto"' if case.options["method"] == "auto" else "named methods"


def point_faults(case: Case, x: np.ndarray, weights: np.ndarray) -> Iterator[str]:
    excess = case.judge.excess(case.chart.y(x), weights * case.units)
    if not excess <= ALLOWED:
        yield f"a point is {excess:.1e} from optimal"


def is_in_the_last_digits(case: Case, y: np.ndarray, w: np.ndarray, sizes: np.ndarray) -> bool:
    """ALLOWED is absolute, so 1e8 units from zero it asks a cone solver for thirteen digits."""
    judge = case.judge
    violation = max((condition.violation(y) for condition in judge.conditions), default=0)
    if violation > max(ALLOWED, OF_X * abs(y + case.chart.offset).max()):
        return False
    w = w / (w @ judge.slopes(y))
    return judge.bound(y, w) <= max(ALLOWED, OF_THE_VALUES * w @ sizes)


def front_faults(case: Case, front: pqnm.Front, endless: Sequence[int] = ()) -> Iterator[str]:
    if not len(front):
        yield "no points"
        return
    judge, Y = case.judge, np.array([case.chart.y(x) for x in front.X])
    F, slopes = np.array([judge.values(y) for y in Y]), np.array([judge.slopes(y) for y in Y])
    span = np.ptp(F, axis=0)
    is_direct = front.results[0].route in ("clarabel", "highs")
    for x, y, values, weights in zip(front.X, Y, F, front.weights, strict=True):
        for fault in point_faults(case, x, weights):
            sizes = np.minimum(span, abs(values))
            is_slight = is_direct and is_in_the_last_digits(case, y, weights * case.units, sizes)
            yield Blemish(fault) if is_slight else fault
    margins = END_SHARE * span + ALLOWED * slopes

    for w in (
        np.random.default_rng(0).dirichlet(np.ones(len(span)), DIRECTIONS) if front.error else ()
    ):
        w /= span + ALLOWED * slopes.max(axis=0)
        k = (F @ w).argmin()
        allowed = front.error * (w @ span) + 2 * ALLOWED * (w @ slopes[k])
        if (gain := judge.weighted_gain(Y[k], w)) > allowed:
            yield f"a point lies {gain:.1e} beyond the front, whose error is {front.error:.1e}"

    # A lone point is every end, so it passes only if the objectives do not conflict.
    for i, k in enumerate(F.argmin(axis=0)):
        allowed = np.inf if i in endless else margins[k, i] / slopes[k, i]
        if not (excess := judge.alone(i).excess(Y[k], np.ones(1), allowed)) <= allowed:
            yield f"the end of objective {i} is {excess:.1e} short, with {len(front)} points"

    # The front of a convex problem is connected, so a plain conflict leaves room for every point.
    distinct = len(np.unique(F, axis=0))
    conflict = np.sum(END_SHARE * span > ALLOWED * slopes.max(axis=0)) > 1
    if distinct != case.n_points and (conflict or len(front) > (case.n_points or 0)):
        yield f"{distinct} distinct points, not {case.n_points}"

    runs = np.array([judge.values(case.chart.y(run.x)) for run in front.results if run.success])
    for values, margin in zip(F, margins, strict=True):
        if np.any((runs <= values).all(axis=1) & (runs < values - margin).any(axis=1)):
            yield "one of its own runs dominates a point"
    lowered = front.F * case.build().signs
    if any(np.any((row >= lowered).all(axis=1) & (row > lowered).any(axis=1)) for row in lowered):
        yield "one row of F dominates another"


def has_twins(case: Case) -> bool:
    """Whether two objectives are the very same function."""
    values = case.units * case.judge.values(np.random.default_rng(0).random(case.chart.n))
    return len(set(values)) < len(values)


class TooSlow(BaseException):
    """Like Ctrl-C, it must get past every handler in the solver."""


@contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    def give_up(*_: object) -> None:
        raise TooSlow

    before = signal.signal(signal.SIGVTALRM, give_up)
    signal.setitimer(signal.ITIMER_VIRTUAL, seconds, 1)  # again, in case a finaliser swallows it
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)


def trial(name: str | int, patience: float = PATIENCE) -> Outcome:
    case, began = load(name), time.process_time()
    group = group_of(str(name), case)
    patience *= NAMED if group == "named methods" else 1

    def outcome(status: str, message: str, found: tuple[str, ...], route: str) -> Outcome:
        faults = tuple(fault for fault in found if not isinstance(fault, Blemish))
        verdict = status, message, faults[:3], len(faults) < len(found)
        return Outcome(str(name), *verdict, route, group, case.hopeless, seconds)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            with time_limit(patience):
                answer = case.solve()
        except TooSlow:
            seconds = patience
            return outcome("too slow", f"stopped after {patience:g} s", (), "none")
        except ValueError as error:  # every case is valid, so this is a failure, but an open one
            seconds = time.process_time() - began
            return outcome("refused", str(error), (), "none")
        except Exception as error:
            error.add_note(f"In stress case {name}: {case}")
            raise
    seconds = time.process_time() - began

    if case.n_points is None:
        route = answer.route
        if not answer.success:
            return outcome(answer.status, answer.message, (), route)
        faults = (*point_faults(case, answer.x, answer.weights), *case.check(answer))
    else:
        route = answer.results[0].route
        endless = [i for i, F in enumerate(case.judge.objectives) if F.has_no_minimiser()]
        if endless and not case.judge.conditions:  # then this warning is the right answer
            caught = [warning for warning in caught if "no optimum" not in str(warning.message)]
        if has_twins(case):  # and so is this one
            caught = [warning for warning in caught if "are identical" not in str(warning.message)]
        one_point = "incomplete: Only one point was found"  # `front_faults` judges whether it is so
        caught = [warning for warning in caught if one_point not in str(warning.message)]
        for warning in caught:  # one that is meant for the caller points at the call
            if warning.filename == cases.__file__:
                return outcome("warned", str(warning.message), (), route)
        faults = (*front_faults(case, answer, endless), *case.check(answer))
    if caught:  # such as NumPy's, which tells a user nothing and excuses nothing
        return outcome("noisy", f"{caught[0].message} ({caught[0].filename})", faults, route)
    return outcome("converged", "", faults, route)


def summary(title: str, outcomes: list[Outcome]) -> str:
    statuses = Counter(outcome.status for outcome in outcomes)
    right = statuses.pop("converged", 0)
    return (
        f"{title}: {right} of {len(outcomes)} converged ({right / len(outcomes):.2%}), "
        f"{sum(bool(outcome.faults) for outcome in outcomes)} false; {dict(statuses)}; "
        f"{sum(outcome.seconds for outcome in outcomes):.0f} s in pqnm"
    )


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("count", type=int, nargs="?", default=3000, help="of random problems")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--jobs", type=int, default=-1, help="processes")
    parser.add_argument("--patience", type=float, default=PATIENCE, help="CPU seconds a case")
    parser.add_argument("--no-real", action="store_true", help="leave out the real data")
    parser.add_argument("--only", nargs="+", metavar="NAME", help="run and describe these cases")
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.count)
    few = range(seeds.start // CONVEX, seeds.stop // CONVEX)
    names = arguments.only or [
        *([] if arguments.no_real else real_problems.NAMES),
        *(f"{kind}/{seed}" for seed in few for kind in convex_problems.KINDS),
        *map(name_of, seeds),
    ]
    if not names:
        parser.error("there is nothing to run")

    outcomes = []
    parallel = joblib.Parallel(1 if arguments.only else arguments.jobs, return_as="generator")
    for outcome in parallel(joblib.delayed(trial)(name, arguments.patience) for name in names):
        outcomes.append(outcome)
        if outcome.faults or outcome.has_a_blemish or outcome.failed or arguments.only:
            print(outcome, flush=True)

    groups = {name: [o for o in outcomes if o.group == name and not o.hopeless] for name in TARGETS}
    groups["first-order and ill-conditioned, cut short"] = [o for o in outcomes if o.hopeless]
    print(*(summary(title, group) for title, group in groups.items() if group), sep="\n")
    print("routes:", dict(Counter(outcome.route for outcome in outcomes)))
    slowest = sorted(outcomes, key=lambda outcome: -outcome.seconds)[:5]
    print("slowest:", ", ".join(f"{o.name} ({o.seconds:.1f} s)" for o in slowest))
    false = sum(bool(outcome.faults) for outcome in outcomes)
    print(f"false successes: {false} of {len(outcomes)} (target: 0)")
    print(f"fronts with a blemish: {sum(outcome.has_a_blemish for outcome in outcomes)}")
    short = [
        name
        for name, share in TARGETS.items()
        if sum(o.status == "converged" for o in groups[name]) < share * len(groups[name])
    ]
    for name in short:
        print(f"too few converge among {name} (target: {TARGETS[name]:.0%})")
    return int(false > 0 or bool(short))


if __name__ == "__main__":
    sys.exit(main())
