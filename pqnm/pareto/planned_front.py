"""A front, from its ends to the `Front` that the user gets."""

import numpy as np

from pqnm.convex.question import SOLVED, Answer, Question, weighted
from pqnm.model.front import Front
from pqnm.pareto import proof, report, resume
from pqnm.pareto.call import Call
from pqnm.pareto.curve import fill_curve, find_vertices
from pqnm.pareto.earlier import EarlierPoints
from pqnm.pareto.ends import AT_AN_END, Ends, NoPoint, Unbounded, find_ends
from pqnm.pareto.limits import MARGINS, OutOfReach, limits_at, loosened
from pqnm.pareto.log import ACCEPTED, TIE, Log, excused, is_accurate, values_of
from pqnm.pareto.sandwich import MOST_OBJECTIVES
from pqnm.pareto.surface import ends_among, fill_surface, spread_out
from pqnm.pareto.tails import Endless, bounds_where_it_levels_off
from pqnm.support import evaluations
from pqnm.support.arrays import Array
from pqnm.support.spread import nondominated

NO_RATE = 100 * TIE  # a smaller share of the weight only breaks a tie


class PlannedFront:
    """One call of `pareto_front`, by either engine. `doubts` and `remarks` are reasons to warn.

    It takes the objectives as convex. `LocalFront` replaces the steps that rest on that.
    """

    def __init__(
        self, call: Call, n_points: int, limits: Array, error: float | None, start: EarlierPoints
    ) -> None:
        self.doubts: list[str] = []
        self.remarks: list[str] = []
        self.is_late = False
        self._call = call
        self._n_points = n_points
        self._given = limits
        self._error = error
        self._start = start
        self._log: Log | None = None
        self._kept: list[Answer] = []
        self._ends: Ends | None = None
        self._is_cut_off = False  # whether limits that are not the user's end an endless front

    def find(self) -> Front:
        try:
            with evaluations.current().on_the_clock(), self._call.engine() as engine:
                limits = limits_at(self._call.bounds(self._given), self._call.instance.constants)
                self._log = Log(engine, limits, self._call.bar.reach)
                self._find_the_ends()
                points = self._fill()
        except evaluations.OutOfTime:
            self.is_late = True
            return self.so_far(with_error=True)
        except NoPoint:
            assert self._log is not None
            self.doubts.append(report.failures(self._call, self._log.solves))
            return self._front([], None)
        except (Unbounded, OutOfReach) as error:
            raise report.explained(self._call, error, self._given) from None
        self.remarks = report.of_the_functions(self._call, engine)
        points = self._unrefuted(points)
        self._check(points)
        return self._front(points, self._proven_error(points))

    @property
    def is_in_doubt(self) -> bool:
        """Whether another engine might do better. One point is a strong claim, so it counts."""
        is_one_point = self._ends is not None and self._ends.are_one
        return (bool(self.doubts) and not self._is_cut_off) or is_one_point

    def so_far(self, with_error: bool = False) -> Front:
        """The points that were found before the work was stopped."""
        if self._log is None:
            return self._front([], None)
        if self._ends is None:
            return self._front(self._on_the_way_to_the_ends(), None)
        log = self._log
        ends = self._ends
        points = log.front(ends.span, self._kept)
        if self._error is None and len(points) > self._n_points:
            first = [*dict.fromkeys([*self._kept, *ends_among(log, ends, self._kept)])]
            points = spread_out(points, first, max(self._n_points, len(self._kept)), ends.span)
        points = self._unrefuted(points)
        return self._front(points, self._proven_error(points) if with_error else None)

    def _find_the_ends(self) -> None:
        has_resumed = self._resume()
        if self._ends is not None:
            return
        assert self._log is not None
        if self._log.limits.given.any():
            self._make_room()
        try:
            ends = find_ends(self._log)
        except Endless as tail:
            self._cut_off(tail)
            ends = find_ends(self._log)
        self._ends = ends
        if not has_resumed and not ends.are_one:
            self._kept = resume.checked(self._log, self._start.X, ends.span)
        self._ends = self._with_kept_ends(ends)

    def _go_on_with(self, log: Log) -> None:
        self._log = log
        self._kept = list(log.points)

    def _resume(self) -> bool:
        """Take over the solves of an earlier front, and its ends if it had the same limits."""
        assert self._log is not None
        origin = self._start.origin(resume.ENGINE)
        if origin is None or self._start.front is None:
            return False
        earlier = resume.restored(self._start.front, origin)
        same = np.array_equal(origin["given"], self._given, equal_nan=True)
        self._go_on_with(self._log.resumed(earlier.solves, earlier.points, earlier.limits, same))
        self._ends = earlier.ends if same else None
        return True

    def _cut_off(self, tail: Endless) -> None:
        """Limit the other objectives where an endless one levels off."""
        assert self._log is not None
        bounds = bounds_where_it_levels_off(self._log, tail)
        self.doubts.append(report.no_optimum(self._call, tail.i, bounds))
        self._is_cut_off = True
        self._go_on_with(self._log.within(limits_at(bounds, np.zeros(len(bounds)))))

    def _make_room(self) -> None:
        """If no point is found within the limits, they are loosened as far as their leeway goes."""
        assert self._log is not None
        asked = self._log
        for margin in MARGINS:
            nothing = np.zeros(len(self._given))
            if self._log.ask(Question(nothing, self._log.limits, nothing)).status == SOLVED:
                return
            self._go_on_with(asked.within(loosened(asked, margin)[0]))

    def _with_kept_ends(self, ends: Ends) -> Ends:
        assert self._log is not None
        points = list(ends.points)
        for i, end in enumerate(ends.points):
            for point in self._kept:
                distance = abs(point.F - end.F)
                is_as_low = (
                    distance[i] <= ACCEPTED * min(ends.span[i], abs(end.F[i])) + ends.noise[i]
                )
                if is_as_low and np.all(distance <= AT_AN_END * ends.span):
                    self._log.withdraw(end)
                    points[i] = point
        return ends._replace(points=points)

    def _fill(self) -> list[Answer]:
        assert self._log is not None and self._ends is not None
        log = self._log
        ends = self._ends
        kept = self._kept
        known = log.front(ends.span, kept)
        is_curve = len(ends.span) == 2
        if self._error is not None and len(known) > 1 and not ends.are_one:
            if is_curve and log.engine.finds_vertices and self._error <= ACCEPTED / 1e3:
                return [*dict.fromkeys([*kept, *find_vertices(log, ends.span, kept, np.inf)])]
            return proof.narrow(log, ends, kept, np.inf, self._error, self._error)[0]
        if (points := self._without_a_search(known, self._n_points)) is not None:
            return points
        if is_curve:
            return fill_curve(log, ends.span, self._n_points, kept)
        return fill_surface(log, ends, self._n_points, kept, self._call.rng)

    def _without_a_search(self, known: list[Answer], n_points: int) -> list[Answer] | None:
        """The front, if the known points are all that it needs."""
        ends = self._ends
        assert ends is not None
        if ends.are_one:
            return ends.points[:1]
        if len(known) < 2:
            return known
        if len(self._kept) >= n_points:
            return self._kept
        if n_points == 1:
            return [min(known, key=lambda point: np.max((point.F - ends.least) / ends.span))]
        return None

    def _unrefuted(self, points: list[Answer]) -> list[Answer]:
        """Without those that some solve has shown to be further from the front than they claim."""
        verdicts = zip(points, self._are_refuted(points), strict=True)
        return [point for point, is_refuted in verdicts if not is_refuted]

    def _are_refuted(self, answers: list[Answer]) -> Array:
        assert self._log is not None and self._ends is not None
        if not answers or not self._log.points:
            return np.zeros(len(answers), dtype=bool)
        return proof.overstatements(self._log, answers, self._ends.span) > ACCEPTED

    @property
    def _unsure(self) -> list[int]:
        """The objectives whose best value was never confirmed, or has since been beaten."""
        assert self._ends is not None
        beaten = np.flatnonzero(self._are_refuted(self._ends.lowest)).tolist()
        return sorted({*self._ends.unsure, *beaten})

    def _check(self, points: list[Answer]) -> None:
        assert self._log is not None and self._ends is not None
        ends = self._ends
        names = self._call.instance.names
        for i in self._unsure:
            self.doubts.append(f"The best value of {names[i]} could not be confirmed.")
        if points and (self._error is not None or self._n_points >= len(names)):
            short = values_of(points).min(axis=0) - values_of(ends.points).diagonal()
            for i in np.flatnonzero(short > ACCEPTED * ends.span + ends.noise).tolist():
                self.doubts.append(f"It does not reach the best value of {names[i]}.")
        if self._error is None and len(points) < self._n_points and not (ends.are_one and points):
            self.doubts.append(f"Only {len(points)} of {self._n_points} points were found.")
        failed = [answer for answer in self._log.solves if answer.run and answer.status != SOLVED]
        if self.doubts and (failed or self._log.failed):
            self.doubts.append(report.failures(self._call, failed or self._log.failed))

    def _proven_error(self, points: list[Answer]) -> float | None:
        assert self._log is not None and self._ends is not None
        ends = self._ends
        if self._unsure or self._is_cut_off or not 2 <= len(ends.span) <= MOST_OBJECTIVES:
            return None
        if not self._call.options.automatic or any(a.is_unconfirmed for a in self._log.solves):
            return None
        if ends.are_one:
            return 0.0 if points else None
        if len(points) < len(set(ends.points)):
            return None
        if np.any(values_of(points).min(axis=0) - ends.least > AT_AN_END * ends.span):
            return None
        return proof.proven_error(self._log, points, ends)

    def _on_the_way_to_the_ends(self) -> list[Answer]:
        assert self._log is not None
        solves = [answer for answer in self._log.solves if answer.status == SOLVED]
        solves = [answer for answer in solves if np.isfinite(answer.F).all()]
        if not solves:
            return self._kept
        sizes = abs(values_of(solves)).max(axis=0)
        good = [a for a in solves if a.prices.any() and is_accurate(a, sizes)]
        points = [*self._kept, *(a for a in good if self._log.limits.met_by(a.F))]
        counts = nondominated(values_of(points)) if points else np.zeros(0, bool)
        return [point for point, count in zip(points, counts, strict=True) if count]

    def _front(self, points: list[Answer], error: float | None) -> Front:
        call = self._call
        log = self._log
        ends = self._ends
        points = sorted(points, key=lambda point: tuple(point.F))
        known = [*(log.solves if log else []), *points, *(ends.points if ends else [])]
        place = {answer: k for k, answer in enumerate(dict.fromkeys(known))}
        chosen = set(points)
        results = []
        for answer in place:
            is_success = answer in chosen or self._is_sound(answer)
            results.append(report.as_result(call, answer, is_success, self._is_rate(answer)))
        labels = call.labels or tuple(f"x{j + 1}" for j in range(call.instance.n))
        rows = [place[point] for point in points]
        front = Front(results, call.instance.names, labels, rows, call.instance.signs, error)
        if log is not None and points and call.options.automatic:
            has_ends = (
                ends and not self._unsure and not self._is_cut_off and chosen >= {*ends.points}
            )
            front.provenance = resume.stored([*place], log, ends if has_ends else None)
        return front

    def _is_sound(self, answer: Answer) -> bool:
        if answer.status != SOLVED or not answer.prices.any():
            return answer.status == SOLVED
        sizes = abs(answer.F) if self._ends is None else self._ends.span
        size = weighted(answer.prices, sizes)
        return answer.error <= ACCEPTED * size + excused(answer, size)

    def _is_rate(self, answer: Answer) -> Array:
        if self._ends is None or self._log is None:
            return np.zeros(len(answer.F), dtype=bool)
        shares = answer.prices * self._ends.span
        is_main = answer.weights * self._ends.span >= (answer.weights * self._ends.span).max()
        return np.asarray(
            is_main | self._log.limits.bind_at(answer.F) | (shares > NO_RATE * shares.sum())
        )
