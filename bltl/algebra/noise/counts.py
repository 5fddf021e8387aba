"""Families with separate values."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from flint import arb, fmpq

from bltl.algebra.balls import Real, accurate, real
from bltl.algebra.noise.bounded import beta_below
from bltl.algebra.noise.distribution import Atoms, Distribution, Support, require
from bltl.algebra.noise.exponential import gamma_above, gamma_below
from bltl.algebra.numbers import ONE, ZERO, show

if TYPE_CHECKING:
    import numpy as np

    from bltl.algebra.noise.distribution import Array


_FEW_VALUES = 8  # up to here, comparing with each threshold is faster than a binary search


@dataclass(frozen=True)
class Discrete(Distribution):
    values: tuple[fmpq, ...]
    probabilities: tuple[fmpq, ...]

    def __post_init__(self) -> None:
        require(len(self.values) == len(self.probabilities), "probs", "be as many as `values`")
        require(all(chance >= 0 for chance in self.probabilities), "probs", "be 0 or more")
        require(sum(self.probabilities, ZERO) == 1, "probs", "sum to 1")

    @cached_property
    def _atoms(self) -> Atoms:
        chances: dict[fmpq, fmpq] = {}
        for value, chance in zip(self.values, self.probabilities, strict=True):
            if chance:
                chances[value] = chances.get(value, ZERO) + chance
        return tuple(sorted(chances.items()))

    def atoms(self) -> Atoms:
        return self._atoms

    def support(self) -> Support:
        return self._atoms[0][0], self._atoms[-1][0]

    def moment(self, order: int) -> fmpq:
        return sum((value**order * chance for value, chance in self._atoms), ZERO)

    def _moment_above(self, order: int, z: fmpq) -> Real:
        return sum((value**order * chance for value, chance in self._atoms if value > z), ZERO)

    def _tail(self, z: fmpq) -> Real:
        return sum((chance for value, chance in self._atoms if value > z), ZERO)

    def _below(self, z: fmpq) -> Real:
        return sum((chance for value, chance in self._atoms if value < z), ZERO)

    def _excess(self, z: fmpq) -> Real:
        return sum(((value - z) * chance for value, chance in self._atoms if value > z), ZERO)

    def _log_mgf(self, t: fmpq) -> Real:
        return sum((arb(t * value).exp() * chance for value, chance in self._atoms), arb(0)).log()

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        draws: Array = self._quantile(rng.random(count), False)
        return draws

    @cached_property
    def _doubles(self) -> list[tuple[float, float]]:
        return [(real(value), real(chance)) for value, chance in self._atoms]

    def _quantile(self, chance: Any, upper: bool) -> Any:
        import numpy as np

        values, chances = np.array(self._doubles[::-1] if upper else self._doubles).T
        thresholds = np.cumsum(chances)[:-1]
        if len(values) > _FEW_VALUES:
            return values[np.searchsorted(thresholds, chance)]
        index = np.zeros(np.shape(chance), dtype=np.intp)
        for threshold in thresholds:
            index += chance > threshold
        return values[index]

    def __str__(self) -> str:
        values, weights = (", ".join(map(show, row)) for row in (self.values, self.probabilities))
        return f"discrete(values = [{values}], probs = [{weights}])"


def _falling_terms(order: int, ratio: Callable[[int], fmpq]) -> list[fmpq]:
    """E w^order as a sum over falling powers, each a `ratio` times the one before in the mean."""
    stirling = [1]  # of the second kind
    for _ in range(order):
        pairs = zip([*stirling, 0], [0, *stirling], strict=True)
        stirling = [k * same + fewer for k, (same, fewer) in enumerate(pairs)]
    terms, falling = [], ONE
    for k, count in enumerate(stirling):
        terms.append(count * falling)
        falling *= ratio(k)
    return terms


def _least_count(reached: Callable[[Any], Any], chance: Any, most: float) -> Any:
    """The least whole k in [0, most] with reached(k), for each chance, by bisection."""
    import numpy as np

    lo, hi = np.full(np.shape(chance), -1.0), np.full(np.shape(chance), np.ceil(most))
    for _ in range(int(most + 2).bit_length()):
        middle = np.ceil((lo + hi) / 2)
        found = reached(middle)
        lo, hi = np.where(found, lo, middle), np.where(found, middle, hi)
    return hi[()]


@dataclass(frozen=True)
class Binomial(Distribution):
    n: int
    p: fmpq

    def __post_init__(self) -> None:
        require(0 <= self.n < 2**63, "n", "be a whole number from 0 to 2^63 - 1")
        require(0 <= self.p <= 1, "p", "lie in [0, 1]")

    def support(self) -> Support:
        return fmpq(self.n if self.p == 1 else 0), fmpq(0 if self.p == 0 else self.n)

    def atom_count(self) -> int:
        return self.n + 1 if self._point() is None else 1

    def atoms(self) -> Atoms | None:
        if self._point() is not None:
            return super().atoms()
        found, chance = [], (1 - self.p) ** self.n
        for k in range(self.n + 1):
            found.append((fmpq(k), chance))
            chance *= fmpq(self.n - k, k + 1) * self.p / (1 - self.p)
        return tuple(found)

    def moment(self, order: int) -> fmpq:
        return sum(_falling_terms(order, lambda k: (self.n - k) * self.p), ZERO)

    @staticmethod
    def _at_least(k: int, n: int, p: fmpq) -> arb:
        """The chance of k or more successes in n trials."""
        if k <= 0 or k > n:
            return arb(1 if k <= 0 else 0)
        return beta_below(k, n - k + 1, p)

    def _moment_above(self, order: int, z: fmpq) -> Real:
        least, terms = int(z.floor()) + 1, _falling_terms(order, lambda k: (self.n - k) * self.p)
        shares = (self._at_least(least - k, self.n - k, self.p) for k in range(order + 1))
        return sum((term * share for term, share in zip(terms, shares, strict=True)), arb(0))

    def _tail(self, z: fmpq) -> Real:
        return self._at_least(int(z.floor()) + 1, self.n, self.p)

    def _below(self, z: fmpq) -> Real:
        return Binomial(self.n, 1 - self.p)._tail(self.n - z)

    def _excess(self, z: fmpq) -> Real:
        rest = self._at_least(int(z.floor()), self.n - 1, self.p)
        return self.n * self.p * rest - z * self._tail(z)

    def _shortfall(self, z: fmpq) -> Real:
        return Binomial(self.n, 1 - self.p)._excess(self.n - z)

    def _log_mgf(self, t: fmpq) -> Real:
        return self.n * (self.p * arb(t).exp() + (1 - self.p)).log()

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        return rng.binomial(self.n, real(self.p), count).astype(float)

    def _quantile(self, chance: Any, upper: bool) -> Any:
        from scipy.special import betainc

        n, p = float(self.n), real(self.p)
        if upper:
            return _least_count(lambda k: betainc(k + 1, n - k, p) <= chance, chance, n)
        return _least_count(lambda k: betainc(n - k, k + 1, 1 - p) >= chance, chance, n)

    def __str__(self) -> str:
        return f"binomial({self.n}, {show(self.p)})"


@dataclass(frozen=True)
class Poisson(Distribution):
    rate: fmpq

    def __post_init__(self) -> None:
        require(0 <= self.rate <= 10**18, "rate", "lie between 0 and 1e18")

    def support(self) -> Support:
        return ZERO, (None if self.rate else ZERO)

    def first_atoms(self, count: int) -> list[tuple[fmpq, arb]]:
        """The values 0 to count - 1, with their chances. The rest has `tail(count - 1)`."""
        found, chance = [], accurate(lambda: arb(-self.rate).exp())
        for k in range(count):
            found.append((fmpq(k), chance))
            chance = chance * (self.rate / (k + 1))
        return found

    def moment(self, order: int) -> fmpq:
        return sum(_falling_terms(order, lambda k: self.rate), ZERO)

    def _at_least(self, k: int) -> arb:
        return gamma_below(k, self.rate) if k > 0 else arb(1)

    def _fewer_than(self, k: int) -> arb:
        return gamma_above(k, self.rate) if k > 0 else arb(0)

    def _moment_above(self, order: int, z: fmpq) -> Real:
        least, terms = int(z.floor()) + 1, _falling_terms(order, lambda k: self.rate)
        return sum((term * self._at_least(least - k) for k, term in enumerate(terms)), arb(0))

    def _tail(self, z: fmpq) -> Real:
        return self._at_least(int(z.floor()) + 1)

    def _below(self, z: fmpq) -> Real:
        return self._fewer_than(int(z.ceil()))

    def _excess(self, z: fmpq) -> Real:
        return self.rate * self._at_least(int(z.floor())) - z * self._tail(z)

    def _shortfall(self, z: fmpq) -> Real:
        return z * self._below(z) - self.rate * self._fewer_than(int(z.ceil()) - 1)

    def _log_mgf(self, t: fmpq) -> Real:
        return self.rate * arb(t).expm1()

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        return rng.poisson(real(self.rate), count).astype(float)

    def _quantile(self, chance: Any, upper: bool) -> Any:
        from scipy.special import gammainc, gammaincc

        rate = real(self.rate)
        most = rate + 40 * rate**0.5 + 500  # the tail beyond is below the least double
        if upper:
            return _least_count(lambda k: gammainc(k + 1, rate) <= chance, chance, most)
        return _least_count(lambda k: gammaincc(k + 1, rate) >= chance, chance, most)

    def __str__(self) -> str:
        return f"poisson({show(self.rate)})"
