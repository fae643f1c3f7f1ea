"""How well a subproblem was solved."""

# WEIGHTED: d is exact for weights that may not be the best. If it is small, x is nearly stationary
# for them. Its θ shows nothing of what is left to gain.
EXACT, WEIGHTED, INEXACT, FAILED = range(4)
