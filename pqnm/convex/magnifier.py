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


class View(NamedTuple):
    """z = centre + scale·u. The task has the constraints on u, and no cost."""

    task: Task
    scale: Array
    rounding: Array  # of each entry of the task's b


def magnified(
    program: Program, centre: Array, move: Array, is_rough: bool, is_x_fixed: bool
) -> View:
    """For moves of x by about `move`. In a rough centre, the other variables are yet to be found."""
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
    entries = program.entries
    sizes = abs(entries.data)
    scale = np.zeros(program.A.shape[1])
    scale[program.own_columns] = move
    for _ in range(LAYERS):
        is_open = scale[entries.col] == 0
        if not is_open.any():
            break
        change = np.zeros(len(slack))
        np.maximum.at(change, entries.row, sizes * scale[entries.col])
        needs = _needs(program, slack, change, is_rough)[entries.row]
        is_reached = is_open & (needs > 0)
        if not is_reached.any():
            break
        found = _medians(entries.col[is_reached], (needs / sizes)[is_reached], len(scale))
        scale = np.where(scale == 0, found, scale)
    return np.where(scale > 0, scale, 1)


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
