"""What the solves prove about a set of points, and the solves that would prove more."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pqnm.convex.question import SOLVED, Answer, Question
from pqnm.pareto import sandwich
from pqnm.pareto.ends import Ends, scales
from pqnm.pareto.log import ACCEPTED, Log, is_accurate, values_of
from pqnm.pareto.sandwich import Halfspaces
from pqnm.pareto.ties import ANY_LOSS, untied
from pqnm.support.arrays import Array
from pqnm.support.spread import apart

GROWTH = 0.25  # each round adds this share of the points, so that the rounds are few
EXACT = 1e-11  # of the ranges: a polyhedral front with no larger error is whole


def halfspaces(planes: Sequence[Answer], origin: Array, span: Array) -> Halfspaces:
    """The planes in the values (F − origin) / span."""
    weights = np.array([plane.weights for plane in planes])
    rises = np.where(weights > 0, values_of(planes) - origin, 0)
    levels = (weights * rises).sum(axis=1) - [plane.error for plane in planes]
    sizes = weights @ span
    return Halfspaces(weights * span / sizes[:, None], levels / sizes)


def overstatements(log: Log, planes: Sequence[Answer], span: Array) -> Array:
    """For each plane, by what share of the ranges some solve within the limits has passed it."""
    rivals = [a for a in log.solves if a.status == SOLVED and log.limits.met_by(a.F)]
    F = values_of([*(a for a in rivals if np.isfinite(a.F).all()), log.points[0]])
    claimed = halfspaces(planes, F[-1], span)
    return np.asarray(np.maximum(claimed.levels - claimed.lowest((F - F[-1]) / span), 0))


class Gaps(NamedTuple):
    normals: Array  # of the mixtures' facets, as weights
    gaps: Array  # how far the front may lie beyond each, as a share of the ranges
    corners: list[Answer]


def measure(log: Log, points: Sequence[Answer], least: Array, span: Array) -> Gaps:
    """A plane that a solve has passed is moved back, or left out if that is more than error."""
    planes = log.planes()
    passed = overstatements(log, planes, span)
    outer = halfspaces(planes, least, span)
    is_sound = (passed <= ACCEPTED) & (outer.levels > -1 / 2)
    floor = Halfspaces(np.eye(len(span)), np.full(len(span), -1 / (2 * len(span))))
    outer = Halfspaces(
        np.vstack([outer.normals[is_sound], floor.normals]),
        np.append((outer.levels - passed)[is_sound], floor.levels),
    )
    f = (values_of(points) - least) / span
    inner, corners = sandwich.mixtures(f)
    gaps = sandwich.gaps(inner, outer, inside=f.mean(axis=0) + 1)
    return Gaps(inner.normals / span, gaps, [points[k] for k in corners])


def proven_error(log: Log, points: Sequence[Answer], ends: Ends) -> float:
    """As a share of the ranges of these very points."""
    return float(measure(log, points, ends.least, own_ranges(points, ends)).gaps.max())


def own_ranges(points: Sequence[Answer], ends: Ends) -> Array:
    own = np.ptp(values_of(points), axis=0)
    return np.where(own > ACCEPTED * ends.span, own, ends.span)


def narrow(
    log: Log, ends: Ends, kept: Sequence[Answer], most: float, enough: float, near: float
) -> tuple[list[Answer], float]:
    """Solve for the facets with the widest gaps, until that is `enough` or there are `most` points.

    A point that is `near` an earlier one adds only its plane, unless it is a vertex.

    Returns:
        The points, and their error.
    """
    asked = set()
    while True:
        points = log.front(ends.span, kept)
        span = own_ranges(points, ends)
        if not log.engine.finds_vertices:
            counts = apart(values_of(points) / span, near, len(kept))
            points = [point for point, count in zip(points, counts, strict=True) if count]
        found = measure(log, points, ends.least, span)
        if log.engine.finds_vertices:  # a solve may also end inside a face
            points = [*dict.fromkeys([*kept, *found.corners])]
        wide = np.argsort(-found.gaps)[: np.count_nonzero(found.gaps > enough)]
        new = {_key(found.normals[k], ends.span): found.normals[k] for k in wide}
        new = {key: weights for key, weights in new.items() if key not in asked}
        if not new or len(points) >= most:
            return points, float(found.gaps.max())
        keys = [*new][: int(min(max(GROWTH * len(points), 2), most - len(points)))]
        asked.update(keys)
        _solve_for(log, [new[key] for key in keys], ends, span)


def _key(weights: Array, span: Array) -> bytes:
    shares = weights * span / (weights @ span)
    return bytes(shares.round(12).tobytes())


def _solve_for(log: Log, normals: list[Array], ends: Ends, span: Array) -> None:
    """A facet on the rim gives some objective no weight, so that one must then break ties.

    A small weight in its place would not do: such a plane proves nothing far along that axis.
    """
    questions = [Question(weights, log.limits, span) for weights in normals]
    if inner := [question for question in questions if question.weights.all()]:
        log.ask_for_points(inner)
    for question in questions:
        weights = question.weights
        if weights.all():
            continue
        known = (values_of(log.points) @ weights).min()
        answer = log.ask(question)
        if not is_accurate(answer, span):
            log.failed.append(answer)
        elif weights @ answer.F + answer.error < known:
            size = weights @ abs(answer.F - ends.least) or known - answer.level
            allowed = 0.0 if log.engine.finds_vertices else ANY_LOSS
            found = untied(log, question, answer, scales(ends.lowest, span), size, allowed)
            log.add(found.answer)
