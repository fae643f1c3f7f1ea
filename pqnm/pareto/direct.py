"""The engine for a problem that can be stated in cones: Clarabel, or HiGHS if it is linear.

No answer is taken at the solver's word. One that fails its check is solved again, centred and
scaled at itself. The search hands any that still fails to the descent.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import sparse

from pqnm._base import evaluations
from pqnm._base.arrays import Array
from pqnm._base.tolerances import EPS, ROUNDING
from pqnm._forms.backend import INFEASIBLE, SOLVED, UNBOUNDED, UNKNOWN
from pqnm._forms.cones import NONNEG, NORM, ZERO, Form
from pqnm._forms.objectives import Objectives
from pqnm._forms.scaled import Answer, Question, Scaled
from pqnm._forms.scaling import TOUCH, own_units
from pqnm._forms.shapes import sum_form
from pqnm._instance import Instance
from pqnm.pareto.payoff import Payoff
from pqnm.result import Result

if TYPE_CHECKING:
    from pqnm.pareto.search import Search

WANTED, NEEDED = 1e-7, 1e-6  # of the ranges: the error that ends the passes, and that is accepted
OFF_TARGET = 1e-5  # of the ranges: a point may be placed this far from where it was aimed
LEAST_SHARE = 1e-7  # of the ranges: a value is resolved to NEEDED of itself, down to this size
RESOLVES, RESCALE = 7, 1e3  # each pass may look this much closer, or further out
ON_A_KINK = (1e-5, 1e-7, 1e-9)  # reaches: so near, a variable is put on it, unless that does harm
OFF_THE_SET, OFF_A_CONE = 1e-8, 1e-7  # of a condition's change over a reach: its leeway
SPREAD = 1e4  # a front's extent may differ by this factor from the problem's own units
KERNEL_ROWS = 40  # beyond the variables themselves: with more, the kernel is the slower
SPARSE_FROM, SPARSE_FILL = 1000, 50  # variables, and entries of the Hessian for each of them
UNCONFIRMED = "The solver found no point whose optimality could be confirmed."
NO_POINT = "The solver found that no point meets all of the conditions."
_SOLVED = "Solved directly, and checked. The objectives are convex, so it is Pareto optimal."
_ENDINGS = {
    INFEASIBLE: ("subproblem_failed", NO_POINT),
    UNBOUNDED: ("diverged", "The solver found a ray along which the objectives are unbounded."),
}


def is_quicker(problem: Instance) -> bool:
    """Whether the problem can be stated in cones, and is not one for the kernel."""
    parts: list[Any] = [part for term in problem.smooth for part in term.inner or [term]]
    if not all(part.has_form for part in parts):
        return False
    kinks = [term.kinks for term in problem.nonsmooth if term is not None]
    if problem.region.curved or not all(kinks) or all(part.affine for part in parts):
        return True
    if len(problem.region.K) + sum(k.general_rows for k in kinks if k) > KERNEL_ROWS:
        return True
    banded = problem.n > SPARSE_FROM and 1 < max(map(_fill, parts)) / problem.n <= SPARSE_FILL
    return banded and not kinks  # with kinks, working sets keep the kernel's matrices small


def _fill(term: Any) -> float:
    """A bound on the number of entries of a term's Hessian."""
    Q, A = (vars(term).get(name, 0) for name in "QA")
    if sparse.issparse(Q):
        return float(Q.nnz)
    if sparse.issparse(A):
        return float(np.sum(np.diff(A.tocsr().indptr) ** 2.0))
    return 0 if term.affine else np.inf


class Checked(NamedTuple):
    answer: Answer
    F: Array  # by the problem's own terms
    error: float  # of weights·F; infinite at a point that breaks a limit or a constraint


class DirectEngine:
    def __init__(self, search: "Search", x0: Array | None) -> None:
        self.search, self.problem, n = search, search.problem, search.problem.n
        problem, forms = search.problem, []
        for g, h in zip(problem.smooth, problem.nonsmooth, strict=True):
            form = sum_form(n, [(1.0, term.form(n)) for term in (g, h) if term is not None])
            forms.append(replace(form, constant=form.constant - g.c))
        self.stated = Objectives(problem.region.body.form, forms)
        self.kinks, z = _kinks(self.stated.form), np.zeros(len(self.stated.form.cost))
        z[:n] = 0 if x0 is None else x0
        z = z.clip(*self.stated.form.ranges)
        self.first = z[None, :n]
        self._restate(z, self._units(z))
        self.simplex = self.scaled.simplex  # its answers are vertices, and it breaks ties itself
        self.augmentation = 0.0 if self.simplex else 1e-5  # what an interior-point method can feel
        self._answers: dict[Result, Answer] = {}  # those on the way to the ends

    def _restate(self, centre: Array, reach: Array) -> None:
        self.scaled, form = Scaled(self.stated, centre, reach, reach), self.problem.region.body.form
        plain = (form.layout.kind <= NONNEG) & (form.row_sums(form.column >= form.n) == 0)
        change = form.row_sums(abs(form.entry) * self.scaled.scale[form.column])
        self._leeway = np.where(plain, OFF_THE_SET, OFF_A_CONE) * change

    def _units(self, z: Array, solved_in: Any = 0.0) -> Array:
        whole, n = self.stated.whole, self.problem.n
        own = z[n:] if whole is self.stated.form else 0 * whole.cost[n:]
        return own_units(whole, np.append(z[:n], own), True, ON_A_KINK[0] / TOUCH * solved_in)

    def centre_on(self, ends: Array) -> None:
        """Restate the problem about these rows, for moves as long as those between them."""
        runs = [self.search.results[k] for k in ends]
        answers = [self._answers[run] for run in runs if run in self._answers]
        if answers and not self.simplex:
            Z, reach = np.array([answer.z for answer in answers]), answers[0].reach
            priced = np.array([self.stated.priced(answer.weights) for answer in answers])
            centre = np.average(Z, axis=0, weights=priced | ~priced.any(axis=0))
            unit = self._units(centre, reach)
            found = [run.x for run in runs if run.success]  # also by the descent
            moves = np.ptp(np.vstack([Z[:, : len(unit)], *found]), axis=0)
            moved = moves > ON_A_KINK[0] * np.minimum(unit, reach)
            spread = np.median((moves / unit)[moved]) if moved.any() else 0
            least = min(np.median(self.scaled.reach / unit), 1) / SPREAD
            reach = np.maximum(unit * np.clip(spread, least, SPREAD), moves / 2)
            self._restate(centre, np.maximum(reach, self._least_reach(centre, ends, moves)))

    @np.errstate(all="ignore")  # a variable with no slope has no such limit
    def _least_reach(self, centre: Array, ends: Array, moves: Array) -> Array:
        """A variable that is idle at the ends may be needed between, and no check sees far beyond
        its reach. So that shrinks only in step with the others', or where its slope is steep.
        """
        before, slopes = self.scaled.reach, abs(self.stated.gradients(centre))[:, : len(moves)]
        whole_range = np.fmin.reduce(np.ptp(self.search.F[ends], axis=0)[:, None] / slopes)
        return np.asarray(np.fmin(before * min((moves / before).max(), 1), whole_range))

    def typical_changes(self) -> Array:
        return np.where(self.scaled.changes > 0, self.scaled.changes, 1.0)

    def payoff(self, ends: Array) -> Payoff:
        F = np.nan_to_num(self.search.F[ends], posinf=0)
        weights = self.search.weights(ends).diagonal()
        span = self.search.span if self.search.ranged else np.inf
        sizes = _sizes(F, typical := self.typical_changes())
        noise = ROUNDING * (abs(F).max(axis=0) + np.minimum(sizes, span))
        error = np.nan_to_num(self.search.errors[ends] / np.maximum(weights, EPS), posinf=0)
        gap, error = F - F.diagonal(), 10 * error + noise
        # An objective that is zero at every end shows no size.
        zero = abs(F).max(axis=0) <= np.minimum(error, ROUNDING * typical)
        return Payoff(gap, 0 * gap + error, noise / 100, typical, np.where(zero, np.inf, sizes))

    def falls_on(self, run: Result, weights: Array) -> Array | None:
        return np.array([0, -np.inf]) if run.status == "diverged" else None

    def solve(
        self, questions: list[Question], *_: Any
    ) -> Iterator[tuple[Array, list[Result], Array]]:
        """Answers, with their places among the questions and their errors. It needs no start."""
        search, found = self.search, list[Checked]()
        span = search.span if search.ranged else self.typical_changes()
        with evaluations.current().on_the_clock():
            try:
                for question, answer in zip(questions, self._first_passes(questions), strict=True):
                    checked = self._checked(question, answer, span)
                    found.append(self._refined(question, checked, span))
                    search.runner.bar.advance(0)
                if not search.ranged:
                    found, span = self._unranged(questions, found, span)
            except (evaluations.OutOfTime, KeyboardInterrupt):
                if found:
                    search.record(*self._results(found, span))
                raise
        runs, errors = self._results(found, span)
        for run, each in zip(runs, found, strict=True):
            if each.error < np.inf and not len(search.ends):
                self._answers[run] = each.answer
        yield np.arange(len(found)), runs, errors

    def _unranged(
        self, questions: list[Question], found: list[Checked], typical: Array
    ) -> tuple[list[Checked], Array]:
        """Better answers, and the sizes to judge them by, while the ranges are not yet known."""
        for _ in range(RESOLVES // 2):
            F = [each.F for each in found if each.error < np.inf] or [typical]
            before = np.array([each.error for each in found])
            found = list(map(partial(self._refined, span=np.ptp(F, axis=0)), questions, found))
            if np.all([each.error for each in found] > before / 2):
                break
        return found, _sizes(np.array(F), typical)

    def _first_passes(self, questions: list[Question]) -> Iterator[Answer]:
        workers = self.search.runner.workers
        if self.simplex or workers.count == 1 or len(questions) == 1:
            return (self.scaled.solve(question) for question in questions)
        size = -(-len(questions) // workers.count)
        tasks = [(self.scaled, questions[k : k + size]) for k in range(0, len(questions), size)]
        return (answer for some in workers.map(_solve_all, tasks) for answer in some)

    def _refined(self, question: Question, last: Checked, span: Array) -> Checked:
        """The best answer of further passes, each centred at the one before."""
        best, claims = last, []
        for _ in range(RESOLVES):
            answer, reach = last.answer, last.answer.reach
            if answer.status == SOLVED:
                wanted = NEEDED * np.maximum(abs(last.F), LEAST_SHARE * span)
                wanted = np.min([wanted, WANTED * span, self._allowed(span) / 10], axis=0)
                if last.error <= answer.weights @ wanted + 4 * answer.rounding:
                    return last
                reach = np.maximum(reach, answer.step) / RESCALE
            else:  # a claim that there is no solution counts once another scale confirms it
                claims.append(answer.status)
                if len(claims) == 3 or (len(claims) == 2 and claims[0] == claims[1] != UNKNOWN):
                    break
                further = len(claims) == 1 and best.answer.status != SOLVED
                reach = reach * (RESCALE**0.5 if further else 1 / RESCALE)
            horizon = self.scaled.reach
            if not self.search.ranged:  # the first units were taken far from here
                horizon = np.minimum(horizon, self._units(answer.z, answer.reach))
            closer = Scaled(self.stated, answer.z, reach, horizon)
            last = self._checked(question, closer.solve(question), span)
            stuck = best.error / 2 < last.error < np.inf
            better = last.error < best.error or best.answer.status != SOLVED
            best = last if better else best
            if stuck:
                break
        return best

    def _checked(self, question: Question, answer: Answer, span: Array) -> Checked:
        """The answer with its variables put on their kinks, as far as that does no harm."""
        (columns, places), w, n = self.kinks, answer.weights, self.problem.n
        if answer.status != SOLVED:
            return Checked(answer, np.nan * span, np.inf)
        z = np.where(self.stated.priced(w), answer.z, self.scaled.centre)
        least, tried = w @ self.stated.values(z) - answer.error, -1
        x = self.problem.region.clip(z.clip(*self.stated.form.ranges)[:n])
        distance = abs(z[columns] - places) / self.scaled.reach[columns]
        for near in (ON_A_KINK[-1], 0.0) if self.simplex else (*ON_A_KINK, 0.0):
            if (on := distance <= near).sum() == tried:
                continue
            moved, tried = np.append(x, z[n:]), int(on.sum())
            moved[columns[on]] = places[on]
            F = self._values(moved)
            good = np.all(question.limits + self._allowed(span) >= F) and np.isfinite(F).all()
            error = abs(w @ F - least) if good and self._still_feasible(answer, moved) else np.inf
            if error <= 2 * answer.error + ROUNDING * w @ span:
                break
        return Checked(answer._replace(z=moved), F, max(error, answer.error))

    def _allowed(self, span: Array) -> Array:
        """By how much F may pass a limit: the user's own, or one that only places a point."""
        return np.where(self.search.limits < np.inf, self.search.allowed, OFF_TARGET * span)

    def _still_feasible(self, answer: Answer, z: Array) -> bool:
        """Linear conditions on x must hold. The solver kept the others, which must hardly move."""
        form = self.problem.region.body.form  # its variables come first in z
        terms, kind = form.entry * z[form.column], form.layout.kind
        slack = form.b + form.row_sums(terms)
        shift = form.row_sums(terms - form.entry * answer.z[form.column])
        missed = np.select([kind == ZERO, kind == NONNEG], [abs(slack), -slack], abs(shift))
        return bool(np.all(missed <= self._leeway + ROUNDING * form.row_sums(abs(terms))))

    @np.errstate(all="ignore")  # a value that is not finite fails the check
    def _values(self, z: Array) -> Array:
        return np.asarray(np.add(*self.problem.values(z[None, : self.problem.n]))[0])

    def _results(self, found: list[Checked], span: Array) -> tuple[list[Result], Array]:
        problem, route, runs = self.problem, "highs" if self.simplex else "clarabel", []
        for answer, F, error in found:
            w = answer.weights if answer.status == SOLVED else 1 / span
            status, message = _ENDINGS.get(answer.status, ("subproblem_failed", UNCONFIRMED))
            if error <= w @ np.minimum(NEEDED * span, self._allowed(span)) + 4 * answer.rounding:
                status, message = "converged", _SOLVED
            F = F if answer.status == SOLVED else self._values(answer.z)
            x, fun = answer.z[: problem.n].copy(), problem.signs * (F + problem.constants)
            runs.append(Result(x, fun, status, message, 1, 1, 0, w / w.sum(), 0.0, route, None))
        return runs, np.array([each.error / (each.answer.weights.sum() or 1) for each in found])


def _sizes(F: Array, typical: Array) -> Array:
    """What stands in for the ranges, from the objectives' `typical` changes over a reach.

    In a narrow valley those are far too large, so the values found bound them, down to the least
    size whose error floats can show.
    """
    return np.asarray(np.minimum(abs(F).max(axis=0) + EPS / NEEDED * typical, typical))


def _solve_all(scaled: Scaled, questions: list[Question]) -> list[Answer]:
    with evaluations.current().on_the_clock():
        return [scaled.solve(question) for question in questions]


def _kinks(form: Form) -> tuple[Array, Array]:
    """Variables, each with a value at which a row of its own vanishes: a kink or a bound."""
    own, kind = form.column >= form.n, form.layout.kind[form.row]
    alone = ~own & (form.row_sums(~own)[form.row] == 1) & ((kind == NONNEG) | (kind == NORM))
    return form.column[alone], -form.b[form.row[alone]] / form.entry[alone] + 0.0
