"""A front of objectives that may not be convex. Its points are only stationary."""

from typing import Any

import numpy as np

from pqnm.convex.question import Answer
from pqnm.pareto import report
from pqnm.pareto.ends import outdone
from pqnm.pareto.pieces import SKETCH, PiecewiseCurve
from pqnm.pareto.planned_front import PlannedFront
from pqnm.pareto.restarts import WAVES, Restarts
from pqnm.pareto.surface import fill_by_targets


class LocalFront(PlannedFront):
    """The ends are found as for a convex front. Then trials look for better parts of it."""

    _curve: PiecewiseCurve | None = None

    def _fill(self) -> list[Answer]:
        assert self._log is not None and self._ends is not None
        self._curve = PiecewiseCurve(self._log)
        restarts = Restarts(self._log, self._call.rng, self._n_points)
        self._explore(restarts)

        # A run on the way may pass an end, and the points must then be spread anew.
        for _ in range(WAVES):
            before = self._ends
            points = self._spread(self._n_points)
            self._ends = restarts.unbeaten(before)
            if self._ends is before:
                break
        return points

    def _explore(self, restarts: Restarts) -> None:
        """Waves of trials, first for the ends and then between them, until one finds nothing."""
        assert self._log is not None and self._ends is not None
        for _ in range(WAVES):
            before = self._ends
            self._ends = restarts.better_ends(before)
            has_new_ends = self._ends is not before
            if has_new_ends:
                continue
            if before.are_one or self._n_points <= 2:
                return
            self._spread(min(self._n_points, SKETCH))
            known = self._log.front(before.span, self._kept)
            if len(known) < 2 or not restarts.between(before, known):
                return

    def _spread(self, n_points: int) -> list[Answer]:
        assert self._log is not None and self._ends is not None and self._curve is not None
        known = self._log.front(self._ends.span, self._kept)
        if (points := self._without_a_search(known, n_points)) is not None:
            return points
        if len(self._ends.span) == 2:
            return self._curve.fill(self._ends.span, n_points, self._kept)
        return fill_by_targets(self._log, self._ends, n_points, self._kept, self._call.rng)

    def _unrefuted(self, points: list[Answer]) -> list[Answer]:
        """A point's weights give no plane that others must keep to, so only a better one counts."""
        assert self._log is not None and self._ends is not None
        refuted = outdone(self._log, points, self._ends)
        return [point for point in points if point not in refuted]

    def _check(self, points: list[Answer]) -> None:
        super()._check(points)
        if self._curve is not None and self._curve.failures and not self.doubts:
            self.doubts.append(report.failures(self._call, self._curve.failures))
        is_one_point = len(points) == 1 < min(self._n_points, self._call.instance.m)
        if is_one_point and not self.remarks:
            self.doubts.append(report.ONE_POINT)

    def _proven_error(self, points: list[Answer]) -> Any:
        return None

    def _is_sound(self, answer: Answer) -> bool:
        return bool(np.isfinite(answer.error))
