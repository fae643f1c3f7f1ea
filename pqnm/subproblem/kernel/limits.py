"""The kernel's tolerances. Lengths are shares of a typical change, in each row's own unit."""

from pqnm.support.arrays import EPS

# A few operations leave this much relative error.
FEW_OPERATIONS = 4 * EPS
# A short sum leaves this much.
SHORT_SUM = 16 * EPS
# A small linear solve leaves this much.
SMALL_SOLVE = 1e-14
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
# The duality gap that is asked for, over |φ|.
GAP = 1e-12
# The one that is accepted once λ can resolve no more.
LAST_GAP = 1e-6
# The search along a step in λ ends where this share of φ's slope is left.
SLOPE_LEFT = 0.2
# Keeps a pivot of exactly zero from being divided by.
TINY = 1e-300
