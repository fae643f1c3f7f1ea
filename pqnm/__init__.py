"""Proximal quasi-Newton methods for multiobjective optimisation (arXiv 2108.00125).

Numbers in brackets, such as (8), are the equations of that paper by Peng and Ren. Its algorithms
are in `algorithm.py` and `methods.py`: begin reading there.
"""

import importlib
from types import ModuleType

from pqnm import methods, paper
from pqnm import migration as migration
from pqnm import stored as stored
from pqnm.model.front import Front
from pqnm.model.function import Smooth
from pqnm.model.nonsmooth import L1, Convex, CVaR, NonsmoothTerm, Norm, WorstCase
from pqnm.model.problem import Problem
from pqnm.model.result import Direction, History, Result
from pqnm.model.sets import Box, ConvexSet, Ellipsoid, Polyhedron, Set, Simplex
from pqnm.model.smooth import LeastSquares, Linear, Logistic, Quadratic
from pqnm.model.terms import Maximize, SmoothTerm
from pqnm.pareto.interruption import interrupted_front
from pqnm.pareto.point import pareto_point
from pqnm.pareto.whole import pareto_front
from pqnm.solve import direction, minimize, multistart

__all__ = [
    "L1",
    "Box",
    "CVaR",
    "Convex",
    "ConvexSet",
    "Direction",
    "Ellipsoid",
    "Front",
    "History",
    "LeastSquares",
    "Linear",
    "Logistic",
    "Maximize",
    "NonsmoothTerm",
    "Norm",
    "Polyhedron",
    "Problem",
    "Quadratic",
    "Result",
    "Set",
    "Simplex",
    "Smooth",
    "SmoothTerm",
    "WorstCase",
    "direction",
    "interrupted_front",
    "methods",
    "minimize",
    "multistart",
    "paper",
    "pareto_front",
    "pareto_point",
]


def __getattr__(name: str) -> ModuleType:
    """These load on first use: `problems` is built on this package, and `reference` needs cvxpy."""
    if name in ("problems", "reference"):
        return importlib.import_module(f"pqnm.{name}")
    raise AttributeError(f"module 'pqnm' has no attribute {name!r}")
