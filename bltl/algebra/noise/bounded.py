"""Continuous families on an interval."""

from __future__ import annotations

from dataclasses import dataclass
from math import comb, prod
from typing import TYPE_CHECKING, Any

from flint import arb, fmpq

from bltl.algebra.balls import Real, real
from bltl.algebra.noise.distribution import Distribution, Support, require
from bltl.algebra.numbers import ONE, ZERO, show

if TYPE_CHECKING:
    import numpy as np

    from bltl.algebra.noise.distribution import Array


@dataclass(frozen=True)
class Uniform(Distribution):
    lo: fmpq
    hi: fmpq

    def __post_init__(self) -> None:
        require(self.lo <= self.hi, "hi", "be at least `lo`")

    def support(self) -> Support:
        return self.lo, self.hi

    def moment(self, order: int) -> fmpq:
        products = (self.lo**i * self.hi ** (order - i) for i in range(order + 1))
        return sum(products, ZERO) / (order + 1)

    def _moment_above(self, order: int, z: fmpq) -> Real:
        return Uniform(z, self.hi).moment(order) * self._tail(z)

    def _tail(self, z: fmpq) -> Real:
        return (self.hi - z) / (self.hi - self.lo)

    def _below(self, z: fmpq) -> Real:
        return (z - self.lo) / (self.hi - self.lo)

    def _excess(self, z: fmpq) -> Real:
        return (self.hi - z) ** 2 / (2 * (self.hi - self.lo))

    def _log_mgf(self, t: fmpq) -> Real:
        half = arb(t * (self.hi - self.lo) / 2)
        return (half.sinh() / half).log() + t * self.moment(1)

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        return real(self.lo) + real(self.hi - self.lo) * rng.random(count)

    def _quantile(self, chance: Any, upper: bool) -> Any:
        reach = real(self.hi - self.lo) * chance
        return real(self.hi) - reach if upper else real(self.lo) + reach

    def __str__(self) -> str:
        return f"uniform({show(self.lo)}, {show(self.hi)})"


@dataclass(frozen=True)
class Triangular(Distribution):
    lo: fmpq
    mode: fmpq
    hi: fmpq

    def __post_init__(self) -> None:
        require(self.lo <= self.hi, "hi", "be at least `lo`")
        require(self.lo <= self.mode <= self.hi, "mode", "lie between `lo` and `hi`")

    def support(self) -> Support:
        return self.lo, self.hi

    def moment(self, order: int) -> fmpq:
        """The mean of all monomials of this degree in lo, mode and hi."""
        total = pairs = ONE
        for degree in range(1, order + 1):
            pairs = pairs * self.mode + self.lo**degree
            total = total * self.hi + pairs
        return total / comb(order + 2, 2)

    def _moment_above(self, order: int, z: fmpq) -> Real:
        if z >= self.mode:
            return Triangular(z, z, self.hi).moment(order) * self._tail(z)
        return self.moment(order) - Triangular(self.lo, z, z).moment(order) * self._below(z)

    def _tail(self, z: fmpq) -> Real:
        width = self.hi - self.lo
        if z >= self.mode and self.mode < self.hi:
            return (self.hi - z) ** 2 / (width * (self.hi - self.mode))
        return 1 - (z - self.lo) ** 2 / (width * (self.mode - self.lo))

    def _below(self, z: fmpq) -> Real:
        return 1 - self._tail(z)

    def _excess(self, z: fmpq) -> Real:
        width = self.hi - self.lo
        if z >= self.mode:
            return (self.hi - z) ** 3 / (3 * width * (self.hi - self.mode))
        return self.moment(1) - z + (z - self.lo) ** 3 / (3 * width * (self.mode - self.lo))

    def _log_mgf(self, t: fmpq) -> Real:
        """Twice the second divided difference of exp at t lo, t mode and t hi."""

        def slope(end: fmpq) -> arb:
            step = arb(t * (end - self.mode))
            return arb(1) if end == self.mode else step.expm1() / step

        difference = (slope(self.hi) - slope(self.lo)) / (t * (self.hi - self.lo))
        return (2 * difference).log() + t * self.mode

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        draws: Array = self.quantile(rng.random(count))
        return draws

    def _quantile(self, chance: Any, upper: bool) -> Any:
        import numpy as np

        under, over = (1 - chance, chance) if upper else (chance, 1 - chance)
        width, rise = real(self.hi - self.lo), real(self.mode - self.lo)
        left = real(self.lo) + np.sqrt(under * width * rise)
        right = real(self.hi) - np.sqrt(over * width * real(self.hi - self.mode))
        return np.where(under * width < rise, left, right)[()]

    def __str__(self) -> str:
        return f"triangular({show(self.lo)}, {show(self.mode)}, {show(self.hi)})"


def beta_below(a: fmpq | int, b: fmpq | int, z: fmpq) -> arb:
    """P(w < z) for w ~ beta(a, b) and z in [0, 1]. Arb's series is best left of the mean."""
    if z in (0, 1):
        return arb(z)
    if z * (a + b) > a:
        return 1 - beta_below(b, a, 1 - z)
    # Euler's transformation of the usual series, whose terms alternate and cancel.
    series = arb(z).hypgeom_2f1(arb(a + b), arb(1), arb(a + 1))
    logarithm = a * arb(z).log() + b * arb(1 - z).log()
    logarithm += arb(a + b).lgamma() - arb(a + 1).lgamma() - arb(b).lgamma()
    return logarithm.exp() * series


@dataclass(frozen=True)
class Beta(Distribution):
    a: fmpq
    b: fmpq

    def __post_init__(self) -> None:
        require(self.a > 0, "a", "be positive")
        require(self.b > 0, "b", "be positive")

    def support(self) -> Support:
        return ZERO, ONE

    def moment(self, order: int) -> fmpq:
        return prod(((self.a + k) / (self.a + self.b + k) for k in range(order)), start=ONE)

    def _moment_above(self, order: int, z: fmpq) -> Real:
        return self.moment(order) * beta_below(self.b, self.a + order, 1 - z)

    def _tail(self, z: fmpq) -> Real:
        return beta_below(self.b, self.a, 1 - z)

    def _below(self, z: fmpq) -> Real:
        return beta_below(self.a, self.b, z)

    def _excess(self, z: fmpq) -> Real:
        return self.moment(1) * beta_below(self.b, self.a + 1, 1 - z) - z * self._tail(z)

    def _shortfall(self, z: fmpq) -> Real:
        return z * self._below(z) - self.moment(1) * beta_below(self.a + 1, self.b, z)

    def _log_mgf(self, t: fmpq) -> Real:
        return arb(t).hypgeom_1f1(arb(self.a), arb(self.a + self.b)).log()

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        return rng.beta(real(self.a), real(self.b), count)

    def _quantile(self, chance: Any, upper: bool) -> Any:
        from scipy.special import betaincinv

        a, b = real(self.a), real(self.b)
        return 1 - betaincinv(b, a, chance) if upper else betaincinv(a, b, chance)

    def __str__(self) -> str:
        return f"beta({show(self.a)}, {show(self.b)})"
