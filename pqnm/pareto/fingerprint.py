"""A hash of all of a problem's data, by which a front is known to be of that problem."""

import hashlib
import numbers
from typing import Any

import numpy as np
from scipy import sparse

from pqnm.model.inputs import Part, data_names
from pqnm.model.instance import Instance


def fingerprint(problem: Instance) -> str:
    """A Python function counts only as being one: its values must be compared instead."""
    parts = [problem.n, *problem.smooth, *problem.nonsmooth, *problem.sets]
    return _Hasher(problem.n).digest(parts).hex()


class _Hasher:
    def __init__(self, n: int) -> None:
        self._n = n
        self._trees: dict[int, bytes] = {}
        self._n_variables = 0

    def digest(self, item: Any) -> bytes:
        if isinstance(item, list | tuple):
            return _hashed(*map(self.digest, item))
        if isinstance(item, Part):
            kind: type = type(item)
            data = [getattr(item, name, None) for name in sorted(data_names(kind))]
            return self.digest([kind.__name__, data, item.inner, item.trees(self._n)])
        if sparse.issparse(item):
            rows = sparse.csr_array(item).sorted_indices()
            return self.digest([rows.indptr, rows.indices, rows.data])
        if isinstance(item, np.ndarray | np.number | int | float):
            entries = np.asarray(item)
            return _hashed(repr(entries.shape).encode(), (entries + 0.0).tobytes())
        if type(item).__module__.startswith("cvxpy") and hasattr(item, "args"):
            return self._tree(item)
        is_plain = isinstance(item, numbers.Number | str | slice | None)
        return _hashed(repr(item).encode() if is_plain else b"")

    def _tree(self, node: Any) -> bytes:
        """Variables count by the order in which they are met, and not by their names or ids."""
        import cvxpy as cp

        from pqnm.convex.trees import children

        if id(node) not in self._trees:
            if isinstance(node, cp.Variable):
                self._n_variables += 1
                data = [self._n_variables, node.shape, sorted(node.attributes.items())]
            elif isinstance(node, cp.Constant):
                data = [node.value]
            elif isinstance(node, cp.Constraint):
                data = node.get_data()[:-1]  # the last is its id
            else:
                data = node.get_data()
            self._trees[id(node)] = self.digest([type(node).__name__, data, children(node)])
        return self._trees[id(node)]


def _hashed(*parts: bytes) -> bytes:
    return hashlib.sha256(b"|".join(parts)).digest()
