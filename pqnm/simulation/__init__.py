"""Fronts and points of functions that are dear to call, perhaps noisy, and not known to be convex.

`ledger.py` keeps every call. `local.py` answers a question by SLSQP from a given start, and
`search.py` chooses the questions and the starts, from the best points in `archive.py`. Where a run
has ended, `narrowing.py` checks that the box was not too coarse a measure.
"""
