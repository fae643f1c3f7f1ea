"""A program about a point, in units that bring its numbers near 1 for moves of a given size.

Sizes spread outwards from x. A row changes by as much as its variables do, and any other variable
must be able to answer its rows.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pqnm.convex.program import Program
from pqnm.convex.scaling import Frame
from pqnm.convex.solvers import Task
from pqnm.support.arrays import EPS, Array

LAYERS = 16  # deeper than cvxpy nests its variables; any that lie beyond get the size 1
SWEEPS = 2  # over the equations: one for a variable that answers x, one for what must balance that


class View(NamedTuple):
    """z = centre + scale·u. The task has the constraints on u, and no cost."""

    task: Task
    scale: Array
    rounding: Array  # of each entry of the task's b


def magnified(
    program: Program, centre: Array, move: Array, is_rough: bool, is_x_fixed: bool
) -> View:
    """For moves of x by about `move`. In a rough centre, the other variables are not yet known."""
    slack = program.b - program.A @ centre
    rounding = 4 * EPS * (abs(program.b) + program.abs_A @ abs(centre))
    slack[abs(slack) <= rounding] = 0

    scale = _scales(program, slack, move, is_rough)
    if is_x_fixed:
        scale[program.own_columns] = 0
    moved = replace(program, b=slack, hessians=[], costs=program.costs[:0])
    frame = Frame(moved, 0.0, scale)
    return View(frame.bare_task(), scale, frame.in_solver_units(rounding))


def _scales(program: Program, slack: Array, move: Array, is_rough: bool) -> Array:
    scale = np.zeros(program.A.shape[1])
    scale[program.own_columns] = move
    is_other = scale == 0
    entries = program.entries
    for _ in range(LAYERS):
        if scale.all():
            break
        wanted = _wanted(program, slack, scale, is_rough)
        found = _medians(entries.col[wanted > 0], wanted[wanted > 0], len(scale))
        scale = np.where(scale == 0, found, scale)

    # An equation in which x hardly changes may have another variable that does.
    must_answer = is_other[entries.col] & program.cones.is_equation[entries.row]
    for _ in range(SWEEPS if must_answer.any() else 0):
        wanted = _wanted(program, slack, scale, is_rough)
        np.maximum.at(scale, entries.col[must_answer], wanted[must_answer])
    return np.where(scale > 0, scale, 1)


def _wanted(program: Program, slack: Array, scale: Array, is_rough: bool) -> Array:
    """For each entry of A, the size that its variable needs to answer its row."""
    entries = program.entries
    sizes = abs(entries.data)
    change = np.zeros(len(slack))
    np.maximum.at(change, entries.row, sizes * scale[entries.col])
    return np.asarray(_needs(program, slack, change, is_rough)[entries.row] / sizes)


def _needs(program: Program, slack: Array, change: Array, is_rough: bool) -> Array:
    """By how much each row may have to change, if some row of its cone changes by `change`."""
    cones = program.cones
    own = np.maximum(abs(slack), change)
    own = np.where(own > 0, own, cones.largest(own))
    size = np.exp(cones.ties @ np.log(np.where(own > 0, own, 1)))
    share = cones.largest((own if is_rough else change) / size)
    return np.asarray(size * share * np.maximum(share, 1))


def _medians(groups: Array, values: Array, count: int) -> Array:
    """The lower median of the values in each group, or 0 for one that has none."""
    present, lengths = np.unique(groups, return_counts=True)
    middles = np.cumsum(lengths) - 1 - lengths // 2
    medians = np.zeros(count)
    medians[present] = values[np.lexsort((values, groups))][middles]
    return medians
