"""The kernel's scratch space."""

from typing import NamedTuple

import numpy as np

from pqnm.support.arrays import Array

# The entries of Work.sizes.
FREE = 0
RANK = 1
FRESH = 2


class Work(NamedTuple):
    """Shared by all the subproblems of one route."""

    # One entry for each row of the table; the first n rows are the variables.
    t: Array  # its value at x
    unit: Array  # its change per unit of x, in which every threshold is stated
    rounding: Array  # the rounding error of t
    move: Array  # its change; the first n entries are d
    piece: Array  # the piece that it is on
    pinned: Array  # whether it is held at the right end of that piece
    u: Array  # its multiplier
    du: Array  # and the change of that

    # The factors.
    free: Array  # the variables that are not pinned, in the factor's order
    listed: Array  # whether each variable is in `free`
    L: Array  # the Cholesky factor of H[free, free], or the root of a scalar H
    Q: Array  # orthonormal rows that span the pinned rows of K, after L^-1
    R: Array  # their triangular factor
    basis: Array  # which rows those are
    sizes: Array  # [len(free), len(basis), whether L is up to date]
    rotations: Array  # the cosines and the sines of Givens rotations

    # The inner problem.
    w: Array  # the weight of each objective
    Bd: Array  # B_i d
    gradient: Array  # of the Lagrangian
    z: Array  # Lᵀ times a change of d
    reach: Array  # the components of z along Q that put the pinned rows on their knots
    along: Array  # the components along Q that a projection removed

    # The outer problem.
    dh: Array  # h_i(x + d) - h_i(x)
    Z: Array  # the gradients of the models, reduced to the free directions
    v: Array  # the terms under the max in (7)
    noise: Array  # and their rounding errors
    M: Array  # minus the dual's Hessian
    M_factor: Array
    step: Array  # Newton's step in λ
    start: Array  # λ before it
    gain: Array  # the gradient of the model that the step maximises
    inside: Array  # whether each weight may change
    change: Array  # of the step, in one round

    length: Array  # [a typical change of a variable]


def workspace(n: int, rows: int, m: int, terms: int, dense: bool) -> Work:
    side = n if dense else 1
    rank = min(n, rows - n) + 1
    layout: dict[str, tuple[tuple[int, ...], type]] = {
        "t unit rounding move u du": ((rows,), float),
        "piece": ((rows,), np.int64),
        "pinned": ((rows,), bool),
        "free": ((n,), np.int64),
        "listed": ((n,), bool),
        "L": ((side, side), float),
        "Q": ((rank, n), float),
        "R": ((rank, rank), float),
        "basis": ((rank,), np.int64),
        "sizes": ((3,), np.int64),
        "rotations": ((2, side), float),
        "w dh": ((m,), float),
        "Bd": ((m, n), float),
        "gradient z reach along": ((n + 1,), float),
        "Z": ((m + terms, n), float),
        "M M_factor": ((terms, terms), float),
        "v noise step start gain inside change": ((terms,), float),
        "length": ((1,), float),
    }
    arrays: dict[str, Array] = {}
    for names, (shape, dtype) in layout.items():
        for name in names.split():
            arrays[name] = np.zeros(shape, dtype)
    return Work(**arrays)
