"""The subproblem (8) for limited-memory matrices, in O(n) memory and time.

With e = d / unit, each B_i is γ_i·I + VᵀC_i·V, and V has a few rows. Given the multipliers and
u = Ve, (8) is one proximal gradient step, whose result shows a *face*: which variables and rows
rest on a kink or a bound. On a face, (8) has no more variables than V has rows, plus m, and the
kernel solves it for new multipliers and a new u. The two alternate until the face stays the same.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np

from pqnm._base.arrays import Array, Batch, joined, norms
from pqnm._base.quality import EXACT, INEXACT
from pqnm._base.tolerances import EPS, ROUNDING
from pqnm._direction.model import Models, Route, Steps
from pqnm._direction.routes import choose_route
from pqnm._forms.region import Region
from pqnm._forms.rows import Kinks

FULL_UP_TO = 100  # variables: so few are solved faster with B written out
FACES = 40  # the most that one subproblem visits; nearly all need fewer than five
SETTLED = 1e-5  # of the step and of θ: what a few variables that still change sides may alter
ON_A_ROW = 1e-11  # of a row's terms: the kernel leaves a row that binds closer than this


@dataclass
class Compact(Batch):
    """B_i = γ_i·I + V_iᵀ·C_i·V_i for the variables x / unit, where V_i is V[rows[i]]."""

    gamma: Array  # (k, m)
    V: Array  # (k, (m + 1)·p, n): p steps, then each objective's p changes of gradient
    C: Array  # (k, m, 2p, 2p)

    @property
    def rows(self) -> Array:
        m, p = self.C.shape[1], self.C.shape[2] // 2
        return np.array([[*range(p), *range(p * i, p * i + p)] for i in range(1, m + 1)])

    def coefficients(self, u: Array) -> Array:
        """a_i with B_i·e = γ_i·e + Vᵀa_i, where u = Ve: (k, m, len(u)) from (k, len(u))."""
        rows, a = self.rows, np.zeros((*self.gamma.shape, u.shape[1]))
        a[:, np.arange(len(rows))[:, None], rows] = (self.C @ u[:, rows, None])[..., 0]
        return a

    def times(self, e: Array) -> Array:
        """B_i·e for each run and objective."""
        a = self.coefficients((self.V @ e[..., None])[..., 0])
        return np.asarray(self.gamma[..., None] * e[:, None] + a @ self.V)

    def on(self, W: Array) -> Array:
        """The matrices written out, with W in place of V."""
        own = W[:, self.rows]
        low_rank = own.swapaxes(2, 3) @ self.C @ own
        identity = self.gamma[..., None, None] * np.eye(W.shape[2])
        return np.asarray(identity + (low_rank + low_rank.swapaxes(2, 3)) / 2)


class CompactRoute:
    """Takes a `Compact` B, and leaves any other to the route that it wraps.

    `kinks` are the terms h_i, if each is a sum over the variables and the region has no curved
    part. Otherwise they are None, and B is written out.
    """

    def __init__(self, route: Route, region: Region, kinks: Sequence[Kinks | None] | None) -> None:
        self.route, self.region = route, region
        self.name, self.augmentation, self.coarse = route.name, route.augmentation, route.coarse
        small = region.n <= FULL_UP_TO
        self.pieces = None if kinks is None or small else _Pieces.of(kinks, region.n)
        self._reduced: Route | None = None

    def solve(self, models: Models) -> Steps:
        if not isinstance(B := models.B, Compact):
            return self.route.solve(models)
        if self.pieces is None:
            unit = models.unit[:, None]
            area = 1 if unit.shape[2] == 1 else unit[..., None] * unit[:, :, None]
            return self.route.solve(replace(models, B=B.on(B.V) / area))
        if self._reduced is None:
            size, m = B.V.shape[1] + B.gamma.shape[1], B.gamma.shape[1]
            self._reduced = choose_route(Region("", [], size), [None] * m, "compiled")
        each = (models[np.array([k])] for k in range(len(models)))
        parts = self.pieces, self.region, self.route
        return joined([_Subproblem(one, *parts).solve(self._reduced) for one in each])


class _Pieces(NamedTuple):
    """Each h_i as its slopes far to the left, and their jumps at knots in rising order."""

    left: Array  # (m, n)
    knots: Array  # (q, n); infinite where no slope jumps
    jumps: Array  # (q, m, n)

    @classmethod
    def of(cls, kinks: Sequence[Kinks | None], n: int) -> "_Pieces":
        left, found = np.zeros((len(kinks), n)), dict[bytes, Array]()
        for i, term in enumerate(kinks):
            if term is not None:
                left[i] = term.left
                found.setdefault(term.center.tobytes(), 0 * left)[i] = term.right - term.left
        jumps = np.reshape(list(found.values()), (-1, *left.shape))
        knots = np.where(jumps.any(axis=1), np.frombuffer(b"".join(found)).reshape(-1, n), np.inf)
        order = knots.argsort(axis=0)
        return cls(left, np.sort(knots, axis=0), np.take_along_axis(jumps, order[:, None], 0))


class _Face(NamedTuple):
    d: Array
    piece: Array  # how many knots lie to the left of each variable, or −1 if it rests
    binding: Array  # which rows of K are on a bound
    u: Array  # Ve
    dh: Array
    terms: Array  # those under the max
    mixture: Array  # along the face, e is this combination of the rows of V and the slopes


class _Subproblem:
    def __init__(self, one: Models, pieces: _Pieces, region: Region, route: Route) -> None:
        B = cast(Compact, one.B)
        self.one, self.B, self.pieces, self.region, self.route = one, B, pieces, region, route
        self.x, self.unit, self.mix, n = one.x[0], one.unit[0], one.mix[0], region.n
        self.V, self.gamma, self.omega = B.V[0], B.gamma[0], one.omega[0]
        self.slopes, self.rounding = one.G[0] + pieces.left, 4 * EPS * np.abs(self.x)
        self.ahead = pieces.knots - self.x  # the d that reaches each knot
        self.ahead[np.abs(self.ahead) <= self.rounding] = 0
        self.room = np.array([region.lower[:n], region.upper[:n]]) - self.x

    def solve(self, reduced: Route) -> Steps:
        """If the faces do not settle, the step is for the plainer model B_i = γ_i·I."""
        lam, u = self.one.lam[0], np.zeros(len(self.V))
        face = self._face(0 * self.x, np.zeros(len(u) + len(self.gamma)))
        fewest, stride = np.inf, 1.0
        for _ in range(FACES):
            best = self._best_on(face, lam, reduced)
            lam, u = lam + stride * (best[0] - lam), u + stride * (best[1] - u)
            if (new := self._proximal(lam, u)) is None:
                break
            count = int(np.sum(new.piece != face.piece) + np.sum(new.binding != face.binding))
            if (count == 0 and stride == 1) or self._settled(new, lam, u):
                return self._steps(new, lam)
            # Full strides can go in circles, so they shorten while the changes do not fall.
            stride = 1.0 if count < fewest or count == 0 else max(stride / 2, 0.1)
            face, fewest = new, min(fewest, count or np.inf)
        return self.route.solve(replace(self.one, B=self.B.gamma[..., None, None]))

    def _proximal(self, lam: Array, u: Array) -> _Face | None:
        """The minimiser for these multipliers, if Ve were u."""
        w = lam @ self.mix
        a, c = w @ self.B.coefficients(u[None])[0], w @ self.gamma + self.omega
        slope = a @ self.V / self.unit
        if len(self.region.K):
            G = np.zeros_like(self.one.G)
            G[0, w.argmax()] = (w @ self.one.G[0] + slope) / w.max()
            one, B = np.ones((1, 1)), self.gamma[None, :, None, None]
            plain = replace(self.one, G=G, B=B, mix=w[None, None], offset=0 * one, lam=one)
            if (steps := self.route.solve(plain)).quality[0] >= INEXACT:
                return None
            d = steps.d[0]
        else:
            reach = self.unit**2 / c
            d = -(w @ self.slopes + slope) * reach
            for ahead, jump in zip(self.ahead, self.pieces.jumps, strict=True):
                d = np.minimum(d, np.maximum(ahead, d - w @ jump * reach))
            d = d.clip(*self.room) if self.region.has_bounds else d
        return self._face(d, -np.append(a, w) / c) if np.isfinite(d).all() else None

    def _face(self, d: Array, mixture: Array) -> _Face:
        region, e, dh = self.region, d / self.unit, self.pieces.left @ d
        piece, rests = np.zeros(len(d), dtype=np.int16), np.zeros(len(d), dtype=bool)
        for ahead, jump in zip(self.ahead, self.pieces.jumps, strict=True):
            piece += d > ahead
            dh += jump @ np.maximum(d - np.maximum(ahead, 0), np.minimum(ahead, 0))
        for ahead in (*self.ahead, *self.room) if region.has_bounds else self.ahead:
            rests |= np.abs(d - ahead) <= self.rounding
        piece[rests] = -1
        ends = np.array([region.lower[region.n :], region.upper[region.n :]])
        binding = np.zeros(0, dtype=bool)
        if len(region.K):
            near = ON_A_ROW * np.abs(region.K) @ (np.abs(self.x) + np.abs(d))
            binding = (np.abs(region.K @ (self.x + d) - ends) <= near).any(axis=0)
        u = self.V @ e
        quadratic = self.gamma * (e @ e) + self.B.coefficients(u[None])[0] @ u
        model = self.one.G[0] @ d + dh + quadratic / 2
        return _Face(d, piece, binding, u, dh, self.one.offset[0] + self.mix @ model, mixture)

    def _gram(self, face: _Face) -> Array:
        """The inner products of V, the slopes on this face and K, over the free variables."""
        slopes = self.slopes + sum((face.piece > q) * up for q, up in enumerate(self.pieces.jumps))
        T = np.vstack([self.V, slopes * self.unit, self.region.K * self.unit])
        T *= face.piece >= 0
        return np.asarray(T @ T.T)

    def _best_on(self, face: _Face, lam: Array, reduced: Route) -> tuple[Array, Array]:
        """The multipliers and u that would be best if the face went on for ever."""
        r, size, gram = len(self.V), len(face.mixture), self._gram(face)
        length = np.sqrt(np.maximum(gram.diagonal(), 0))
        length[length == 0] = 1
        cosines, rows = gram / length / length[:, None], size + np.flatnonzero(face.binding)
        along, across = cosines[:size, :size], cosines[:size, rows]
        if len(rows):
            inverse = np.linalg.pinv(cosines[np.ix_(rows, rows)], ROUNDING, hermitian=True)
            along = along - across @ inverse @ across.T
        # R holds the rows of V and the slopes, in an orthonormal basis of their span in the face.
        values, vectors = np.linalg.eigh(along)
        R = length[:size, None] * vectors * np.sqrt(np.maximum(values, 0))
        z = face.mixture @ R
        fixed = face.u - R[:r] @ z
        G, B = R[r:] + self.B.coefficients(fixed[None])[0] @ R[:r], self.B.on(R[None, :r])
        offset = face.terms - self.mix @ ((G + B[0] @ z / 2) @ z)
        zero = np.zeros((1, size))
        small = replace(self.one, x=zero, G=G[None], B=B, unit=zero + 1, lam=lam[None])
        steps = reduced.solve(replace(small, offset=offset[None] - offset.max()))
        return steps.lam[0], fixed + R[:r] @ steps.d[0]

    def _settled(self, face: _Face, lam: Array, u: Array) -> bool:
        """Whether the terms that have a multiplier are all at the top, and u is still Ve."""
        top, length = face.terms.max(), norms(face.d / self.unit)
        level = top - lam @ face.terms <= SETTLED * -top
        return bool(level and np.abs(face.u - u).max() <= SETTLED * length)

    def _steps(self, face: _Face, lam: Array) -> Steps:
        e, theta = face.d / self.unit, face.terms.max()
        theta_bound = min(theta, -self.omega * (e @ e))  # Lemma 7
        return Steps.single(face.d, theta, face.dh, lam, EXACT, theta - theta_bound, theta_bound)
