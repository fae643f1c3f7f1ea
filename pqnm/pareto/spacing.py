"""Two objectives: where along a chain of known points the wanted ones lie, at even distances."""

from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np

from pqnm.convex.question import Answer
from pqnm.pareto.log import SAME
from pqnm.support.arrays import Array

UNEVEN = 0.35  # of the mean gap: by so much one gap may differ from it
HALF_UP = 0.01  # so that rounding errors do not decide where the middle of a symmetric front goes


class Chain(Protocol):
    points: list[Answer]  # from end to end
    age: Array  # the order in which they were found
    arc: Array  # the distance along them


def marks_by_link(chain: Chain, marks: Array) -> Iterator[tuple[int, Array]]:
    """Each link that has marks, with their shares of its length."""
    links = np.searchsorted(chain.arc, marks).clip(1, len(chain.arc) - 1) - 1
    shares = (marks - chain.arc[links]) / np.diff(chain.arc)[links]
    used, starts = np.unique(links, return_index=True)
    yield from zip(used.tolist(), np.split(shares, starts[1:]), strict=False)


def plan(
    chain: Chain, fixed: Sequence[Answer], n_points: int, reuses: bool
) -> tuple[list[int], Array]:
    """The known points that serve, and the distances at which the others are wanted."""
    must_stay = set(fixed)
    places = [k for k, point in enumerate(chain.points) if point in must_stay]
    places = sorted([*dict.fromkeys([*places, 0, len(chain.points) - 1])][:n_points])
    lengths = np.diff(chain.arc[places])
    counts = _shared_out(lengths, n_points - 1)
    chosen = list(places)
    marks = [np.zeros(0)]
    stretches = list(zip(places[:-1], places[1:], counts, lengths / counts, strict=True))
    while stretches:
        first, last, count, gap = stretches.pop()
        split = _reusable(chain, first, last, count, gap) if reuses else None
        if split is None:
            marks.append(np.linspace(chain.arc[first], chain.arc[last], count + 1)[1:-1])
        else:
            k, before = split
            chosen.append(k)
            stretches += [(first, k, before, gap), (k, last, count - before, gap)]
    wanted = np.sort(np.concatenate(marks))
    nearest = np.interp(wanted, chain.arc, np.arange(len(chain.arc))).round().astype(int)
    is_known = abs(chain.arc[nearest] - wanted) <= 10 * SAME
    return sorted({*chosen, *nearest[is_known].tolist()}), wanted[~is_known]


def _shared_out(lengths: Array, n_gaps: int) -> Array:
    """The number of gaps in each stretch, at least one, so that the longest gap is least."""
    spare = max(n_gaps - len(lengths), 0)
    counts = np.maximum(np.floor(spare * lengths / (lengths.sum() or 1)), 1).astype(int)
    for _ in range(n_gaps - counts.sum() if len(lengths) else 0):
        counts[np.argmax(lengths / counts)] += 1
    return counts


def _reusable(
    chain: Chain, first: int, last: int, count: int, gap: float
) -> tuple[int, int] | None:
    """The oldest point in a stretch that leaves room for even gaps, and how many lie before it.

    A long part must be the more even, so that its own parts can still be.
    """
    if count < 2 or last - first < 2:
        return None
    inner = np.arange(first + 1, last)
    lengths = abs(chain.arc[inner] - chain.arc[[[first], [last]]])
    before = np.round(count * lengths[0] / lengths.sum(axis=0) + HALF_UP).clip(1, count - 1)
    counts = np.array([before, count - before])
    fits = np.all(abs(lengths / counts / gap - 1) <= UNEVEN / np.sqrt(counts), axis=0)
    if not fits.any():
        return None
    oldest = np.flatnonzero(fits)[chain.age[inner[fits]].argmin()]
    return int(inner[oldest]), int(before[oldest])
