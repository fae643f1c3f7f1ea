"""One chosen point, by either engine. A limit is a constraint, so only a compromise needs ends."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pqnm.convex.question import SOLVED, UNBOUNDED, Answer, Limits, Question, Target, weighted
from pqnm.model.result import Result
from pqnm.pareto import report
from pqnm.pareto.call import Call
from pqnm.pareto.ends import NoPoint, Unbounded, find_ends, is_confirmed, ranges, sizes_around
from pqnm.pareto.limits import MARGINS, OutOfReach, limits_at, loosened
from pqnm.pareto.log import ACCEPTED, TIE, Log, is_accurate
from pqnm.pareto.restarts import Restarts
from pqnm.pareto.tails import Endless, bounds_where_it_levels_off
from pqnm.pareto.ties import Scales, untied
from pqnm.support import evaluations
from pqnm.support.arrays import ROUNDING, Array

LOSS = TIE**2 * 10  # of its own size: what breaking a tie may cost the goal
DWARFED = ACCEPTED / 10  # of the way to an end: an error that needs no closer look


class Chosen(NamedTuple):
    run: Result
    doubts: list[str]
    remarks: list[str]


def planned_point(call: Call, given: Array, weights: Array | None) -> Chosen:
    """The point, and any reasons to warn. Without weights it is the compromise."""
    limits = limits_at(call.bounds(given), call.instance.constants)
    doubts: list[str] = []
    with evaluations.current().on_the_clock(), call.engine() as engine:
        log = Log(engine, limits, call.bar.reach)
        try:
            if weights is None:
                question, doubts = _compromise(call, log)
            else:
                question = Question(weights, limits, is_final=True)
            if not engine.is_convex:
                Restarts(log, call.rng).for_a_point(question)
            answer, is_success = _best(log, question)
        except (Unbounded, OutOfReach) as error:
            raise report.explained(call, error, given) from None
        except NoPoint:
            return Chosen(report.as_result(call, log.solves[-1], False, limits.given), doubts, [])
    is_rate = (question.weights > 0) | limits.bind_at(answer.F)
    if question.target is not None:
        is_rate |= answer.prices * question.target.ray > 100 * TIE
    result = report.as_result(call, answer, is_success, is_rate)
    runs = [solve.run for solve in log.solves if solve.run is not None]
    result = replace(
        result,
        nit=sum(solve.iterations for solve in log.solves),
        nfev=sum(run.nfev for run in runs) or len(log.solves),
        njev=sum(run.njev for run in runs),
    )
    return Chosen(result, doubts, report.of_the_functions(call, engine))


def _compromise(call: Call, log: Log) -> tuple[Question, list[str]]:
    """The least of the largest shortfall from the ideal, as a share of the whole front's ranges."""
    m = call.instance.m
    whole = log.within(Limits.none(m))
    doubts = []
    try:
        ends = find_ends(whole)
        if not log.engine.is_convex:
            ends = Restarts(whole, call.rng).better_ends(ends)
    except Endless as tail:
        bounds = bounds_where_it_levels_off(whole, tail)
        doubts.append(report.no_optimum(call, tail.i, bounds))
        ends = find_ends(whole := whole.within(limits_at(bounds, np.zeros(m))))
    finally:
        log.take_in(whole.solves)
    names = call.instance.names
    doubts += [f"The best value of {names[i]} could not be confirmed." for i in ends.unsure]
    if ends.are_one:
        return Question(1 / ends.span, log.limits), doubts
    is_free = ~log.limits.given | log.limits.given.all()
    target = Target(np.where(is_free, ends.least, np.inf), ends.span)
    return Question(np.zeros(m), log.limits, ends.span, target), doubts


def _best(log: Log, question: Question) -> tuple[Answer, bool]:
    """The answer, and whether it is confirmed."""
    answer = log.ask(question)
    if question.target is not None and not _is_confirmed(log, question, answer):
        answer = _bounded_by_a_plane(log, question, question.target, answer)
    is_success = _is_confirmed(log, question, answer)
    for margin in MARGINS if log.limits.given.any() else ():
        if not is_success:  # the limits may leave little room, or none
            question = question._replace(limits=loosened(log, margin)[0])
            answer = log.ask(question)
            is_success = _is_confirmed(log, question, answer)
    if answer.status == UNBOUNDED:
        weighed = np.flatnonzero(question.weights)
        raise Unbounded(int(weighed[0]) if len(weighed) == 1 else None)
    if not is_success:
        return _end_on_the_limit(log) or (answer, False)
    if question.sizes is None and answer.run is None and not _dwarfs_its_error(log, answer):
        span = _ranges_beside(log, Limits.none(len(answer.F)), answer)
        if not is_confirmed(log, answer, span):
            return answer, False
        question = question._replace(sizes=np.minimum(span, abs(answer.F)))
    answer = _untied(log, question, answer)
    return _inside(log, question, answer), bool(np.isfinite(answer.F).all())


def _end_on_the_limit(log: Log) -> tuple[Answer, bool] | None:
    """Of two objectives, one may be limited to its very least value. Only its end then meets it."""
    limits = log.limits
    if len(limits.bounds) != 2 or limits.given.sum() != 1:
        return None
    alone = Question(1.0 * limits.given, Limits.none(2))
    lowest = log.ask(alone)
    if not _is_confirmed(log, alone, lowest) or not limits.bind_at(lowest.F).any():
        return None
    end = _untied(log, alone, lowest)
    return (end, True) if limits.met_by(end.F) and np.isfinite(end.F).all() else None


def _bounded_by_a_plane(log: Log, question: Question, target: Target, answer: Answer) -> Answer:
    """A weighted sum is the easier to solve, and no shortfall is less than where its plane lies."""
    if answer.status != SOLVED or not answer.weights.any() or not log.engine.is_convex:
        return answer
    weights = answer.weights
    plane = log.ask(Question(weights, question.limits, question.sizes))
    if plane.status != SOLVED:
        return answer
    error = weighted(weights, target.levels + target.shortfall(answer.F) * target.ray) - plane.level
    return replace(answer, error=min(abs(error), answer.error))


def _is_confirmed(log: Log, question: Question, answer: Answer) -> bool:
    """To its own size; or, where that is 0, to the ranges, which then have to be found."""
    if answer.status != SOLVED:
        return False
    if question.sizes is not None:
        return is_accurate(answer, question.sizes)
    if answer.error <= ACCEPTED * weighted(answer.weights, abs(answer.F)):
        return True
    return is_confirmed(log, answer, _ranges_beside(log, question.limits, answer))


def _dwarfs_its_error(log: Log, answer: Answer) -> bool:
    """Whether the front does. An error that is small beside huge values may be all that they vary.

    One end mostly shows that it is not, which spares the others.
    """
    if answer.error <= 2 * answer.rounding:
        return True
    m = len(answer.F)
    lightest = np.eye(m)[np.argmin(answer.weights * abs(answer.F))]
    end = log.ask(Question(lightest, Limits.none(m), sizes_around(log, [answer])))
    return answer.error <= DWARFED * weighted(answer.weights, abs(end.F - answer.F))


def _ranges_beside(log: Log, limits: Limits, answer: Answer) -> Array:
    others = [log.ask(Question(row, limits)) for row in np.eye(len(answer.F))]
    others = [other if other.status == SOLVED else answer for other in others]
    return ranges(log, others, [answer, *others])


def _untied(log: Log, question: Question, answer: Answer) -> Answer:
    nothing = np.zeros(len(answer.F))
    if question.target is not None:
        levels, span = question.target
        scales = Scales(np.where(np.isfinite(levels), levels, 0), span, ROUNDING * span)
        return untied(log, question, answer, scales, 1.0, LOSS).answer
    sizes = sizes_around(log, [answer])
    size = weighted(question.weights, abs(answer.F))
    allowed = LOSS * size
    if TIE * size <= answer.error and not answer.prices.all():  # it is 0, as far as is known
        size = weighted(question.weights, _ranges_beside(log, question.limits, answer))
        allowed = ROUNDING * size
    scales = Scales(nothing, sizes, ROUNDING * sizes)
    return untied(log, question, answer, scales, size, allowed).answer


def _inside(log: Log, question: Question, answer: Answer) -> Answer:
    """A point that passes a limit by a hair is solved for again, with the limit moved in."""
    asked = log.limits
    over = np.maximum(answer.F - asked.bounds, 0)
    if not over.any() or question.limits is not asked or answer.route == "highs":
        return answer
    tighter = Limits(asked.bounds - np.minimum(10 * over, asked.leeway), asked.leeway)
    sizes = abs(answer.F) if question.sizes is None else question.sizes
    weights = answer.weights if question.target is None else question.weights
    inside = log.ask(Question(weights, tighter, sizes, question.target))
    is_better = is_accurate(inside, sizes) and np.all(asked.bounds >= inside.F)
    return inside if is_better else answer
