"""The normal family, cut to an interval, and exponentiated."""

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


def standard_tail(z: arb) -> arb:
    return (z / arb(2).sqrt()).erfc() / 2


def standard_density(z: arb) -> arb:
    return (-z * z / 2).exp() / (2 * arb.pi()).sqrt()


def standard_excess(z: arb) -> arb:
    return standard_density(z) - z * standard_tail(z)


def _standard_quantile(chance: Any, upper: bool) -> Any:
    from scipy.special import ndtri

    return -ndtri(chance) if upper else ndtri(chance)


@dataclass(frozen=True)
class Normal(Distribution):
    mean: fmpq
    variance: fmpq

    def __post_init__(self) -> None:
        require(self.variance >= 0, "var", "be 0 or more")

    def support(self) -> Support:
        return (None, None) if self.variance else (self.mean, self.mean)

    def moment(self, order: int) -> fmpq:
        total = ZERO
        for even in range(0, order + 1, 2):
            central = self.variance ** (even // 2) * prod(range(1, even, 2))
            total += central * comb(order, even) * self.mean ** (order - even)
        return total

    def _score(self, z: fmpq) -> arb:
        return arb(z - self.mean) / arb(self.variance).sqrt()

    def _moment_above(self, order: int, z: fmpq) -> Real:
        edge = arb(self.variance).sqrt() * standard_density(self._score(z))
        before, last = arb(0), standard_tail(self._score(z))
        for k in range(order):  # by parts
            before, last = last, self.mean * last + k * self.variance * before + z**k * edge
        return last

    def _tail(self, z: fmpq) -> Real:
        return standard_tail(self._score(z))

    def _below(self, z: fmpq) -> Real:
        return standard_tail(-self._score(z))

    def _excess(self, z: fmpq) -> Real:
        return arb(self.variance).sqrt() * standard_excess(self._score(z))

    def _shortfall(self, z: fmpq) -> Real:
        return arb(self.variance).sqrt() * standard_excess(-self._score(z))

    def _log_mgf(self, t: fmpq) -> Real:
        return self.mean * t + self.variance * t * t / 2

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        return rng.normal(real(self.mean), real(self.variance) ** 0.5, count)

    def _quantile(self, chance: Any, upper: bool) -> Any:
        return real(self.mean) + real(self.variance) ** 0.5 * _standard_quantile(chance, upper)

    def __str__(self) -> str:
        return f"normal(mean = {show(self.mean)}, var = {show(self.variance)})"


@dataclass(frozen=True)
class TruncatedNormal(Distribution):
    """Normal(mean, variance), conditioned on [lo, hi]."""

    mean: fmpq
    variance: fmpq
    lo: fmpq
    hi: fmpq

    has_exact_moments = False

    def __post_init__(self) -> None:
        require(self.variance > 0, "within", "go with a positive spread")
        require(self.lo < self.hi, "within", "have its lower end below its upper end")

    def support(self) -> Support:
        return self.lo, self.hi

    def _mass(self, lo: fmpq, hi: fmpq) -> arb:
        """Of [lo, hi] before conditioning, from the side on which the tails are small."""
        deviation = arb(self.variance).sqrt()
        start, end = arb(lo - self.mean) / deviation, arb(hi - self.mean) / deviation
        if lo + hi < 2 * self.mean:
            start, end = -end, -start
        return standard_tail(start) - standard_tail(end)

    def _edge(self, z: fmpq) -> arb:
        """The variance times the density before conditioning; its slope is (mean - z) density."""
        deviation = arb(self.variance).sqrt()
        return deviation * standard_density(arb(z - self.mean) / deviation)

    def _moment(self, order: int) -> Real:
        if order % 2 and self.mean == 0 and self.lo == -self.hi:
            return ZERO
        return self._moment_above(order, self.lo)

    def _moment_above(self, order: int, z: fmpq) -> Real:
        left, right = self._edge(z), self._edge(self.hi)
        before, last = arb(0), self._mass(z, self.hi)
        for k in range(order):  # by parts
            border = z**k * left - self.hi**k * right
            before, last = last, self.mean * last + k * self.variance * before + border
        return last / self._mass(self.lo, self.hi)

    def _tail(self, z: fmpq) -> Real:
        return self._mass(z, self.hi) / self._mass(self.lo, self.hi)

    def _below(self, z: fmpq) -> Real:
        return self._mass(self.lo, z) / self._mass(self.lo, self.hi)

    def _excess(self, z: fmpq) -> Real:
        part = (self.mean - z) * self._mass(z, self.hi) + self._edge(z) - self._edge(self.hi)
        return part / self._mass(self.lo, self.hi)

    def _shortfall(self, z: fmpq) -> Real:
        part = (z - self.mean) * self._mass(self.lo, z) + self._edge(z) - self._edge(self.lo)
        return part / self._mass(self.lo, self.hi)

    def _log_mgf(self, t: fmpq) -> Real:
        shift = self.variance * t
        ratio = self._mass(self.lo - shift, self.hi - shift) / self._mass(self.lo, self.hi)
        return ratio.log() + (self.mean * t + shift * t / 2)

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        draws: Array = self._quantile(rng.random(count), False)
        return draws

    def _quantile(self, chance: Any, upper: bool) -> Any:
        import numpy as np
        from scipy.special import log_ndtr, ndtri_exp

        deviation = real(self.variance) ** 0.5
        start, end = (real(z - self.mean) / deviation for z in (self.lo, self.hi))
        sign = 1.0
        if start + end > 0:  # mirror, so that the distribution function is small and accurate
            start, end, sign, upper = -end, -start, -1.0, not upper
        under, over = (1 - chance, chance) if upper else (chance, 1 - chance)
        ratio = np.exp(log_ndtr(start) - log_ndtr(end))
        with np.errstate(divide="ignore"):
            score = ndtri_exp(log_ndtr(end) + np.log(under + over * ratio))
        return np.clip(real(self.mean) + sign * deviation * score, real(self.lo), real(self.hi))

    def __str__(self) -> str:
        within = f"within = [{show(self.lo)}, {show(self.hi)}]"
        return f"normal(mean = {show(self.mean)}, var = {show(self.variance)}, {within})"


@dataclass(frozen=True)
class Lognormal(Distribution):
    """Its logarithm has mean `mu` and standard deviation `sigma`."""

    mu: fmpq
    sigma: fmpq

    has_exact_moments = False

    def __post_init__(self) -> None:
        require(self.sigma > 0, "sigma", "be positive")

    def support(self) -> Support:
        return ZERO, None

    def _moment(self, order: int) -> arb:
        return arb(order * self.mu + (order * self.sigma) ** 2 / 2).exp()

    def _score(self, z: fmpq) -> arb:
        return (arb(z).log() - self.mu) / self.sigma

    def _moment_above(self, order: int, z: fmpq) -> Real:
        share = standard_tail(self._score(z) - order * self.sigma) if z else ONE
        return self._moment(order) * share

    def _tail(self, z: fmpq) -> Real:
        return standard_tail(self._score(z)) if z else arb(1)

    def _below(self, z: fmpq) -> Real:
        return standard_tail(-self._score(z))

    def _excess(self, z: fmpq) -> Real:
        score = self._score(z)
        return self._moment(1) * standard_tail(score - self.sigma) - z * standard_tail(score)

    def _shortfall(self, z: fmpq) -> Real:
        score = self._score(z)
        return z * standard_tail(-score) - self._moment(1) * standard_tail(self.sigma - score)

    def _has_mgf(self, t: fmpq) -> bool:
        return bool(t <= 0)

    def _log_mgf_ball(self, t: fmpq) -> arb:
        return self._log_mgf(t) if t else arb(0)

    def _log_mgf(self, t: fmpq) -> arb:
        """There is no closed form, so this ball is wide. Jensen's inequality gives its lower end.

        On w >= 0, exp(t w) lies under the parabola that meets it at 0 and touches it at m2/m1.
        So the law on those two points with the same two moments gives the upper end.
        """
        first, second = self._moment(1), self._moment(2)
        chance = first * first / second
        return (t * first).union((chance * (t * second / first).expm1()).log1p())

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        return rng.lognormal(real(self.mu), real(self.sigma), count)

    def _quantile(self, chance: Any, upper: bool) -> Any:
        import numpy as np

        return np.exp(real(self.mu) + real(self.sigma) * _standard_quantile(chance, upper))

    def __str__(self) -> str:
        return f"lognormal(mu = {show(self.mu)}, sigma = {show(self.sigma)})"
