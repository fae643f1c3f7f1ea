"""Step 5: how each method models curvature. A method is one class here."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pqnm import inputs
from pqnm._base.arrays import Array, apply, dots, norms
from pqnm._descent.oracle import Oracle, Points
from pqnm._descent.restriction import kinks_of, separable
from pqnm._direction.compact import Compact, CompactRoute
from pqnm._direction.model import Route
from pqnm._instance import Instance

FLAT_COSINE = 1e-8  # a cosine between s and y below this shows no curvature that B could keep
POWELL = 0.2  # the share of its curvature along s that B then keeps
LEAST_COSINE = 0.3  # limits how far below the probed curvature B⁰ starts


class Secant(NamedTuple):
    """What a step showed of each g_i, for k runs, m objectives and n variables.

    Attributes:
        s: the step, of shape (k, 1, n).
        y: the change of each gradient, (k, m, n).
        drop: g(x) − g(x + s), (k, m).
        G: the gradients at x, (k, m, n).
        noise: a bound on the rounding error of `drop`.
        unit: a typical change of each variable, (k, 1, n).
    """

    s: Array
    y: Array
    drop: Array
    G: Array
    noise: Array
    unit: Array


class Curvature:
    """B = 0, as in the proximal gradient method.

    Each class has its own layout of B, and only that class reads it. Here it is (k, m), for
    multiples of diag(1 / unit²).
    """

    dense = False  # it holds m matrices of n × n for each run
    exact = False  # they are the Hessians
    tracks = False  # B follows the problem's curvature, so ω need not stand in for it
    takes_B0 = False
    accelerated = False
    restarts = False  # the safeguard: a run that is stuck short of a solution takes a new B⁰

    def automatic(self) -> "Curvature":
        """The model that takes over under omega="auto" with a line search."""
        return self

    def holds_matrices(self, problem: Instance) -> bool:
        """Whether a run of this problem needs m matrices of n × n."""
        return self.dense

    def route(self, problem: Instance, route: Route) -> Route:
        """A route that can take this B, given the problem's usual one."""
        return route

    def start(self, oracle: Oracle, at: Points, unit: Array, size: Array, cosine: Array) -> Any:
        """B⁰, given the curvature along one probe s, and the cosine between s and y."""
        return np.zeros_like(size)

    def update(self, B: Any, secant: Secant, oracle: Oracle, to: Points) -> Any:
        return B

    def restarted(self, B: Any, first: Any) -> Any:
        """B once it has been set back to a new B⁰."""
        return first

    def in_units(self, B: Any, old: Array, new: Array) -> Any:
        """B for other units. A multiple of the identity errs on the small side, which mends."""
        return B * (new / old).min(axis=1, keepdims=True) ** 2

    def largest(self, B: Any, unit: Array) -> Array:
        """The largest diagonal entry of each B_i, for the variables in their units."""
        return np.asarray(B)

    def times(self, B: Any, d: Array, unit: Array) -> Array:
        """B_i d for each run and objective."""
        return np.asarray(B[..., None] * (d / unit**2)[:, None])

    def for_the_route(self, B: Any, unit: Array) -> Any:
        """B as `Models` takes it."""
        return B[..., None, None]


class Dense(Curvature):
    """B is (k, m, n, n), in the user's own units."""

    dense = tracks = True

    def in_units(self, B: Array, old: Array, new: Array) -> Array:
        return B

    def largest(self, B: Array, unit: Array) -> Array:
        return np.asarray((B.diagonal(0, 2, 3) * (unit * unit)[:, None]).max(axis=2))

    def times(self, B: Array, d: Array, unit: Array) -> Array:
        return apply(B, d[:, None])

    def for_the_route(self, B: Array, unit: Array) -> Array:
        return B if unit.shape[1] > 1 else B * unit[:, None, None] ** 2  # 1 × 1 is a multiple


class Gradient(Curvature):
    def automatic(self) -> Curvature:
        return Spectral()


class AcceleratedGradient(Curvature):
    accelerated = True


class Spectral(Curvature):
    """Barzilai and Borwein's multiple of the identity: a step size for each objective."""

    tracks = restarts = True

    def start(self, oracle: Oracle, at: Points, unit: Array, size: Array, cosine: Array) -> Array:
        return size

    def update(self, B: Array, secant: Secant, oracle: Oracle, to: Points) -> Array:
        scaled = secant.s / secant.unit
        along = np.abs(dots(secant.s, secant.y)) / dots(scaled, scaled)
        return np.where(np.isfinite(along), along, B)


class QuasiNewton(Dense):
    """A matrix B_i for each objective. A new update is one subclass, which gives `formula`.

    Pass an instance as `method`. The first B, ω, the line search and the stop come with it.

    Examples:
        >>> import numpy as np, pqnm, pqnm.methods
        >>> class DFP(pqnm.methods.QuasiNewton):
        ...     def formula(self, B, secant):
        ...         s, y = secant.s[..., None], secant.y[..., None]  # as columns
        ...         sy, yT = s.swapaxes(2, 3) @ y, y.swapaxes(2, 3)
        ...         V = np.eye(B.shape[-1]) - s @ yT / sy
        ...         return np.where(sy > 0, V.swapaxes(2, 3) @ B @ V + y @ yT / sy, B)
        >>> problem = pqnm.Problem([pqnm.Quadratic([[2, 1], [1, 3]], [-3, -4])])
        >>> pqnm.minimize(problem, [0, 0], DFP()).x.round(4)
        array([1., 1.])
    """

    takes_B0 = True

    def formula(self, B: Array, secant: Secant) -> Array:
        """The next matrices, symmetric and positive semidefinite. B is (k, m, n, n).

        It may work in place. A run that could not move has s = 0.
        """
        raise NotImplementedError

    def start(self, oracle: Oracle, at: Points, unit: Array, size: Array, cosine: Array) -> Array:
        size = _first_curvature(size, cosine)
        return (size[..., None] / unit[:, None] ** 2)[..., None] * np.eye(unit.shape[1])

    def update(self, B: Array, secant: Secant, oracle: Oracle, to: Points) -> Array:
        if np.shape(found := self.formula(B, secant)) != B.shape:
            raise ValueError(
                f"{type(self).__name__}.formula must return matrices of shape {B.shape}, "
                f"not {'None' if found is None else np.shape(found)}."
            )
        return found


class BFGS(QuasiNewton):
    restarts = True

    def formula(self, B: Array, secant: Secant) -> Array:
        """Equation (12): the rank-two update that satisfies B s = y."""
        s, y, Bs = _safeguarded(B, secant)
        return _combine(B, 1, -1 / dots(s, Bs), Bs, 1 / dots(s, y), y)


class SelfScalingBFGS(BFGS):
    def formula(self, B: Array, secant: Secant) -> Array:
        """Equation (13): B is first scaled to the curvature just seen."""
        s, y, Bs = _safeguarded(B, secant)
        scale = dots(s, y) / dots(s, Bs)
        return _combine(B, scale, -scale / dots(s, Bs), Bs, 1 / dots(s, y), y)


class HuangBFGS(BFGS):
    def formula(self, B: Array, secant: Secant) -> Array:
        """Equation (14): BFGS with y corrected by the function values."""
        s, y = secant.s, secant.y
        theta, sy = 6 * secant.drop + 3 * dots(2 * secant.G + y, s), dots(s, y)
        # On a quadratic θ is pure rounding error, which a tiny sᵀy would blow up.
        usable = (np.abs(theta) > 6 * secant.noise) & (sy > 0) & (sy + theta > 0)
        y = y + np.where(usable, theta / sy, 0)[..., None] * y
        return super().formula(B, secant._replace(y=y))


@dataclass
class Pairs(Compact):
    """The last p pairs (s, y), each scaled to length 1, in the rows of V. Slots are reused."""

    products: Array  # (k, p, len(V)): of each s with the rows of V, when it was stored
    ratio: Array  # (k, m, p): ‖y‖ / ‖s‖
    count: Array  # (k,): of the steps so far, the same for all runs
    largest: Array  # (k, m): see `Curvature.largest`


class LimitedBFGS(Curvature):
    """(12) applied to γ·I with only the last `memory` pairs (s, y): O(m·n) numbers.

    Until a pair is forgotten γ stays as in B⁰, so the steps are those of BFGS. From then on it
    is yᵀy / sᵀy for the latest pair.

    Args:
        memory: how many pairs to keep.

    Raises:
        ValueError: memory is not a whole number of at least 1.

    Examples:
        >>> import pqnm, pqnm.methods
        >>> problem = pqnm.Problem([pqnm.Quadratic([[2, 1], [1, 3]], [-3, -4])])
        >>> pqnm.minimize(problem, [0, 0], pqnm.methods.LimitedBFGS(memory=20)).x.round(4)
        array([1., 1.])
    """

    tracks = restarts = True

    def __init__(self, memory: int = 10) -> None:
        self.memory = inputs.whole("memory", memory, 1)

    def holds_matrices(self, problem: Instance) -> bool:
        return not separable(problem)

    def route(self, problem: Instance, route: Route) -> Route:
        plain = route.name == "compiled" and separable(problem)
        return CompactRoute(route, problem.region, kinks_of(problem) if plain else None)

    def start(self, oracle: Oracle, at: Points, unit: Array, size: Array, cosine: Array) -> Pairs:
        (k, m, n), p, gamma = at.G.shape, self.memory, _first_curvature(size, cosine)
        V, C = np.zeros((k, (m + 1) * p, n)), np.zeros((k, m, 2 * p, 2 * p))
        products, ratio = np.zeros((k, p, (m + 1) * p)), np.zeros((k, m, p))
        return Pairs(gamma, V, C, products, ratio, np.zeros(k, int), gamma)

    def update(self, B: Pairs, secant: Secant, oracle: Oracle, to: Points) -> Pairs:
        s, y, p = secant.s / secant.unit, secant.y * secant.unit, self.memory
        y = _powell(s, y, dots(s, y) <= FLAT_COSINE * norms(s) * norms(y), lambda: B.times(s[:, 0]))
        slot, lengths = B.count[0] % p, norms(np.concatenate([s, y], axis=1))
        usable = (lengths > 0) & (lengths < np.inf)  # a step too short to learn from is not
        B.V[:, slot::p] = np.concatenate([s, y], axis=1) / lengths[..., None]
        B.V[:, slot::p][~usable] = 0
        B.ratio[..., slot] = np.where(usable[:, :1] & usable[:, 1:], lengths[:, 1:], 0)
        B.ratio[..., slot] /= np.where(usable[:, :1], lengths[:, :1], 1)
        B.products[:, slot] = apply(B.V, B.V[:, slot])
        return self._rebuilt(replace(B, count=B.count + 1))

    def largest(self, B: Pairs, unit: Array) -> Array:
        return B.largest

    def times(self, B: Pairs, d: Array, unit: Array) -> Array:
        return B.times(d / unit) / unit[:, None]

    def for_the_route(self, B: Pairs, unit: Array) -> Pairs:
        return B

    def restarted(self, B: Pairs, first: Pairs) -> Pairs:
        return replace(first, count=B.count)

    def in_units(self, B: Pairs, old: Array, new: Array) -> Pairs:
        change, p = (new / old)[:, None], self.memory
        V = np.concatenate([B.V[:, :p] / change, B.V[:, p:] * change], axis=1)
        lengths = np.where(V.any(axis=2), norms(V), 1)
        V /= lengths[..., None]
        ratio = B.ratio * lengths[:, p:].reshape(B.ratio.shape) / lengths[:, None, :p]
        gamma = np.where(ratio.any(axis=2), ratio.max(axis=2), super().in_units(B.gamma, old, new))
        products = V[:, :p] @ V.swapaxes(1, 2)
        return self._rebuilt(replace(B, gamma=gamma, V=V, products=products, ratio=ratio))

    def _rebuilt(self, B: Pairs) -> Pairs:
        """γ and C from the pairs: (12), oldest pair first, on the coefficients of V's rows."""
        p, count, gamma, C = self.memory, int(B.count[0]), B.gamma, np.zeros_like(B.C)
        products = B.products[:, :, B.rows]
        if count > p:
            last = (count - 1) % p
            seen = B.ratio[..., last] / products[:, last, :, p + last]
            gamma = np.where((seen > 0) & (seen < np.inf), seen, gamma)
        for slot in np.arange(max(count - p, 0), count) % p:
            Vs = products[:, slot]
            Bs = apply(C, Vs)
            Bs[..., slot] += gamma
            down, up = 1 / dots(Bs, Vs), B.ratio[..., slot] / Vs[..., p + slot]
            usable = (down > 0) & (up > 0) & (down + up < np.inf)
            C -= np.where(usable, down, 0)[..., None, None] * Bs[..., None] * Bs[..., None, :]
            C[..., p + slot, p + slot] += np.where(usable, up, 0)
        largest = gamma
        if count <= p:  # as for BFGS; later it would cost more than the rest of the step
            own = (B.V[:, rows] for rows in B.rows)
            diagonals = [(C[:, i] @ V * V).sum(axis=1).max(axis=1) for i, V in enumerate(own)]
            largest = gamma + np.transpose(diagonals)
        return replace(B, gamma=gamma, C=C, largest=largest)


class Newton(Dense):
    exact = True

    def start(self, oracle: Oracle, at: Points, unit: Array, size: Array, cosine: Array) -> Array:
        return oracle.hessians(at, unit)

    def update(self, B: Array, secant: Secant, oracle: Oracle, to: Points) -> Array:
        held = oracle.problem.on_a_bound(to.x) & (secant.s[:, 0] == 0)
        return oracle.hessians(to, secant.unit[:, 0], held)


METHODS: dict[str, Curvature] = {
    "pgm": Gradient(),
    "bfgs": BFGS(),
    "ss-bfgs": SelfScalingBFGS(),
    "h-bfgs": HuangBFGS(),
    "l-bfgs": LimitedBFGS(),
    "newton": Newton(),
    "apg": AcceleratedGradient(),
}


def _first_curvature(size: Array, cosine: Array) -> Array:
    """The updates mend a B that is too small much faster than one that is too large.

    So the more the curvature varies with direction, the lower they start.
    """
    return size * np.maximum(cosine, LEAST_COSINE) ** 3


def _safeguarded(B: Array, secant: Secant) -> tuple[Array, Array, Array]:
    """s, a y that keeps B positive definite, and Bs."""
    s, y, Bs = secant.s, secant.y, apply(B, secant.s)
    flat = dots(s, y) <= FLAT_COSINE * norms(s / secant.unit) * norms(y * secant.unit)
    return s, _powell(s, y, flat, lambda: Bs), Bs


def _powell(s: Array, y: Array, flat: Array, product: Callable[[], Array]) -> Array:
    """Where sᵀy is not positive, Powell's damping moves y toward Bs, which `product` gives."""
    if not flat.any():
        return y
    Bs = product()
    sBs = dots(s, Bs)
    share = np.minimum((1 - POWELL) * sBs / np.abs(sBs - dots(s, y)), 1)[..., None]
    return np.where(flat[..., None], share * y + (1 - share) * Bs, y)


def _combine(B: Array, c: Array | float, a: Array, u: Array, b: Array, v: Array) -> Array:
    """B <- c·B + a·uuᵀ + b·vvᵀ. A step too short to learn from leaves B alone."""
    from pqnm._direction.kernel.update import rank_two  # loads numba

    rank_two(B, c * np.ones_like(a), a, u, b, v)
    return B
