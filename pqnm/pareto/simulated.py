"""A front or a chosen point of a simulation, from its search to what the user gets."""

from dataclasses import replace

import numpy as np

from pqnm.convex.question import Limits, Question, Target
from pqnm.model.front import Front
from pqnm.model.result import Result
from pqnm.pareto.call import Call
from pqnm.pareto.earlier import EarlierPoints
from pqnm.pareto.evaluated import Evaluated, as_front, as_result
from pqnm.pareto.limits import limits_at
from pqnm.pareto.report import ONE_POINT
from pqnm.simulation.ledger import Ledger
from pqnm.simulation.local import Visit, badness, improved, ranked
from pqnm.simulation.search import NEAR, NothingFeasible, Search
from pqnm.simulation.units import Sample
from pqnm.support import evaluations
from pqnm.support.arrays import Array
from pqnm.support.parallel import Workers

ROUTE = "slsqp"
TOLERANCE = 1e-5  # of stationarity, for a chosen point
QUIET = 4  # further starts in a row that find no better point, after which it is the answer
SHORT_OF_AN_END = 5e-3  # of a range; less may be a hair that was not worth its price
GAIN = 1e-4  # of the ranges: less is no better


class SimulatedFront:
    """One call of `pareto_front`. `doubts` are reasons to warn."""

    def __init__(self, call: Call, n_points: int, limits: Array, start: EarlierPoints) -> None:
        self.doubts: list[str] = []
        self.remarks: list[str] = []
        self.is_late = False
        self._call = call
        self._n_points = n_points
        self._given = limits
        self._start = start
        self.search = _new_search(call, limits)

    def find(self) -> Front:
        search = self.search
        search.take_in(self._earlier_visits())  # off the clock, so that none of them is lost
        try:
            with evaluations.current().on_the_clock():
                search.begin()
                search.fill(self._n_points, self._call.bar.reach)
        except evaluations.OutOfTime:
            self.is_late = True
        except NothingFeasible:
            raise _nothing_feasible(self._call, search, self._given) from None
        if not search.best() and any(sample.is_finite for sample in search.ledger.samples):
            raise _nothing_feasible(self._call, search, self._given)
        front = self.so_far()
        if len(front) == 1 and min(self._n_points, len(front.names)) > 1 and not self.is_late:
            self.doubts.append(ONE_POINT)
        for i in sorted(search.open_ends | self._missed_ends(front)):
            self.doubts.append(f"It may not reach the best value of {front.names[i]}.")
        return front

    def _missed_ends(self, front: Front) -> set[int]:
        """The objectives in which some sample is plainly better than every point of the front."""
        problem = self._call.instance
        if len(front) < problem.m:
            return set()
        reached = np.min(problem.signs * front.F - problem.constants, axis=0)
        least = np.min([sample.F for sample in self.search.best()], axis=0)
        allowed = SHORT_OF_AN_END * self.search.span() + self.search.ledger.noise_of_objectives
        return set(np.flatnonzero(reached - least > allowed).tolist())

    def _earlier_visits(self) -> list[Visit]:
        """A point stays stationary only if the constraints have the values that they had there."""
        samples = self.search.ledger.at_points(self._start.X)
        origin = self._start.origin(ROUTE)
        if origin is None or self._start.front is None:
            return list(map(Visit, samples))
        has_same_limits = np.array_equal(origin["given"], self._given, equal_nan=True)
        visits = []
        for sample, point, values in zip(samples, self._start.front, origin["values"], strict=True):
            is_known = point.success and has_same_limits and np.array_equal(values, sample.values)
            visits.append(Visit(sample, point.weights if is_known else None))
        return visits

    def so_far(self) -> Front:
        return front_so_far(self._call, self.search, max(self._n_points, self.search.n_kept))


def front_so_far(call: Call, search: Search, count: int) -> Front:
    visits = search.members()
    results = [_result(call, visit) for visit in visits]
    evaluated = Evaluated(*_points(search.best(), call))
    ledger = search.ledger
    noise = ledger.noise_of_objectives
    front = as_front(call, results, evaluated, count, ROUTE, NEAR / count, noise)
    values = [sample.values for sample in ledger.at_points(front.X)]
    front.provenance = {"engine": ROUTE, "values": values}
    return front


def _points(samples: list[Sample], call: Call) -> tuple[Array, Array]:
    X = np.reshape([sample.x for sample in samples], (-1, call.instance.n))
    return X, np.reshape([sample.F for sample in samples], (-1, call.instance.m))


def _new_search(call: Call, given: Array) -> Search:
    x0 = None if call.x0 is None else call.x0[0]
    ledger = Ledger(call.instance, x0, Workers(call.n_jobs))
    return Search(ledger, limits_at(call.bounds(given), call.instance.constants), call.rng)


def _result(call: Call, visit: Visit) -> Result:
    return as_result(call, visit.sample.x, visit.sample.F, visit.prices, ROUTE)


class SimulatedPoint:
    """One call of `pareto_point`. Without weights it is the compromise."""

    def __init__(self, call: Call, limits: Array, weights: Array | None) -> None:
        self._call = call
        self._given = limits
        self._weights = weights
        self.search = _new_search(call, limits)
        self._question: Question | None = None
        self._best: Visit | None = None

    def find(self) -> Result | None:
        """None if the time or the calls ran out before any point met the limits."""
        search = self.search
        ledger = self.search.ledger
        try:
            with evaluations.current().on_the_clock():
                self._question = self._state_the_question()
                self._improve(self._question)
        except evaluations.OutOfTime:
            is_infeasible = ledger.samples and not any(map(ledger.is_feasible, ledger.samples))
            if is_infeasible and ledger.problem.nonlinear:
                raise _nothing_feasible(self._call, search, self._given) from None
        except NothingFeasible:
            raise _nothing_feasible(self._call, search, self._given) from None
        run = self._unbeaten()
        return run and replace(run, nfev=len(ledger.samples))

    def _state_the_question(self) -> Question:
        search = self.search
        m = self._call.instance.m
        if self._weights is not None:
            search.begin()
            return Question(self._weights, search.limits)
        whole = Search(search.ledger, Limits.none(m), self._call.rng)
        whole.begin()
        whole.fill(2 * m + 1, lambda count: None, QUIET)
        search.make_room()
        return _compromise(whole, search.limits)

    def _improve(self, question: Question) -> None:
        """From the best sample; and then from others, in case that leads to a local minimiser."""
        search = self.search
        ledger = self.search.ledger
        first = ranked(ledger, question, ledger.samples)[0]
        self._best = search.solved(question, first, TOLERANCE)
        quiet = 0
        for start in _spread_out(ranked(ledger, question, ledger.first_samples), first):
            other = improved(ledger, question, start, np.sqrt(TOLERANCE))
            missed, merit = badness(ledger, question, other.sample)
            sizes = ledger.sizes_at(self._best.sample, search.span())
            size = question.weights @ sizes + (question.target is not None)
            if not missed and merit < question.merit(self._best.sample.F) - GAIN * size:
                self._best = search.solved(question, other.sample, TOLERANCE)
                quiet = 0
            elif (quiet := quiet + 1) >= QUIET:
                break
        untied = search.untied(self._best, question.weights, TOLERANCE)
        if self._best.prices is None and untied is not self._best:  # the question is still open
            untied = search.solved(question, untied.sample, TOLERANCE)
        self._best = untied

    def _unbeaten(self) -> Result | None:
        """The best run's point, unless some sample is better."""
        search = self.search
        if not search.best():
            return None
        question = self._question
        if question is None and self._weights is not None:
            question = Question(self._weights, search.limits)
        question = question or _compromise(search, search.limits)
        sample = min(search.best(), key=lambda sample: question.merit(sample.F))
        best = self._best
        if best is not None and best.prices is not None:
            ledger = search.ledger
            gain = question.merit(best.sample.F) - question.merit(sample.F)
            sizes = ledger.sizes_at(best.sample, search.span())
            errors = GAIN * sizes + ledger.noise[: len(sizes)]
            if gain <= question.merit(best.sample.F + errors) - question.merit(best.sample.F):
                sample = search.unbeaten(best.sample)
                return _result(self._call, Visit(sample, best.prices))
        return _result(self._call, Visit(sample))


def _compromise(whole: Search, limits: Limits) -> Question:
    least = np.min([sample.F for sample in whole.best()], axis=0)
    is_free = ~limits.given | limits.given.all()
    span = whole.span()
    return Question(0 * span, limits, span, Target(np.where(is_free, least, np.inf), span))


def _spread_out(ranked: list[Sample], first: Sample) -> list[Sample]:
    """The better half of some samples, each as far as can be from those before it."""
    waiting = ranked[: len(ranked) // 2 + 1]
    chosen = [first]
    while waiting:
        distances = [min(np.linalg.norm(s.u - other.u) for other in chosen) for s in waiting]
        chosen.append(waiting.pop(int(np.argmax(distances))))
    return chosen[1:]


def _nothing_feasible(call: Call, search: Search, given: Array) -> ValueError:
    ledger = search.ledger
    problem = call.instance
    finite = [sample for sample in ledger.samples if sample.is_finite]
    tried = f"of the {len(ledger.samples)} that were tried"
    if not finite:
        return ValueError(f"The functions are not finite at any point {tried}. Give x0.")
    if not len(ledger.spread):
        ledger.measure_the_spread()
    feasible = list(filter(ledger.is_feasible, finite))
    if not feasible:
        nearest = min(finite, key=lambda s: ledger.misses(s) @ (1 / ledger.spread[problem.m :]))
        misses = ledger.misses(nearest)
        return ValueError(
            f"subject_to: no point {tried} meets the constraints. The least violation is "
            f"{misses.max():.6g}, of {ledger.conditions.titles[misses.argmax()]}, at "
            f"x = {np.array2string(nearest.x, threshold=12, separator=', ')}."
        )
    anywhere = Question(np.zeros(problem.m), search.limits)
    F = min(feasible, key=lambda sample: badness(ledger, anywhere, sample)).F
    i = int(np.argmax((F - search.limits.bounds) / ledger.spread[: problem.m]))
    return ValueError(
        f"limits[{problem.names[i]!r}] = {given[i]:.8g} cannot be met by any point {tried}: "
        f"the nearest has {problem.signs[i] * (F[i] + problem.constants[i]):.8g}."
    )
