"""What every family of noise offers, and the cases that are the same for all of them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from flint import arb, fmpq

from bltl.algebra.balls import Real, accurate, ends, real
from bltl.algebra.numbers import ONE, ZERO

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    Array = NDArray[np.float64]

Support = tuple[fmpq | None, fmpq | None]  # None is unbounded
Atoms = tuple[tuple[fmpq, fmpq], ...]  # (value, chance)


class BadParameter(ValueError):
    """A parameter is out of its family's range. It is named as the language names it."""

    def __init__(self, parameter: str, message: str) -> None:
        super().__init__(parameter, message)
        self.parameter, self.message = parameter, message

    def __str__(self) -> str:
        return self.message


class IrrationalMoment(ArithmeticError):
    """There is no exact moment; `moment_ball` encloses it."""


def require(holds: bool, parameter: str, demand: str) -> None:
    if not holds:
        raise BadParameter(parameter, f"`{parameter}` must {demand}")


class Distribution(ABC):
    """The law of one draw w. Balls are rigorous; samples and quantiles prove nothing.

    A family writes `_tail`, `_below`, `_excess` and `_shortfall` for a rational z inside its
    support, as plain formulas: `accurate` makes up for their cancellation. They are not called
    when the support is one point.
    """

    has_exact_moments = True

    @abstractmethod
    def support(self) -> Support:
        """The least closed interval that holds every draw."""

    def atoms(self) -> Atoms | None:
        """If there are finitely many values: each once, rising, with its positive chance."""
        point = self._point()
        return None if point is None else ((point, ONE),)

    def atom_count(self) -> int | None:
        """The length of `atoms()`, without the cost of listing them."""
        atoms = self.atoms()
        return None if atoms is None else len(atoms)

    def moment(self, order: int) -> fmpq:
        """E w^order, exactly."""
        if order == 0:
            return ONE
        raise IrrationalMoment(f"the moments of {self} are not rational")

    def moment_ball(self, order: int) -> arb:
        return accurate(lambda: self._moment(order))

    def partial_moment(self, order: int, lo: fmpq | None, hi: fmpq | None) -> arb:
        """E [w^order; lo < w <= hi], where None is no bound."""
        if lo is not None and hi is not None and lo >= hi:
            return arb(0)

        def difference() -> arb:
            whole = self._moment(order) if lo is None else self._moment_above_anywhere(order, lo)
            return arb(whole - (ZERO if hi is None else self._moment_above_anywhere(order, hi)))

        return accurate(difference)

    def tail(self, z: Real) -> arb:
        """P(w > z)."""
        return _monotone(self._tail_anywhere, z)

    def below(self, z: Real) -> arb:
        """P(w < z)."""
        return _monotone(self._below_anywhere, z)

    def excess(self, z: Real) -> arb:
        """E (w - z)^+."""
        return _monotone(self._excess_anywhere, z)

    def shortfall(self, z: Real) -> arb:
        """E (z - w)^+."""
        return _monotone(self._shortfall_anywhere, z)

    def log_mgf(self, t: Real) -> arb | None:
        """log E exp(t w), or None unless it is finite for all of t."""
        if isinstance(t, arb) and not t.is_finite():
            return None
        lo, hi = ends(t) if isinstance(t, arb) else (fmpq(t), fmpq(t))
        if (point := self._point()) is not None:
            return arb(t * point)
        if not (self._has_mgf(lo) and self._has_mgf(hi)):
            return None
        if lo == hi:
            return self._log_mgf_ball(lo)
        # Less its tangent at 0, the function falls to 0 and then rises.
        mean = self.moment_ball(1)
        centred = (self._log_mgf_ball(lo) - lo * mean).union(self._log_mgf_ball(hi) - hi * mean)
        if lo < 0 < hi:
            centred = centred.union(arb(0))
        return centred + t * mean

    @abstractmethod
    def sample(self, rng: np.random.Generator, count: int) -> Array: ...

    def quantile(self, chance: Any, upper: bool = False) -> Any:
        """About the z with this chance below it (above it, if `upper`); a float or an array."""
        if (point := self._point()) is not None:
            return real(point) + 0.0 * chance
        return self._quantile(chance, upper)

    def _point(self) -> fmpq | None:
        lo, hi = self.support()
        return lo if lo is not None and hi is not None and lo == hi else None

    def _moment_above_anywhere(self, order: int, z: fmpq) -> Real:
        lo, hi = self.support()
        if hi is not None and z >= hi:
            return ZERO
        return self._moment(order) if lo is not None and z < lo else self._moment_above(order, z)

    def _tail_anywhere(self, z: fmpq) -> Real:
        lo, hi = self.support()
        if hi is not None and z >= hi:
            return ZERO
        return ONE if lo is not None and z < lo else self._tail(z)

    def _below_anywhere(self, z: fmpq) -> Real:
        lo, hi = self.support()
        if lo is not None and z <= lo:
            return ZERO
        return ONE if hi is not None and z > hi else self._below(z)

    def _excess_anywhere(self, z: fmpq) -> Real:
        lo, hi = self.support()
        if hi is not None and z >= hi:
            return ZERO
        return self._moment(1) - z if lo is not None and z <= lo else self._excess(z)

    def _shortfall_anywhere(self, z: fmpq) -> Real:
        lo, hi = self.support()
        if lo is not None and z <= lo:
            return ZERO
        return z - self._moment(1) if hi is not None and z >= hi else self._shortfall(z)

    def _log_mgf_ball(self, t: fmpq) -> arb:
        return accurate(lambda: self._log_mgf(t)) if t else arb(0)

    def _moment(self, order: int) -> Real:
        return self.moment(order)

    def _has_mgf(self, t: fmpq) -> bool:
        return True

    @abstractmethod
    def _moment_above(self, order: int, z: fmpq) -> Real:
        """E [w^order; w > z]."""

    @abstractmethod
    def _tail(self, z: fmpq) -> Real: ...

    @abstractmethod
    def _below(self, z: fmpq) -> Real: ...

    @abstractmethod
    def _excess(self, z: fmpq) -> Real: ...

    def _shortfall(self, z: fmpq) -> Real:
        return self._excess(z) + z - self._moment(1)

    @abstractmethod
    def _log_mgf(self, t: fmpq) -> Real:
        """For t other than 0."""

    @abstractmethod
    def _quantile(self, chance: Any, upper: bool) -> Any: ...


def _monotone(function: Callable[[fmpq], Real], z: Real) -> arb:
    """Over a ball, a monotone function lies between its values at the ends."""
    if not isinstance(z, arb):
        return accurate(lambda: function(fmpq(z)))
    if not z.is_finite():
        return arb(0, arb.pos_inf())
    lo, hi = ends(z)
    first = accurate(lambda: function(lo))
    return first if lo == hi else first.union(accurate(lambda: function(hi)))
