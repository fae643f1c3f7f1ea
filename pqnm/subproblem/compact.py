"""The subproblem (8) for limited-memory matrices, in O(n) memory and time.

Each B_i is γ_i·I + VᵀC_iV, and V has a few rows (Byrd, Nocedal and Schnabel 1994). Given the
multipliers and u = Vd, (8) is one proximal gradient step. That shows a *face*: which variables and
rows rest on a kink or a bound. On a face, (8) has only a few variables, and gives new multipliers
and a new u. The two alternate until the face stays the same.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pqnm.subproblem.question import Step, Subproblem
from pqnm.support.arrays import ROUNDING, Array

if TYPE_CHECKING:
    from pqnm.subproblem.kernel.route import CompiledRoute

FACES = 40  # the most that one subproblem visits; nearly all need fewer than five
SETTLED = 1e-5  # of the step and of θ: what a few variables that still change sides may alter
LEAST_STRIDE = 0.1
TINY = np.finfo(float).tiny


class Compact(NamedTuple):
    """For each step, V has m + 1 rows of length 1: s, and then each objective's y."""

    gamma: Array  # (m,)
    V: Array  # (r, n)
    C: Array  # (m, r, r)
    lengths: Array = np.zeros(0)  # that the rows of V had

    @classmethod
    def multiples_of_the_identity(cls, gamma: Array, n: int) -> "Compact":
        return cls(gamma, np.zeros((0, n)), np.zeros((len(gamma), 0, 0)))

    @property
    def n_pairs(self) -> int:
        return len(self.V) // (len(self.gamma) + 1)

    def with_pair(self, s: Array, Y: Array, gamma: Array, memory: int) -> "Compact":
        """(12) on γ·I for each of the last pairs, oldest first. A y of 0 is passed over."""
        stride = len(gamma) + 1
        forgotten = stride * (self.n_pairs == memory)
        new = np.vstack([s, Y])
        lengths = np.append(self.lengths[forgotten:], np.linalg.norm(new, axis=1))
        V = np.vstack([self.V[forgotten:], new / np.maximum(lengths[-stride:, None], TINY)])

        C = np.zeros((len(gamma), len(V), len(V)))
        for k, Vs in zip(range(0, len(V), stride), V[::stride] @ V.T, strict=True):
            for i, own in enumerate(C):
                Bs = own @ Vs  # as a mixture of the rows of V
                Bs[k] += gamma[i]
                y = k + 1 + i
                if Bs @ Vs > 0 and Vs[y] > 0:
                    own -= np.outer(Bs, Bs) / (Bs @ Vs)
                    own[y, y] += lengths[y] / lengths[k] / Vs[y]
        return Compact(gamma, V, C, lengths)

    def times(self, d: Array) -> Array:
        """B_i·d for each objective."""
        return np.asarray(np.outer(self.gamma, d) + self.C @ (self.V @ d) @ self.V)

    def written_out(self) -> Array:
        low_rank = self.V.T @ self.C @ self.V
        identity = np.eye(self.V.shape[1])
        return np.asarray(self.gamma[:, None, None] * identity + (low_rank + low_rank.mT) / 2)


class Face(NamedTuple):
    d: Array
    dh: Array
    terms: Array  # those under the max in (8)
    piece: Array  # of each row of the kernel's table
    is_pinned: Array


def solve_compact(route: "CompiledRoute", subproblem: Subproblem) -> Step | None:
    """If the faces do not settle, the step is for the plainer model B_i = γ_i·I."""
    B: Compact = subproblem.B
    multipliers = subproblem.guess
    u = np.zeros(len(B.V))
    face = _proximal_step(route, subproblem, 0 * multipliers, u)  # with no weights, it stays at x
    fewest_changes = np.inf
    stride = 1.0
    for _ in range(FACES if face else 0):
        assert face is not None
        best_multipliers, best_u = _best_on(face, route, subproblem, multipliers)
        multipliers = multipliers + stride * (best_multipliers - multipliers)
        u = u + stride * (best_u - u)
        new = _proximal_step(route, subproblem, multipliers, u)
        if new is None:
            break
        changes = int(np.sum((new.piece != face.piece) | (new.is_pinned != face.is_pinned)))
        if (changes == 0 and stride == 1) or _is_settled(new, B, multipliers, u):
            theta = new.terms.max()
            bound = min(theta, -subproblem.omega * float(new.d @ new.d))  # Lemma 7
            return Step(new.d, bound, theta - bound, -theta, new.dh, multipliers, True)
        # Full strides can go in circles, so they shorten while the changes do not fall.
        stride = 1.0 if changes < fewest_changes or not changes else max(stride / 2, LEAST_STRIDE)
        fewest_changes = min(fewest_changes, changes or np.inf)
        face = new
    return route.solve(subproblem._replace(B=B.gamma[:, None, None]))


def _proximal_step(
    route: "CompiledRoute", subproblem: Subproblem, multipliers: Array, u: Array
) -> Face | None:
    """The minimiser for these multipliers, if Vd were u."""
    B: Compact = subproblem.B
    weighted_sum = subproblem._replace(
        G=subproblem.G + B.C @ u @ B.V,
        B=B.gamma[:, None, None],
        mix=(multipliers @ subproblem.mix)[None],
        offset=np.zeros(1),
        guess=np.ones(1),
    )
    step, work = route.solve_and_show(weighted_sum)
    if step is None:
        return None
    models = (subproblem.G + B.times(step.d) / 2) @ step.d + step.dh
    terms = subproblem.offset + subproblem.mix @ models
    return Face(step.d, step.dh, terms, work.piece.copy(), work.pinned.copy())


def _best_on(
    face: Face, route: "CompiledRoute", subproblem: Subproblem, guess: Array
) -> tuple[Array, Array]:
    """The multipliers and the u that would be best if the face went on for ever."""
    from pqnm.subproblem.kernel.route import CompiledRoute
    from pqnm.subproblem.kernel.table import empty_table

    B: Compact = subproblem.B
    mix = subproblem.mix
    n = len(face.d)
    slopes_of_h = route.table.slopes[np.arange(n), face.piece[:n]].T
    gradients = mix @ (subproblem.G + slopes_of_h + B.times(face.d)) + subproblem.omega * face.d
    binding = route.table.K[face.is_pinned[n:]]
    coordinates = _coordinates(np.vstack([B.V, gradients]), binding, ~face.is_pinned[:n])
    V, gradients = np.split(coordinates, [len(B.V)])

    size = V.shape[1]
    of_terms = Compact(mix @ B.gamma + subproblem.omega, V, np.tensordot(mix, B.C, 1))
    small = subproblem._replace(
        x=np.zeros(size),
        G=gradients,
        B=of_terms.written_out(),
        omega=0.0,
        mix=np.eye(len(mix)),
        offset=face.terms - face.terms.max(),
        guess=guess,
    )
    step = CompiledRoute(empty_table(size, len(mix))).solve(small)
    u = B.V @ face.d
    return (guess, u) if step is None else (step.multipliers, u + V @ step.d)


def _coordinates(vectors: Array, binding: Array, is_free: Array) -> Array:
    """The vectors' parts along a face, in an orthonormal basis of their span there."""
    rows = np.vstack([vectors, binding])
    rows *= is_free
    lengths = np.sqrt(np.vecdot(rows, rows))
    lengths[lengths == 0] = 1
    cosines = rows @ rows.T / np.outer(lengths, lengths)

    k = len(vectors)
    across = cosines[:k, k:]
    along = cosines[:k, :k]
    if len(binding):
        along = (
            along - across @ np.linalg.pinv(cosines[k:, k:], ROUNDING, hermitian=True) @ across.T
        )
    values, axes = np.linalg.eigh(along)
    return np.asarray(lengths[:k, None] * axes * np.sqrt(np.maximum(values, 0)))


def _is_settled(face: Face, B: Compact, multipliers: Array, u: Array) -> bool:
    """Whether the terms that have a multiplier are all at the top, and u is still Vd."""
    top = face.terms.max()
    are_level = top - multipliers @ face.terms <= SETTLED * -top
    has_kept_u = abs(B.V @ face.d - u).max(initial=0) <= SETTLED * np.linalg.norm(face.d)
    return bool(are_level and has_kept_u)
