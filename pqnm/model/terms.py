"""What every term is, and how terms add, scale and bound. Methods take one point in each row."""

import numbers
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NoReturn, Self

import numpy as np

from pqnm.model import inputs, latex
from pqnm.model.frames import Labels
from pqnm.model.inputs import Part, Variables
from pqnm.model.sets import Box, Set, Sublevel
from pqnm.support import differences
from pqnm.support.arrays import Array


class Term(Part):
    """A function of x. Terms add, scale by c ≥ 0, and make a feasible set under a bound.

    A number or a `Linear` may also be subtracted, since that keeps a sum convex.

    Raises:
        ValueError: a multiple is negative, a bound is not convex, or sizes or labels differ.
        TypeError: an operand is neither a term nor a number.

    Examples:
        >>> import pqnm
        >>> cost = 2 * pqnm.Linear([1, 1]) + pqnm.L1(1) + 10
        >>> pqnm.Problem([cost], subject_to=pqnm.Norm() <= 5)([3, -4])
        array([15.])
    """

    sign = 1.0
    convex = True
    affine = False
    __array_ufunc__ = None  # so NumPy's numbers and arrays leave the arithmetic to the term,
    __pandas_priority__ = 5000  # and so do pandas' series and frames

    def sized(self, name: str, n: int) -> Self:
        """The term, checked and ready for n variables. Threads may share it."""
        return self

    def expression(self, x: Any) -> tuple[Any, list[Any]]:
        """`value` in cvxpy, once it is sized: the least of an expression under constraints."""
        raise NotImplementedError

    def as_sum(self) -> "Sum":
        return Sum([self], [1.0])

    def __add__(self, other: Any) -> "Sum":
        return self.as_sum().plus(other, 1.0)

    __radd__ = __add__

    def __sub__(self, other: Any) -> "Sum":
        return self.as_sum().plus(other, -1.0)

    def __rsub__(self, other: Any) -> "Sum":
        return -self + other

    def __neg__(self) -> "Sum":
        if self.sign < 0:
            raise ValueError(f"{self} cannot be negated. To lower a term, leave out Maximize.")
        return Sum([], []) - self

    def __mul__(self, factor: Any) -> "Sum":
        factor = inputs.number(f"A multiple of {self}", factor)
        if factor < 0:
            raise ValueError(
                f"A multiple of {self} must not be negative, but it is {factor:g}. "
                "To raise a Linear or a Smooth, write Maximize(term). A Linear may be subtracted."
            )
        own = self.as_sum()
        return Sum(own.terms, [factor * f for f in own.factors], factor * own.constant, own.sign)

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> "Sum":
        return self * (1 / inputs.number(f"A divisor of {self}", divisor, 0))

    def __le__(self, bound: Any) -> Set:
        return self._bounded(bound, 1.0)

    def __ge__(self, bound: Any) -> Set:
        return self._bounded(bound, -1.0)

    def __lt__(self, bound: Any) -> NoReturn:
        message = "A feasible set must be closed, so write <= or >=, not < or >."
        if isinstance(bound, Term):  # as Python's max and min compare them
            message += (
                " Terms have no max() or min(). State a worst case as "
                "Convex(lambda x: cp.maximum(a, b)) with a and b in cvxpy, or with WorstCase(set)."
            )
        raise TypeError(message)

    __gt__ = __lt__

    def _bounded(self, bound: Any, side: float) -> Set:
        """The set where side·(term − bound) ≤ 0."""
        if isinstance(bound, float) and bound == side * np.inf:
            return Box(None, None)
        if not isinstance(bound, Term):
            bound = Sum([], [], inputs.number(f"The bound on {self}", bound))
        left = self.as_sum()
        right = bound.as_sum()
        if min(left.sign, right.sign) < 0:
            raise ValueError("Maximize marks an objective. In a bound, write the term without it.")
        factors = [side * f for f in left.factors] + [-side * f for f in right.factors]
        terms = left.terms + right.terms
        for factor, term in zip(factors, terms, strict=True):
            is_stated_as_convex = term.convex and not hasattr(term, "fun")
            if factor and not is_stated_as_convex:
                raise TypeError(
                    f"{term} cannot be bounded: a feasible set must be stated as convex, and this "
                    "term is known only by its values. State the set with ConvexSet, or make the "
                    "term an objective and give pareto_point a limit for it."
                )
            if factor < 0 and not term.affine:
                raise ValueError(
                    f"A lower bound on {term} is not convex. Only a Linear can be bounded from "
                    "below; any convex term can be from above, as in term <= bound."
                )
        return Sublevel(Sum(terms, factors), side * (right.constant - left.constant))


class Sum(Term):
    """constant + Σ factors_k·terms_k, as arithmetic on terms gives it.

    That is what is minimised. If `sign` is −1, the user sees its negative, to be raised.
    """

    def __init__(
        self,
        terms: Sequence[Term],
        factors: Sequence[float],
        constant: float = 0.0,
        sign: float = 1.0,
    ) -> None:
        for k, term in enumerate(terms):
            self.admit(f"term {k + 1} ({type(term).__name__})", term.n, term.labels)
        self.terms = tuple(terms)
        self.factors = tuple(inputs.number("A multiple", factor) for factor in factors)
        self.constant = constant
        self.sign = sign

    @property
    def inner(self) -> Sequence[Part]:
        return self.terms

    @property
    def pairs(self) -> list[tuple[float, Any]]:
        """Each factor with its term, but for those that are zero."""
        pairs = zip(self.factors, self.terms, strict=True)
        return [(factor, term) for factor, term in pairs if factor]

    def joined(self, name: str, variables: Variables) -> Self:
        total = super().joined(name, variables)
        total.terms = tuple(term.joined(name, variables) for term in self.terms)
        return total

    def as_sum(self) -> "Sum":
        return self

    def plus(self, other: Any, side: float) -> "Sum":
        """This plus side·other, as the user sees them."""
        if isinstance(other, numbers.Number) or getattr(other, "shape", None) == ():
            shift = self.sign * side * inputs.number("A constant", other)
            return Sum(self.terms, self.factors, self.constant + shift, self.sign)
        if not isinstance(other, Term):
            raise TypeError(
                f"Only a term or a number adds to {self}, not {other!r:.60}.{hint(other)}"
            )
        other = other.as_sum()
        has_maximize = min(self.sign, other.sign) < 0
        still_rises = self.sign < 0 and side == self.sign * other.sign
        if has_maximize and not still_rises:
            symbol = "+" if side > 0 else "-"
            raise ValueError(
                f"It is unclear which way {self} {symbol} {other} should go. "
                "For a gain net of a cost, write Maximize(gain) - cost."
            )
        turn = self.sign * other.sign * side
        for _, term in other.pairs:
            if turn < 0 and not term.affine:
                raise ValueError(
                    f"{term} cannot be subtracted or negated: a negative multiple of it is not "
                    "convex. To raise a Linear or a Smooth, write Maximize(term), or "
                    "Maximize(term) - cost."
                )
        factors = [*self.factors, *(turn * factor for factor in other.factors)]
        constant = self.constant + turn * other.constant
        return Sum(self.terms + other.terms, factors, constant, self.sign)

    def expression(self, x: Any) -> tuple[Any, list[Any]]:
        total: Any = 0
        constraints = []
        for factor, term in self.pairs:
            value, own = term.expression(x)
            total = total + (value if factor == 1 else factor * value)
            constraints += own
        return total, constraints

    def formula(self, k: str) -> str:
        pairs = zip(self.pairs, latex.lettered(k, len(self.pairs)), strict=True)
        parts = [(self.sign * factor, term.formula(j)) for (factor, term), j in pairs]
        return latex.total(parts, self.sign * self.constant)

    def __repr__(self) -> str:
        pairs = [(self.sign * factor, repr(term)) for factor, term in self.pairs]
        text = latex.total(pairs, self.sign * self.constant, plain=True)
        return text if self.sign > 0 else f"Maximize({text})"


class Maximize(Sum):
    """An objective to raise. Values, limits, references, tables and plots are in its own sign.

    `Maximize(gain) - cost` raises the gain net of any other term, and a term in `Problem`'s
    `nonsmooth` is such a cost too. `Maximize(gain) + cost` is refused as unclear.

    Args:
        term: a `Linear`, a `Smooth`, or a sum of them. Here a `Smooth`'s `convex=True` is your
            word that raising it is a convex problem, which means that the function is concave.

    Raises:
        TypeError: it is not a term.
        ValueError: it is convex and not linear, so that raising it is not a convex problem.

    Examples:
        >>> import pqnm
        >>> net = pqnm.Maximize(pqnm.Linear([3, 1])) - pqnm.L1(2)
        >>> best = pqnm.minimize(pqnm.Problem([net], subject_to=pqnm.Box(0, 1)), [0, 1])
        >>> best.x, best.fun
        (array([1., 0.]), array([1.]))
    """

    def __init__(self, term: Term) -> None:
        if not isinstance(term, Term):
            raise TypeError(f"Maximize takes a Linear or a Smooth, not {term!r:.60}.{hint(term)}")
        if term.sign < 0:
            raise ValueError(f"{term} is maximised already.")
        own = term.as_sum()
        for _, part in own.pairs:
            if part.convex and not part.affine and not hasattr(part, "fun"):
                raise ValueError(
                    f"Maximize takes a Linear or a Smooth, but {part} is convex, so raising it is "
                    "not a convex problem. To count it as a cost, write Maximize(gain) - cost."
                )
        super().__init__(own.terms, [-factor for factor in own.factors], -own.constant, -1.0)


class SmoothTerm(Term):
    """The base of the smooth terms g(x). A new term is one subclass.

    It gives `value` and `gradient` and, if it can, `hessian`, `diagonal` and `lipschitz`. Its data
    are the attributes named after its constructor's arguments; a `Problem` keeps them fixed.

    Attributes:
        n: the number of variables, or None if any number will do.
        c: a constant that `value` leaves out, so that it costs the line search no digits.
        sign: −1 if the user sees the objective as −g, to be raised.
        convex: whether g is known to be convex. Only then is a result called Pareto optimal.
        quadratic: whether the Hessian is the same everywhere.
        last_error: the latest exception that was taken to mean "outside the domain", or None.

    Examples:
        >>> import numpy as np, pqnm
        >>> class Cosh(pqnm.SmoothTerm):
        ...     convex = True
        ...     def value(self, X):
        ...         return np.cosh(X - 2).sum(axis=1)
        ...     def gradient(self, X):
        ...         return np.sinh(X - 2)
        >>> pqnm.minimize(pqnm.Problem([Cosh()]), [0, 1]).x.round(3)
        array([2., 2.])
    """

    c = 0.0
    convex = False
    quadratic = False
    last_error: Exception | None = None

    @cached_property
    def has_gradient(self) -> bool:
        """Whether the term gives its own gradient."""
        return type(self).gradient is not SmoothTerm.gradient

    @cached_property
    def has_hessian(self) -> bool:
        """Whether the term gives its own Hessian."""
        return type(self).hessian is not SmoothTerm.hessian

    @property
    def has_expression(self) -> bool:
        """Whether it can be stated in cvxpy."""
        gives_one = type(self).expression is not SmoothTerm.expression
        return self.convex and (self.quadratic or gives_one)

    @property
    def affine(self) -> bool:  # type: ignore[override]
        """Whether the gradient is the same everywhere."""
        if not (self.quadratic and self.convex):
            return False
        diagonal = self.diagonal(self.n or 1)
        return diagonal is not None and not diagonal.any()

    def value(self, X: Array) -> Array:
        """g(x) − c for each row x of X: shape (k,) from (k, n)."""
        raise NotImplementedError

    def gradient(self, X: Array) -> Array:
        """∇g(x) for each row x of X: shape (k, n). By default it comes from differences."""
        return np.array([differences.fitted_gradient(self.value, x) for x in X])

    def hessian(self, x: Array) -> Array:
        """∇²g(x) at one point: shape (n, n)."""
        raise NotImplementedError

    def diagonal(self, n: int) -> Array | None:
        """The Hessian's diagonal, or a bound on it that holds everywhere, where one is known."""
        return None

    def lipschitz(self, unit: Array | None = None) -> float | None:
        """The gradient's Lipschitz constant L in the variables x/unit, where it is known."""
        return None

    def restricted(self, keep: Array, x: Array) -> "SmoothTerm | None":
        """The term, up to a constant, in the variables `keep` (sorted indices), the rest held at x.

        Working sets need it, and `diagonal`. None if the term gets no cheaper that way.
        """
        return None

    def expression(self, x: Any) -> tuple[Any, list[Any]]:
        """g(x) − c in cvxpy, and a list of constraints. A quadratic term has it already."""
        if not self.quadratic:
            raise TypeError(f"{self} cannot be bounded: state the set with ConvexSet instead.")
        origin = np.zeros((1, x.size))
        H = None if self.affine else self.hessian(origin[0])
        return quadratic(H, self.gradient(origin)[0], x) + self.value(origin)[0], []

    @property
    def is_users(self) -> bool:
        """Whether it holds a user's code, which may be noisy, kinked or wrong."""
        parts = self.inner or [self]
        return any(hasattr(p, "fun") or not type(p).__module__.startswith("pqnm.") for p in parts)

    def labelled(self, labels: Labels | None) -> Self:
        """The term for variables with these labels: itself, unless it matches them as it runs."""
        return self

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"last_error": None}  # not every exception pickles


def quadratic(H: Any, q: Array, x: Any) -> Any:
    """½xᵀHx + qᵀx in cvxpy. H = None is zero."""
    import cvxpy as cp

    total = cp.Constant(0) if H is None else cp.quad_form(x, H / 2, assume_PSD=True)
    if np.any(q):
        total = total + (np.zeros(x.size) + q) @ x
    return total


def hint(value: Any) -> str:
    """What to do with something that was given for a term."""
    if type(value).__module__.startswith("cvxpy"):
        return " For a model in cvxpy, use Problem.from_cvxpy(objectives, constraints)."
    if isinstance(value, Part):
        return " A set goes in subject_to, or in WorstCase."
    return " Wrap a function as Smooth(fun, grad)." if callable(value) else ""
