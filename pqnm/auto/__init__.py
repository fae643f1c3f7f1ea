"""omega="auto": rescale the problem, run the paper's loop on it, ask the judge, and repeat.

Begin with `rounds.py`. None of this is in the paper.
"""
