"""Three or more objectives: first the points that lower the error, then the largest empty parts."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy

from pqnm.convex.question import WANTED, Answer, Question, Target
from pqnm.pareto import proof
from pqnm.pareto.ends import AT_AN_END, Ends, scales
from pqnm.pareto.log import SAME, TIE, Log, is_accurate, values_of
from pqnm.pareto.sandwich import MOST_OBJECTIVES, TABLE
from pqnm.support import evaluations
from pqnm.support.arrays import Array
from pqnm.support.spread import apart, farthest

GOOD_ERROR = 0.01  # with no more, the second half of the points may go to the empty parts
NEAR = 0.4  # of the gap that the points would have along one range: nearer ones are repeats
ROUNDS = 30  # at most; each may double the points
SITES = 10  # candidates for each point that is wanted
CROWDED = 0.3  # of a site's distance from the known points: a point that is nearer has missed it
CLOSER = 0.8  # points may come so much nearer to one another, once there is no room for more
LEAST_RAY = 0.05  # keeps a ray off the faces, where it would meet only weakly optimal points
DOMINATED = 1e-4  # of its range: what an objective of a mixture may have left to gain for free


def fill_surface(
    log: Log, ends: Ends, n_points: int, kept: Sequence[Answer], rng: np.random.Generator
) -> list[Answer]:
    """Find the points, and return them."""
    near = NEAR / n_points
    needed, is_whole = _for_the_error(log, ends, n_points, kept, near)
    first = [*dict.fromkeys([*kept, *ends_among(log, ends, kept), *needed])]
    tried = np.zeros((0, len(ends.span)))
    for _ in range(ROUNDS):
        points = _distinct(log, ends, first, near)
        if len(points) >= n_points or len(points) < 2:
            break
        span = proof.own_ranges(points, ends)
        f = values_of(points) / span
        count = min(n_points - len(points), len(points))
        sites, parents, shares = _mixtures_of_neighbours(f, rng)
        weights, errors = _planes_through(log, sites * span, ends.least, span)
        usable = np.flatnonzero(np.isfinite(errors) | (not is_whole))
        picks = usable[farthest(sites[usable], np.vstack([f, tried / span]), count, near)]
        tried = np.vstack([tried, sites[picks] * span])
        aims = []
        for k in picks:
            own = [points[j] for j in parents[k]]
            if np.isfinite(errors[k]):
                F = sites[k] * span
                plane = replace(own[0], F=F, weights=weights[k], error=errors[k])
                log.add_mixture(own, shares[k], plane)
            else:
                aims.append((sites[k] * span, shares[k] @ [_scaled(p.prices, span) for p in own]))
        _aim(log, aims, f, span)
        gained = len(_distinct(log, ends, first, near)) - len(points)
        if gained <= len(picks) / 4:  # the front has less room than its ranges suggest
            near /= 10
    return spread_out(_distinct(log, ends, first, near), first, n_points, ends.span)


def fill_by_targets(
    log: Log, ends: Ends, n_points: int, kept: Sequence[Answer], rng: np.random.Generator
) -> list[Answer]:
    """The same without convexity, so with neither planes nor mixtures: each site takes a run."""
    near = n_points ** (-1 / (len(ends.span) - 1))
    first = [*dict.fromkeys([*kept, *ends_among(log, ends, kept)])]
    tried = np.zeros((0, len(ends.span)))
    for _ in range(ROUNDS):
        points = _distinct(log, ends, first, near)
        if len(points) >= n_points or len(points) < 2:
            break
        span = proof.own_ranges(points, ends)
        f = values_of(points) / span
        sites, parents, shares = _mixtures_of_neighbours(f, rng)
        count = min(n_points - len(points), len(points))
        picks = farthest(sites, np.vstack([f, tried / span]), count, near)
        tried = np.vstack([tried, sites[picks] * span])
        questions = []
        for k in picks:
            own = [points[j] for j in parents[k]]
            normal = shares[k] @ [_scaled(point.prices, span) for point in own]
            target = Target(sites[k] * span, np.maximum(normal, LEAST_RAY) * span)
            blend = shares[k] @ [point.x for point in own]
            questions.append(Question(TIE / span, log.limits, span, target, blend))
        if questions:
            log.ask_for_points(questions)
        gained = len(_distinct(log, ends, first, near)) - len(points)
        if gained <= len(picks) / 4:  # the front has less room than its ranges suggest
            near *= CLOSER
    first = [*dict.fromkeys([*kept, *ends_among(log, ends, kept)])]
    return spread_out(_distinct(log, ends, first, near), first, n_points, ends.span)


def ends_among(log: Log, ends: Ends, kept: Sequence[Answer]) -> list[Answer]:
    """For each end, the first point that is beside it and as low; or else the nearest."""
    points = log.front(ends.span, kept)
    F = values_of(points)
    negligible = scales(ends.lowest, ends.span).negligible
    found = []
    for i, end in enumerate(ends.points):
        distance = abs((F - end.F) / ends.span).max(axis=1)
        stands_in = (distance <= AT_AN_END) & (F[:, i] <= end.F[i] + negligible[i])
        found.append(points[int(np.argmin(np.where(stands_in, 0, distance)))])
    return found


def spread_out(
    points: Sequence[Answer], first: Sequence[Answer], count: int, span: Array
) -> list[Answer]:
    """Those that come `first`, and then each time the one that is farthest from the rest."""
    chosen = list(first[:count]) or list(points[:1])
    if len(points) > len(chosen):
        f = values_of(points) / span
        known = values_of(chosen) / span
        chosen += [points[k] for k in farthest(f, known, count - len(chosen), SAME)]
    return chosen


def _for_the_error(
    log: Log, ends: Ends, n_points: int, kept: Sequence[Answer], near: float
) -> tuple[list[Answer], bool]:
    """The points that the error needs, and whether their mixtures are the whole front."""
    if len(ends.span) > MOST_OBJECTIVES:
        return [], False
    if log.engine.finds_vertices:  # only a round that finds no further one shows that all are known
        points, error = proof.narrow(log, ends, kept, n_points + 1, 0.0, near)
        return points, error <= proof.EXACT
    points, error = proof.narrow(log, ends, kept, n_points // 2, WANTED / TIE / 1e3, near)
    if error > GOOD_ERROR:
        points, error = proof.narrow(log, ends, kept, n_points, GOOD_ERROR, near)
    return points, False


def _distinct(log: Log, ends: Ends, first: list[Answer], near: float) -> list[Answer]:
    points = log.front(ends.span, first)
    counts = apart(values_of(points) / proof.own_ranges(points, ends), near, len(first))
    return [point for point, count in zip(points, counts, strict=True) if count]


def _mixtures_of_neighbours(f: Array, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """Random sites, each with its three parents and their shares. Half have two, along the rim."""
    count = SITES * max(len(f), 100)
    distances, near = scipy.spatial.KDTree(f).query(f, min(len(f), 2 * f.shape[1] + 5))
    room = distances[:, 1:].mean(axis=1)
    first = rng.choice(len(f), count, p=room / room.sum())
    others = near[first[:, None], rng.integers(1, near.shape[1], (count, 2))]
    shares = rng.exponential(size=(count, 3))
    shares[::2, 2] = 0
    shares[others[:, 0] == others[:, 1], 2] = 0
    shares /= shares.sum(axis=1, keepdims=True)
    parents = np.column_stack([first, others])
    return np.einsum("kp,kpi->ki", shares, f[parents]), parents, shares


def _planes_through(log: Log, sites: Array, least: Array, span: Array) -> tuple[Array, Array]:
    """For each site, weights that show it to be Pareto optimal, and its error; or infinity.

    They are the sum of the planes that it lies on, if those weigh every objective between them.
    A site is judged by its own values, which a forbidding price may leave far below the ranges.
    """
    outer = proof.halfspaces(log.planes(), least, span)
    tolerance = proof.EXACT if log.engine.finds_vertices else WANTED
    weights = []
    errors = []
    for F in np.array_split(sites, 1 + len(sites) * len(outer.levels) // TABLE):
        evaluations.current().check_the_time()
        own = np.maximum(abs(F), F - least) / span
        own = np.where((least < F) & (own < 1), own, 1)
        sizes = own @ outer.normals.T
        gaps = ((F - least) / span @ outer.normals.T - outer.levels) / sizes
        lies_on = gaps <= tolerance
        normals = (lies_on / sizes) @ outer.normals
        error = np.sum(abs(gaps), axis=1, where=lies_on)
        is_proven = DOMINATED * np.min(normals * own, axis=1) > error
        weights.append(normals / span)
        errors.append(np.where(is_proven, error, np.inf))
    return np.vstack(weights), np.concatenate(errors)


def _aim(log: Log, aims: list[tuple[Array, Array]], known: Array, span: Array) -> None:
    """By the mixed weights of each site's parents; or as a target, where they find nothing new."""
    if not aims:
        return
    answers = log.ask_for_points([Question(w / span, log.limits, span) for _, w in aims])
    tree = scipy.spatial.KDTree(known)
    again = []
    for (site, _), answer in zip(aims, answers, strict=True):
        room = tree.query(site / span)[0]
        if not is_accurate(answer, span) or tree.query(answer.F / span)[0] < CROWDED * room:
            again.append(Question(TIE / span, log.limits, span, Target(site, span)))
    if again:
        log.ask_for_points(again)


def _scaled(weights: Array, span: Array) -> Array:
    return np.asarray(weights * span / (weights @ span) + TIE / 10)
