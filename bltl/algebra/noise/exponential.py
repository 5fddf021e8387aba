"""Continuous families whose tails fall exponentially."""

from __future__ import annotations

from dataclasses import dataclass
from math import comb, factorial, prod
from typing import TYPE_CHECKING, Any

from flint import arb, fmpq

from bltl.algebra.balls import Real, real
from bltl.algebra.noise.distribution import Distribution, Support, require
from bltl.algebra.numbers import ONE, ZERO, show

if TYPE_CHECKING:
    import numpy as np

    from bltl.algebra.noise.distribution import Array


def _beyond_exponential(order: int, z: fmpq, scale: fmpq) -> fmpq:
    """E (z + scale w)^order for w ~ exponential(1): an exponential tail forgets its past."""
    total = ONE
    for k in range(1, order + 1):
        total = z**k + k * scale * total
    return total


@dataclass(frozen=True)
class Exponential(Distribution):
    rate: fmpq

    def __post_init__(self) -> None:
        require(self.rate > 0, "rate", "be positive")

    def support(self) -> Support:
        return ZERO, None

    def moment(self, order: int) -> fmpq:
        return factorial(order) / self.rate**order

    def _moment_above(self, order: int, z: fmpq) -> Real:
        return _beyond_exponential(order, z, 1 / self.rate) * self._tail(z)

    def _tail(self, z: fmpq) -> Real:
        return arb(-self.rate * z).exp()

    def _below(self, z: fmpq) -> Real:
        return -arb(-self.rate * z).expm1()

    def _excess(self, z: fmpq) -> Real:
        return self._tail(z) / self.rate

    def _has_mgf(self, t: fmpq) -> bool:
        return bool(t < self.rate)

    def _log_mgf(self, t: fmpq) -> Real:
        return -arb(1 - t / self.rate).log()

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        return rng.exponential(real(1 / self.rate), count)

    def _quantile(self, chance: Any, upper: bool) -> Any:
        import numpy as np

        return -(np.log(chance) if upper else np.log1p(-chance)) / real(self.rate)

    def __str__(self) -> str:
        return f"exponential(rate = {show(self.rate)})"


def gamma_above(shape: fmpq | int, z: fmpq) -> arb:
    """P(w > z) for w ~ gamma(shape, 1)."""
    return arb(z).gamma_upper(arb(shape), regularized=1)


def gamma_below(shape: fmpq | int, z: fmpq) -> arb:
    return arb(z).gamma_lower(arb(shape), regularized=1)


@dataclass(frozen=True)
class Gamma(Distribution):
    shape: fmpq
    rate: fmpq

    def __post_init__(self) -> None:
        require(self.shape > 0, "shape", "be positive")
        require(self.rate > 0, "rate", "be positive")

    def support(self) -> Support:
        return ZERO, None

    def moment(self, order: int) -> fmpq:
        return prod(((self.shape + k) / self.rate for k in range(order)), start=ONE)

    def _moment_above(self, order: int, z: fmpq) -> Real:
        return self.moment(order) * (gamma_above(self.shape + order, self.rate * z) if z else ONE)

    def _tail(self, z: fmpq) -> Real:
        return gamma_above(self.shape, self.rate * z) if z else ONE

    def _below(self, z: fmpq) -> Real:
        return gamma_below(self.shape, self.rate * z)

    def _excess(self, z: fmpq) -> Real:
        return self.moment(1) * gamma_above(self.shape + 1, self.rate * z) - z * self._tail(z)

    def _shortfall(self, z: fmpq) -> Real:
        return z * self._below(z) - self.moment(1) * gamma_below(self.shape + 1, self.rate * z)

    def _has_mgf(self, t: fmpq) -> bool:
        return bool(t < self.rate)

    def _log_mgf(self, t: fmpq) -> Real:
        return -self.shape * arb(1 - t / self.rate).log()

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        return rng.gamma(real(self.shape), real(1 / self.rate), count)

    def _quantile(self, chance: Any, upper: bool) -> Any:
        from scipy.special import gammainccinv, gammaincinv

        inverse = gammainccinv if upper else gammaincinv
        return inverse(real(self.shape), chance) / real(self.rate)

    def __str__(self) -> str:
        return f"gamma(shape = {show(self.shape)}, rate = {show(self.rate)})"


@dataclass(frozen=True)
class Laplace(Distribution):
    mean: fmpq
    scale: fmpq

    def __post_init__(self) -> None:
        require(self.scale >= 0, "scale", "be 0 or more")

    def support(self) -> Support:
        return (None, None) if self.scale else (self.mean, self.mean)

    def moment(self, order: int) -> fmpq:
        total = ZERO
        for even in range(0, order + 1, 2):
            central = self.scale**even * factorial(even)
            total += central * comb(order, even) * self.mean ** (order - even)
        return total

    def _beyond(self, z: fmpq) -> arb:
        """The chance of the side of z that does not hold the mean."""
        return arb(-abs(z - self.mean) / self.scale).exp() / 2

    def _moment_above(self, order: int, z: fmpq) -> Real:
        if z >= self.mean:
            return _beyond_exponential(order, z, self.scale) * self._beyond(z)
        return self.moment(order) - _beyond_exponential(order, z, -self.scale) * self._beyond(z)

    def _tail(self, z: fmpq) -> Real:
        return self._beyond(z) if z >= self.mean else 1 - self._beyond(z)

    def _below(self, z: fmpq) -> Real:
        return self._tail(2 * self.mean - z)

    def _excess(self, z: fmpq) -> Real:
        return self.scale * self._beyond(z) + max(self.mean - z, ZERO)

    def _shortfall(self, z: fmpq) -> Real:
        return self._excess(2 * self.mean - z)

    def _has_mgf(self, t: fmpq) -> bool:
        return bool(abs(t) * self.scale < 1)

    def _log_mgf(self, t: fmpq) -> Real:
        return t * self.mean - arb(1 - (t * self.scale) ** 2).log()

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        return rng.laplace(real(self.mean), real(self.scale), count)

    def _quantile(self, chance: Any, upper: bool) -> Any:
        import numpy as np

        score = np.sign(0.5 - chance) * np.log(2 * np.minimum(chance, 1 - chance))
        return real(self.mean) + real(self.scale) * (-score if upper else score)

    def __str__(self) -> str:
        return f"laplace(mean = {show(self.mean)}, scale = {show(self.scale)})"
