"""Tanabe, Fukuda and Yamashita's accelerated step (arXiv 2202.10994), with ω as their ℓ."""

from dataclasses import dataclass, replace

import numpy as np

from pqnm._base.arrays import Array, Batch, apply, dots, put
from pqnm._base.quality import FAILED
from pqnm._base.tolerances import ROUNDING
from pqnm._descent.oracle import Points
from pqnm._descent.state import RUNNING, SUBPROBLEM_FAILED, Move, Runs, Sizes
from pqnm._descent.step import (
    SHORTEST_STEP,
    Line,
    StepRule,
    attempt,
    has_moved,
    refined_change,
    stay_where_stuck,
)


@dataclass
class Momentum(Batch):
    previous: Array
    t: Array


@dataclass
class Accelerated(StepRule):
    """Solve (8) at an extrapolated point y, with term i offset by F_i(y) − F_i(x)."""

    backtracks: bool
    automatic: bool  # otherwise the step is exactly the published one

    def move(self, line: Line, state: Momentum | None) -> tuple[Move, Momentum, Array]:
        runs, sizes = line._runs, line._sizes
        y, rise, t = self._extrapolate(line, state or Momentum(line.x, np.zeros(len(runs))))
        there = replace(runs, at=y)
        sizes = replace(sizes, offset=sizes.offset + apply(sizes.mix, rise))
        move, omega = self._from(line, there, sizes, retry=False)
        rows = np.flatnonzero((move.failure != RUNNING) & self.backtracks)
        while len(rows := rows[omega[rows] * SHORTEST_STEP < runs.omega[rows]]):
            some = replace(there[rows], omega=omega[rows] / line.zeta)
            trial, raised = self._from(line, some, sizes[rows], retry=True)
            move, omega = move.put(rows, trial), put(omega, rows, raised)
            again = (trial.failure != RUNNING) & (trial.failure != SUBPROBLEM_FAILED)
            rows = rows[again & has_moved(some.at, trial)]

        x, new, unit = runs.at.x, move.to.x, runs.units.unit
        if self.automatic:  # O'Donoghue and Candès: drop the momentum once it points uphill
            t[dots((y.x - new) / unit, (new - x) / unit) > 0] = 1
        omega = np.where(move.failure == RUNNING, omega, runs.omega)
        move = stay_where_stuck(runs.at, replace(move, change=move.change + rise))
        return move, Momentum(x, t), omega

    def _extrapolate(self, line: Line, momentum: Momentum) -> tuple[Points, Array, Array]:
        """y, F(y) − F(x), and the next t."""
        oracle, at, sizes = line._damping.oracle, line._runs.at, line._sizes
        t = np.sqrt(momentum.t**2 + 0.25) + 0.5
        push = (np.maximum(momentum.t - 1, 0) / t)[:, None] * (at.x - momentum.previous)
        ahead = at.x + push
        if self.automatic and oracle.functions:  # they may be undefined outside the bounds
            ahead = oracle.problem.region.clip(ahead)
        y = oracle.points(at.run, ahead, at)
        if len(lost := np.flatnonzero(~y.finite())):  # y left the domain
            y, t[lost] = y.put(lost, at[lost]), 1
        trapezoid = dots(at.G + y.G, (y.x - at.x)[:, None]) / 2
        return y, refined_change(y.g - at.g, trapezoid, sizes.noise) + y.h - at.h, t

    def _from(self, line: Line, there: Runs, sizes: Sizes, retry: bool) -> tuple[Move, Array]:
        steps, omega = line._damping.direction(there, sizes)
        scaled = steps.d / there.units.unit
        curvature = omega * sizes.omega_unit * dots(scaled, scaled)
        beta = steps.theta + curvature / 2 + ROUNDING / 10 * np.abs(sizes.offset).max(axis=1)
        required = beta if self.backtracks else np.inf
        expected = line.zeta * curvature if retry else None
        move = attempt(line._damping.oracle, there.at, sizes, steps, 1.0, required, expected)
        move.failure[steps.quality == FAILED] = SUBPROBLEM_FAILED
        return move, omega
