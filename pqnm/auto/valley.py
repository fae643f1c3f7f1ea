"""Differences along a valley, whose slope and curvature drown in the errors of those across it.

The eigenvectors of a rough Hessian point nearly along the valley. Differences along them can take
far longer steps, and give a Hessian whose eigenvectors are truer still.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from pqnm.auto.derivatives import WEAK
from pqnm.subproblem.objectives import Point
from pqnm.subproblem.question import Step
from pqnm.support import differences
from pqnm.support.arrays import Array, norm

TURNS = 3  # of the axes; each resolves a curvature that is smaller by about WEAK
LEAST_OMEGA = 1e-15  # too small for a step to be relied on, but this one is only tried
FAR_OUT = 1e6  # units: nearer to x = 0, rounding hides no valley from a given gradient
LEAST_ROOM = 1e-3  # units: a variable that is nearer to a bound leaves differences no room
MOST_PAIRED = 30  # axes of a function with a gradient, whose user does not expect n² calls


class Frame(NamedTuple):
    """The derivatives of one g_i along some axes."""

    axes: Array  # one in each row
    slopes: Array
    hessian: Array

    def principal(self) -> tuple[Array, Array]:
        """The eigenvalues of the Hessian, scaled to a unit diagonal; and their axes."""
        root = np.sqrt(abs(self.hessian.diagonal()))
        curvatures, vectors = np.linalg.eigh(self.hessian / np.outer(root, root))
        return curvatures, vectors.T / root @ self.axes

    def newton_step(self) -> Array:
        """For this g_i alone."""
        return np.asarray(np.linalg.lstsq(self.hessian, -self.slopes)[0] @ self.axes)


def least_resolved(noise: float) -> float:
    """A smaller curvature may be the error of differences, which is about their spacing."""
    spacing = np.cbrt(noise)
    return float(WEAK + differences.AGREEMENT * spacing)


def steps_along_the_valleys(at: Point, newton: Step, H: Array) -> Iterator[Array]:
    """Newton's steps, with each function's derivatives measured along its own valleys.

    Each function's own step comes too, since a matrix in x cannot hold a curvature below 1e-16.
    """
    objectives = at.objectives
    instance = objectives.instance
    is_free = abs(instance.box / objectives.unit - at.x).min(axis=0) > LEAST_ROOM
    G = at.G.copy()
    H = H.copy()
    for i in set(objectives.derivatives.needed) & set(instance.functions):
        curved = np.flatnonzero(is_free & (H[i].diagonal() != 0))
        block = np.ix_(curved, curved)
        frame = Frame(np.eye(instance.n)[curved], G[i, curved], H[i][block])
        if i not in instance.differenced and _is_seen_by_gradients(at, frame):
            continue
        frame = _turned(at, i, frame)
        if np.count_nonzero(frame.axes) > len(curved):  # they have been turned
            yield frame.newton_step()
        back = np.linalg.inv(frame.axes[:, curved])
        G[i, curved] = back @ frame.slopes
        H[i] = np.diag(H[i].diagonal())  # the rough terms of a variable on a bound would drown it
        H[i][block] = back @ frame.hessian @ back.T
    measured = Point(objectives, at.x, at.g, at.h, at.plain)
    measured.know_gradients(G)
    if step := objectives.direction(measured, objectives.convexified(H), LEAST_OMEGA, newton):
        yield step.d


def _is_seen_by_gradients(at: Point, frame: Frame) -> bool:
    """Differences of a given gradient resolve twice as many digits as those of values."""
    return norm(at.x) < FAR_OUT or bool(np.all(abs(frame.principal()[0]) > WEAK**2))


def _turned(at: Point, i: int, frame: Frame) -> Frame:
    """Along its Hessian's eigenvectors, while the curvature of one is lost in the errors."""
    for _ in range(TURNS):
        if not frame.hessian.diagonal().all():
            break
        curvatures, axes = frame.principal()
        if np.all(abs(curvatures) > least_resolved(at.objectives.noise[i])):
            break
        turned = _measured(at, i, axes)
        if not np.isfinite([turned.slopes, *turned.hessian]).all():
            break
        frame = turned
    return frame


def _measured(at: Point, i: int, axes: Array) -> Frame:
    """By differences of the values. The axes come in the order of their curvatures."""
    objectives = at.objectives
    sample = partial(_values, at, i, axes)
    here = np.zeros(len(axes))
    size = np.maximum(abs(axes) @ abs(at.x) / np.vecdot(axes, axes), 1)
    box = np.outer([-np.inf, np.inf], size)
    is_unpaired = (np.arange(len(axes)) >= MOST_PAIRED) & (i in objectives.instance.handwritten)
    spacing = differences.fitted_spacing(sample, box, here, size, objectives.noise[i], None)
    slopes = differences.gradient(sample, box, here, spacing)
    hessian = differences.hessian(sample, box, here, spacing, size, is_unpaired)
    return Frame(axes, slopes, hessian)


def _values(at: Point, i: int, axes: Array, moves: Array) -> Array:
    """Of g_i after each of these moves along the axes. It is not called outside the box."""
    objectives = at.objectives
    lower, upper = objectives.instance.box / objectives.unit
    values = np.full(len(moves), np.nan)
    for k, x in enumerate(at.x + moves @ axes):
        if np.all((lower <= x) & (x <= upper)):
            values[k] = objectives.point(x).g[i]
    return values
