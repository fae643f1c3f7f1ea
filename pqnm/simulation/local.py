"""Answer a question from a given start, by SciPy's SLSQP, and test the point that it ends on.

SLSQP is a quasi-Newton method with constraints. What it says of its own success is not used.
"""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

from pqnm.convex.question import Question
from pqnm.simulation.ledger import Ledger
from pqnm.simulation.units import Sample
from pqnm.support.arrays import EPS, Array

ITERATIONS = 40  # in each round, at most
ROUNDS = 6  # each with new scales, from the best point so far
PATIENCE = 6  # points in a row that come no nearer to the answer, after which a round ends
CAUTIOUS = 0.05  # of the variables' sizes: the first step, if a full one has led nowhere
REPAIRS = 3  # steps, at most
OVERSHOOT = 1.5  # so that such a step ends inside
LARGEST_MULTIPLIER = 1e4  # a larger one only plays the errors of like slopes against each other
DEPENDENT = 1e-5  # of its slope: an equation that adds less to the earlier ones is left out
FINE = 10  # on a scaled violation
FAR_OUTSIDE = 1e-2  # a scaled violation: a point that halves a larger one is on its way back
WORTH_A_ROUND = 100  # times the tolerance: a gain in the scaled merit
FAR_WORSE = 1e6  # stands for a scaled value outside the functions' domain


@dataclass(frozen=True, eq=False)
class Visit:
    """A point, and the prices of the objectives if it has been shown to be stationary."""

    sample: Sample
    prices: Array | None = None


def improved(ledger: Ledger, question: Question, start: Sample, tolerance: float) -> Visit:
    """The best point that SLSQP finds. It is infeasible only if all of them are.

    `tolerance` is about the share of the slopes that may be left over, or the way to a minimiser.
    """
    best = start
    has_gained = True
    for rounds_left in range(ROUNDS, -1, -1):
        if not (best.is_finite and np.isfinite(ledger.slopes(best)).all()):
            break
        ledger.review_the_noise(best)
        task = Task(ledger, question, best, tolerance)
        prices = task.prices_at(best)
        if prices is not None:
            return Visit(best, prices)
        if not (has_gained and rounds_left):
            break
        before = best
        best = task.solve()
        if best is before and task.has_left_the_set:
            best = Task(ledger, question, best, tolerance, CAUTIOUS).solve()
        has_gained = task.has_gained(before, best)
    return Visit(best)


def repaired(ledger: Ledger, sample: Sample) -> Sample:
    """Newton's steps into the feasible set, with slopes that were paid for at a point nearby."""
    m = len(sample.F)
    for _ in range(REPAIRS):
        slopes = ledger.slopes_near(sample)
        if slopes is None or not sample.is_finite or ledger.is_feasible(sample):
            break
        is_missed = ledger.misses(sample) > 0
        is_free = (ledger.units.lower < sample.u) & (sample.u < ledger.units.upper)
        overshoot = np.where(ledger.conditions.is_equation, 1, OVERSHOOT)
        wanted = -(overshoot * sample.values[m:])[is_missed]
        sizes = is_free * ledger.units.sizes(sample)
        step = np.linalg.lstsq(np.nan_to_num(slopes[m:][is_missed]) * sizes, wanted)[0]
        sample = ledger.beside(sample, sizes * step)
    return sample


def badness(ledger: Ledger, question: Question, sample: Sample) -> tuple[float, float]:
    """Points rank by how far they miss the constraints and the limits, and then by their merit."""
    if not sample.is_finite:
        return np.inf, np.inf
    over = np.maximum(sample.F - question.limits.bounds - question.limits.leeway, 0)
    missed = np.append(over, ledger.misses(sample)) / ledger.spread
    return float(missed.sum()), question.merit(sample.F)


def ranked(ledger: Ledger, question: Question, samples: list[Sample]) -> list[Sample]:
    finite = [sample for sample in samples if sample.is_finite]
    return sorted(finite, key=lambda sample: badness(ledger, question, sample))


class Stalled(Exception):
    """SLSQP no longer gets on, as at a kink."""


class Task:
    """The question in z = (v, t): the move in the variables' sizes, and any target's shortfall.

    Row 0 of M·values + T·t + b is minimised. The other rows must be ≤ 0, or 0 for an equation.
    Each is scaled to its slope at the start. An inequality is tightened by the error that SLSQP
    may leave in it, so that it holds in the end.
    """

    def __init__(
        self, ledger: Ledger, question: Question, start: Sample, tolerance: float, reach: float = 1
    ) -> None:
        self._ledger = ledger
        self._question = question
        self._start = start
        self._tolerance = tolerance
        self._visited = {start: np.inf}
        self._n_idle = 0
        self._last_missed = 0.0

        m = len(start.F)
        each = np.eye(len(start.values))
        bounds = question.limits.bounds
        levels, ray = question.target or (np.full(m, np.inf), np.ones(m))
        aimed = np.flatnonzero(np.isfinite(levels))
        limited = np.flatnonzero(np.isfinite(bounds))
        goal = question.weights @ each[:m]
        M = np.vstack([goal, each[aimed] / ray[aimed, None], each[limited], each[m:]])
        b = np.concatenate([[0], -levels[aimed] / ray[aimed], -bounds[limited], 0 * each[0, m:]])
        self._has_target = len(aimed) > 0
        self._is_aim = (np.arange(len(M)) > 0) & (np.arange(len(M)) <= len(aimed))
        is_equation = ledger.conditions.is_equation
        self._is_equation = np.append(np.zeros(len(M) - len(is_equation), bool), is_equation)

        slopes = M @ ledger.slopes(start)
        self._sizes = reach * ledger.units.sizes(start)
        sizes = np.linalg.norm(slopes * self._sizes, axis=1)
        sizes = np.where(sizes > 0, sizes, abs(M) @ ledger.spread)
        if self._has_target:
            sizes[0] = 1.0
            sizes[self._is_aim] = 1.0
        elif sizes[0] == 0:
            sizes[0] = 1.0
        self._M = M / sizes[:, None]
        self._b = b / sizes
        self._is_redundant = _redundant(slopes * self._sizes / sizes[:, None], self._is_equation)
        self._T = np.where(self._is_aim, -1.0, 0.0)
        self._T[0] = 1.0 if self._has_target else 0.0

        self._noise = abs(self._M) @ ledger.noise
        self._accuracy = max(tolerance**2, self._noise[0], *self._noise[self._is_aim])
        is_side = ~self._is_aim & ~self._is_equation
        is_side[0] = False
        self._margins = is_side * (10 * tolerance**2 + self._noise)

    def _rows(self, sample: Sample, t: float) -> Array:
        if not sample.is_finite:
            return np.full(len(self._b), FAR_WORSE)
        return np.asarray(self._M @ sample.values + self._T * t + self._b + self._margins)

    def _slopes(self, sample: Sample) -> Array:
        if not sample.is_finite:
            return np.zeros((len(self._b), len(sample.u) + 1))
        slopes = self._M @ np.nan_to_num(self._ledger.slopes(sample)) * self._sizes
        return np.column_stack([slopes, self._T])

    def _shortfall(self, sample: Sample) -> float:
        target = self._question.target
        return 0.0 if target is None else target.shortfall(sample.F)

    def _at(self, z: Array) -> Sample:
        step = self._sizes * np.nan_to_num(z[:-1], posinf=0, neginf=0)
        sample = self._ledger.beside(self._start, step)
        if sample not in self._visited:
            merit, missed = self._merit_and_miss(sample)
            penalised = merit + FINE * missed
            is_progress = penalised < min(self._visited.values()) - self._accuracy
            is_returning = FAR_OUTSIDE < missed < self._last_missed / 2
            self._last_missed = missed
            self._visited[sample] = penalised
            self._n_idle = 0 if is_progress or is_returning else self._n_idle + 1
            if self._n_idle >= PATIENCE:
                raise Stalled
        return sample

    def _penalised(self, sample: Sample) -> float:
        """The scaled merit, with a fine on what is violated."""
        merit, missed = self._merit_and_miss(sample)
        return merit + FINE * missed

    def _merit_and_miss(self, sample: Sample) -> tuple[float, float]:
        """The scaled merit, and the sum of the scaled violations."""
        shortfall = self._shortfall(sample) if sample.is_finite else 0
        rows = self._rows(sample, shortfall)
        missed = np.where(self._is_equation, abs(rows), np.maximum(rows, 0))
        return float(rows[0]), float(missed[1:].sum())

    @property
    def has_left_the_set(self) -> bool:
        """Whether SLSQP has asked for no feasible point but the start."""
        return not any(self._ledger.is_feasible(s) for s in self._visited if s is not self._start)

    def has_gained(self, before: Sample, after: Sample) -> bool:
        """Whether another round is worth its calls."""
        return self._penalised(before) - self._penalised(after) > WORTH_A_ROUND * self._tolerance

    def _room(self, sample: Sample) -> Array:
        """The moves to the lower and to the upper bounds."""
        room = (self._ledger.problem.box - sample.x) / self._ledger.units.unit / self._sizes
        return np.where(abs(room) < FAR_WORSE, room, np.copysign(np.inf, room))

    def solve(self) -> Sample:
        """The best of the points that SLSQP has asked for, with a near miss repaired."""
        offset = self._rows(self._start, 0)[0]

        def condition(kind: str, rows: Array) -> dict[str, Any]:
            return {
                "type": kind,
                "fun": lambda z: -self._rows(self._at(z), z[-1])[rows],
                "jac": lambda z: -self._slopes(self._at(z))[rows],
            }

        is_inequality = ~self._is_equation
        is_inequality[0] = False
        kinds = {"ineq": is_inequality, "eq": self._is_equation & ~self._is_redundant}
        lower, upper = self._room(self._start)
        with suppress(Stalled):
            optimize.minimize(
                lambda z: self._rows(self._at(z), z[-1])[0] - offset,
                np.append(0 * self._sizes, self._shortfall(self._start)),
                jac=lambda z: self._slopes(self._at(z))[0],
                method="SLSQP",
                bounds=optimize.Bounds([*lower, -np.inf], [*upper, np.inf]),
                constraints=[condition(kind, rows) for kind, rows in kinds.items() if rows.any()],
                options={"maxiter": ITERATIONS, "ftol": self._accuracy},
            )
        nearly_best = min(self._visited, key=self._penalised)
        samples = [*self._visited, repaired(self._ledger, nearly_best)]
        return min(samples, key=lambda sample: badness(self._ledger, self._question, sample))

    def prices_at(self, sample: Sample) -> Array | None:
        """The multipliers of the objectives, if Karush, Kuhn and Tucker's conditions hold.

        For each variable the slopes must cancel, but for their errors. Where they vanish instead,
        as at the minimiser of one objective, a short step down what is left must gain nothing.
        """
        ledger = self._ledger
        if badness(ledger, self._question, sample)[0] > 0:
            return None
        if not np.isfinite(ledger.slopes(sample)).all():
            return None
        slopes = self._slopes(sample)
        multipliers, is_held = self._multipliers(sample, slopes)
        left = multipliers @ slopes
        if abs(left[-1]) > np.sqrt(self._tolerance):  # some aim is not reached
            return None
        if abs(multipliers).max() > LARGEST_MULTIPLIER:
            return None
        noise = abs(multipliers) @ self._noise
        error = 0.0 if ledger.conditions.has_slopes else 2 * noise / ledger.step
        pulls = abs(multipliers) @ abs(slopes)
        strongest = pulls[:-1][~is_held].max(initial=0)
        allowed = self._tolerance * (10 * pulls + strongest / 10) + error
        reach = 2 * max(self._tolerance, 2 * ledger.step)
        is_unbalanced = ~is_held & (abs(left) > allowed)[:-1]
        for j in np.flatnonzero(is_unbalanced):
            axis = np.arange(len(is_held)) == j
            step = -reach * np.sign(left[j]) * self._sizes * axis
            probe = ledger.beside(sample, step)
            gain = multipliers @ (self._M @ (sample.values - probe.values))
            rounding = EPS * abs(multipliers) @ abs(self._M) @ abs(sample.values)
            if not gain <= noise + rounding:
                return None
        return np.maximum(multipliers @ self._M[:, : len(sample.F)], 0)

    def _multipliers(self, sample: Sample, slopes: Array) -> tuple[Array, Array]:
        """Those of the rows and the bounds that bind, which leave the least of the goal's slope.

        Returns:
            The rows' multipliers, of which the goal's is 1; and the variables that a bound holds.
        """
        near = max(self._tolerance / 10, self._accuracy)
        rows = self._rows(sample, self._shortfall(sample))
        binds = np.flatnonzero(self._is_equation | (rows > -near - 2 * self._noise))
        binds = binds[(binds > 0) & ~self._is_redundant[binds]]
        equations = np.flatnonzero(self._is_equation & ~self._is_redundant)
        low, high = map(np.flatnonzero, abs(self._room(sample)) < near)
        axes = np.eye(slopes.shape[1])
        normals = np.vstack(
            [slopes[binds], -slopes[equations], -axes[low], axes[high], 0 * axes[0]]
        )
        found = optimize.nnls(normals.T, -slopes[0], maxiter=100 * len(normals))[0]
        of_binds, of_equations, of_low, of_high, _ = np.split(
            found, np.cumsum([len(binds), len(equations), len(low), len(high)])
        )
        multipliers = np.eye(len(rows))[0]
        multipliers[binds] = of_binds
        multipliers[equations] -= of_equations
        held = np.append(low[of_low > 0], high[of_high > 0])
        is_held = np.isin(np.arange(len(sample.u)), held)
        return multipliers, is_held


def _redundant(slopes: Array, is_equation: Array) -> Array:
    """The equations that follow from earlier ones. SLSQP could not take them."""
    is_redundant = np.zeros(len(slopes), dtype=bool)
    kept: list[int] = []
    for k in np.flatnonzero(is_equation).tolist():
        if np.linalg.matrix_rank(slopes[[*kept, k]], tol=DEPENDENT) > len(kept):
            kept.append(k)
        else:
            is_redundant[k] = True
    return is_redundant
