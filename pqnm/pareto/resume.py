"""Go on from the points of an earlier front, or from points that must first be checked."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pqnm.convex.question import SOLVED, Answer, Limits, Question, Target, weighted
from pqnm.model.front import Front
from pqnm.pareto.ends import Ends
from pqnm.pareto.log import ACCEPTED, TIE, Log, is_accurate, values_of
from pqnm.support.arrays import Array

ENGINE = "cvxpy"
BEATEN = 1e-3  # of its range: a point that a solve improves by more in some objective is not kept
FOR_FREE = TIE / 10  # unless another one pays over this share of the gain, as beside a smooth end


class Earlier(NamedTuple):
    solves: list[Answer]
    points: list[Answer]
    limits: Limits
    ends: Ends | None


def stored(answers: Sequence[Answer], log: Log, ends: Ends | None) -> dict[str, Any]:
    """What a front must keep beside its results, in plain values. They begin with the solves."""
    place = {answer: k for k, answer in enumerate(answers)}
    return {
        "engine": ENGINE,
        "n_solves": len(log.solves),
        "limits": tuple(log.limits),
        "F": values_of(answers),
        "weights": np.array([answer.weights for answer in answers]),
        "prices": np.array([answer.prices for answer in answers]),
        "errors": np.array([answer.error for answer in answers]),
        "lowest": ends and [place[answer] for answer in ends.lowest],
        "ends": ends and [place[answer] for answer in ends.points],
        "span": ends and ends.span,
    }


def restored(front: Front, origin: dict[str, Any]) -> Earlier:
    columns = (origin[name] for name in ("F", "weights", "prices", "errors"))
    answers = []
    for run, F, weights, prices, error in zip(front.results, *columns, strict=True):
        answer = Answer(SOLVED, run.x, F, weights, prices, error, run.route, run.nit)
        is_a_descent = run.route in ("compiled", "conic", "cvxpy")
        answers.append(
            replace(answer, is_corner=run.prices is None, run=run if is_a_descent else None)
        )
    solves = [answer for answer in answers[: origin["n_solves"]] if answer.error < np.inf]
    ends = None
    if origin["ends"] is not None:
        lowest = [answers[k] for k in origin["lowest"]]
        ends = Ends(lowest, [answers[k] for k in origin["ends"]], origin["span"], [])
    return Earlier(solves, [answers[k] for k in front._rows], Limits(*origin["limits"]), ends)


def checked(log: Log, X: Array, span: Array) -> list[Answer]:
    """Solve for the front beside each row. Returns the rows that prove to be on it themselves."""
    kept = []
    for x in X:
        F = log.engine.values(x)
        if not (np.isfinite(F).all() and log.limits.met_by(F)):
            continue
        beside = log.ask(Question(TIE / span, log.limits, span, Target(F, span), start=x))
        if not is_accurate(beside, span):
            continue
        error = abs(weighted(beside.prices, F - beside.F)) + beside.error
        is_on_the_plane = error <= ACCEPTED * beside.prices @ span
        gains = (F - beside.F) / span
        is_beaten = gains.max() > BEATEN and -gains.min() < FOR_FREE * gains.max()
        if is_on_the_plane and not is_beaten and log.engine.is_feasible(x):
            kept.append(replace(beside, x=x, F=F, error=error))
            log.add(kept[-1])
        else:
            log.add(beside)
    return kept
