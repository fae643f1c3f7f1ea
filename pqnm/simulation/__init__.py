"""Fronts and points of functions that are dear to call, perhaps noisy, and not known to be convex.

`ledger.py` keeps every call. `local.py` answers a question by SLSQP from a given start, and
`search.py` chooses the questions and the starts, from the best points in `archive.py`. Where a run
has ended, `narrowing.py` and `bending.py` check that the sizes in `units.py` were not too coarse.
"""
