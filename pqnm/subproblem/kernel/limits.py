"""The kernel's tolerances. Lengths are shares of a typical change, in each row's own unit."""

from pqnm.support.arrays import EPS

# A few operations leave this much relative error; a short sum, or a small solve, leaves more.
FEW_OPERATIONS, SHORT_SUM, SMALL_SOLVE = 4 * EPS, 16 * EPS, 1e-14
# Steps let a pinned row drift this far off its knot. Mending less would drown θ near the end.
DRIFT = 1e-12
# No length is assumed that allows more drift than this: any step would then pass for zero.
MOST_DRIFT = 1e-6
# A typical change is taken to be the size of x, but at least this share of the caller's length.
LEAST_LENGTH = 0.01
# A row whose free entries are this small is fixed by the pinned variables alone.
NEGLIGIBLE = 1e-13
# A row depends on others if this share of it is left once they are projected out.
DEPENDENT = 1e-10
# A pivot below this share of its diagonal entry is rounding error.
LEAST_PIVOT = 1e-15
# The duality gap that is asked for, and the one accepted once λ can resolve no more, over |φ|.
GAP, LAST_GAP = 1e-12, 1e-6
# The search along a step in λ ends where this share of φ's slope is left.
SLOPE_LEFT = 0.2
# Keeps a pivot of exactly zero from being divided by.
TINY = 1e-300
