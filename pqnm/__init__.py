"""Proximal quasi-Newton methods for multiobjective optimisation (arXiv 2108.00125).

Numbers in brackets, such as (8), are the equations of that paper by Peng and Ren.
"""

from pqnm import paper
from pqnm.front import Front
from pqnm.nonsmooth import L1, Convex, WorstCase
from pqnm.problem import Problem
from pqnm.result import Direction, History, Result
from pqnm.sets import Box, ConvexSet, Ellipsoid, Polyhedron, Simplex
from pqnm.smooth import LeastSquares, Linear, Logistic, Quadratic, Smooth
from pqnm.solve import direction, minimize, multistart

__all__ = [
    "L1",
    "Box",
    "Convex",
    "ConvexSet",
    "Direction",
    "Ellipsoid",
    "Front",
    "History",
    "LeastSquares",
    "Linear",
    "Logistic",
    "Polyhedron",
    "Problem",
    "Quadratic",
    "Result",
    "Simplex",
    "Smooth",
    "WorstCase",
    "direction",
    "minimize",
    "multistart",
    "paper",
]
