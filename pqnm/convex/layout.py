"""Where a vector x holds cvxpy's variables: one after another, each row by row.

A complex variable has its real parts first, and then its imaginary ones.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from pqnm.support.arrays import Array


class Layout:
    def __init__(self, variables: Sequence[Any]) -> None:
        self.variables = list(variables)
        self._lengths = np.array([v.size * (1 + v.is_complex()) for v in variables])
        self._starts = np.cumsum(self._lengths) - self._lengths
        self.size = int(self._lengths.sum())

    def stack(self) -> Any:
        """x, as an expression in the variables."""
        parts = []
        for variable in self.variables:
            flat = variable if variable.ndim == 1 else cp.vec(variable, order="C")
            parts += [cp.real(flat), cp.imag(flat)] if variable.is_complex() else [flat]
        return parts[0] if len(parts) == 1 else cp.hstack(parts)

    def split(self, x: Array) -> dict[int, Array]:
        """For each variable's id, its value in its own shape."""
        values = {}
        for variable, start, length in zip(
            self.variables, self._starts, self._lengths, strict=True
        ):
            part = x[start : start + length]
            if length > variable.size:
                part = part[: variable.size] + 1j * part[variable.size :]
            values[variable.id] = part.reshape(variable.shape)
        return values

    def largest(self, x: Array) -> Array:
        """For each entry, the size of the largest one in its variable."""
        return np.repeat(np.maximum.reduceat(abs(x), self._starts), self._lengths)

    def labels(self) -> tuple[str, ...]:
        """Such as `output[1, 2]`, or `w[0].real`. A name that comes again gets a number."""
        labels = []
        uses: Counter[str] = Counter()
        for variable in self.variables:
            name = variable.name()
            uses[name] += 1
            if uses[name] > 1:
                name += f" ({uses[name]})"
            entries = [name + str(list(index) or "") for index in np.ndindex(variable.shape)]
            for part in (".real", ".imag") if variable.is_complex() else ("",):
                labels += [entry + part for entry in entries]
        return tuple(labels)

    def attributes(self) -> list[Any]:
        """The variables' attributes as constraints: signs, bounds, definiteness and structure."""
        constraints = []
        for variable in self.variables:
            constraints += variable.domain
            if variable.ndim >= 2 and variable.size > 1 and variable.is_hermitian():
                constraints.append(variable == _adjoint(variable))
            if variable.attributes["imag"]:
                constraints.append(cp.real(variable) == 0)
            if variable.attributes["diag"] or variable.attributes["sparsity"]:
                constraints.append(cp.multiply(_zeros(variable), variable) == 0)
        return constraints


def _adjoint(variable: Any) -> Any:
    turned = variable.T if variable.ndim == 2 else cp.swapaxes(variable, -1, -2)
    return cp.conj(turned) if variable.is_complex() else turned


def _zeros(variable: Any) -> Array:
    """1 where a diagonal or a sparse variable is always zero."""
    mask = np.ones(variable.shape)
    if variable.attributes["diag"]:
        return mask - np.eye(variable.shape[-1])
    mask[tuple(variable.sparse_idx)] = 0
    return mask
