"""The ways to attempt a question: each is a solver, with the program in some units."""

from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from pqnm.convex import proofs, verdict
from pqnm.convex.program import Program
from pqnm.convex.question import INFEASIBLE, SOLVED, UNBOUNDED, UNSETTLED
from pqnm.convex.scaling import Frame, guessed
from pqnm.convex.simplex import AS_WRITTEN, RESCALED, Simplex
from pqnm.convex.solvers import Solution, Solver, Task, by_clarabel, restated, through_cvxpy
from pqnm.support import evaluations
from pqnm.support.arrays import Array
from pqnm.support.parallel import Workers

MOST_SIMPLEX_ROWS = 15_000  # with more, an interior-point method is the quicker
BATCH = 16  # tasks that go to a worker together, since they share their matrices


class Attempt:
    """Without a frame, the units are guessed from the program's numbers when they are needed."""

    def __init__(self, route: str, solver: Solver, program: Program, frame: Frame | None) -> None:
        self.route = route
        self.solver = solver
        self._program = program
        self._frame = frame

    @cached_property
    def frame(self) -> Frame:
        return self._frame or guessed(self._program)

    @property
    def finds_vertices(self) -> bool:
        return isinstance(self.solver, Simplex)

    def in_frame(self, frame: Frame) -> "Attempt":
        solver = Simplex(RESCALED) if self.finds_vertices else self.solver
        return Attempt(self.route, solver, frame.program, frame)

    def make(self, program: Program, weights: Array) -> "Outcome":
        evaluations.current().check_the_time()
        frame = self.frame.for_program(program)
        task, unit = frame.task(weights)
        return Outcome.of(self, frame, self.solver(task), unit)

    def make_all(
        self, jobs: Sequence[tuple[Program, Array]], workers: Workers
    ) -> Iterator["Outcome"]:
        """The simplex method goes from vertex to vertex, so its work is never shared out."""
        if workers.count == 1 or self.finds_vertices or len(jobs) == 1:
            yield from (self.make(*job) for job in jobs)
            return
        frames = [self.frame.for_program(program) for program, _ in jobs]
        stated = [frame.task(job[1]) for frame, job in zip(frames, jobs, strict=True)]
        tasks = [task for task, _ in stated]
        size = min(BATCH, -(-len(tasks) // workers.count))
        batches = [(self.solver, tasks[k : k + size]) for k in range(0, len(tasks), size)]
        solutions = (found for batch in workers.map(_solve_all, batches) for found in batch)
        for found, frame, (_, unit) in zip(solutions, frames, stated, strict=True):
            yield Outcome.of(self, frame, found, unit)


def _solve_all(solver: Solver, tasks: list[Task]) -> list[Solution]:
    with evaluations.current().on_the_clock():
        return [solver(task) for task in tasks]


class Outcome(NamedTuple):
    attempt: Attempt
    frame: Frame
    found: Solution  # in the program's units
    raw: Solution  # in the solver's

    @classmethod
    def of(cls, attempt: Attempt, frame: Frame, raw: Solution, unit: float) -> "Outcome":
        return cls(attempt, frame, frame.read(raw, unit), raw)

    @property
    def has_a_point(self) -> bool:
        return self.found.status == SOLVED and bool(np.isfinite(self.found.z).all())

    @np.errstate(all="ignore")  # a solver that has run off leaves no finite gap
    def gap(self, weights: Array) -> float:
        missed = verdict.residuals(self.frame.program, weights, self.found)
        return float(np.nan_to_num(verdict.duality_gap(self.found, missed), nan=np.inf))

    def proven_claim(self, weights: Array) -> str:
        """INFEASIBLE or UNBOUNDED, if the solver says so and its proof holds."""
        program = self.frame.program
        status = self.found.status
        if status == INFEASIBLE and proofs.is_infeasible(program, self.found, self.raw.dual):
            return INFEASIBLE
        if status == UNBOUNDED and proofs.is_unbounded(program, weights, self.found, self.raw.z):
            return UNBOUNDED
        return UNSETTLED


def first_attempts(program: Program, solver: str | None) -> list[Attempt]:
    """Each solver on the program as written, and in guessed units, which save Clarabel steps."""
    as_written = Frame(program)
    if solver not in (None, cp.CLARABEL):
        _check_that_it_can(solver, as_written)
    attempts = []
    n_rows = np.count_nonzero(np.diff(program.A.indptr) > 1)
    suits_simplex = solver == cp.HIGHS or (solver is None and n_rows <= MOST_SIMPLEX_ROWS)
    if program.is_linear and suits_simplex:
        attempts.append(Attempt("highs", Simplex(AS_WRITTEN), program, as_written))
        attempts.append(Attempt("highs", Simplex(RESCALED), program, None))
    name = solver or cp.CLARABEL
    call = by_clarabel if name == cp.CLARABEL else partial(through_cvxpy, name)
    return attempts + [Attempt(name.lower(), call, program, frame) for frame in (None, as_written)]


def _check_that_it_can(solver: str | None, frame: Frame) -> None:
    task, _ = frame.task(np.ones(len(frame.program.costs)))
    try:
        restated(task)[0].get_problem_data(solver)
    except cp.SolverError as error:
        raise ValueError(f"solver {solver!r} cannot take this problem. {error}") from error
