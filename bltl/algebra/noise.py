"""Scalar noise distributions and their exact moments.

All draws are independent. Correlated normal noise is a linear image of independent draws.
"""

from dataclasses import dataclass
from math import comb, factorial, prod

from flint import fmpq

from bltl.algebra.numbers import ZERO, show

Support = tuple[fmpq | None, fmpq | None]  # None is unbounded


@dataclass(frozen=True)
class Normal:
    mean: fmpq
    variance: fmpq

    def moment(self, order: int) -> fmpq:
        total = ZERO
        for even in range(0, order + 1, 2):
            central = self.variance ** (even // 2) * prod(range(1, even, 2))
            total += central * comb(order, even) * self.mean ** (order - even)
        return total

    def support(self) -> Support:
        return (None, None) if self.variance else (self.mean, self.mean)

    def __str__(self) -> str:
        return f"normal(mean = {show(self.mean)}, var = {show(self.variance)})"


@dataclass(frozen=True)
class Uniform:
    lo: fmpq
    hi: fmpq

    def moment(self, order: int) -> fmpq:
        products = (self.lo**i * self.hi ** (order - i) for i in range(order + 1))
        return sum(products, ZERO) / (order + 1)

    def support(self) -> Support:
        return self.lo, self.hi

    def __str__(self) -> str:
        return f"uniform({show(self.lo)}, {show(self.hi)})"


@dataclass(frozen=True)
class Exponential:
    rate: fmpq

    def moment(self, order: int) -> fmpq:
        return factorial(order) / self.rate**order

    def support(self) -> Support:
        return ZERO, None

    def __str__(self) -> str:
        return f"exponential(rate = {show(self.rate)})"


@dataclass(frozen=True)
class Discrete:
    values: tuple[fmpq, ...]
    probabilities: tuple[fmpq, ...]

    def moment(self, order: int) -> fmpq:
        pairs = zip(self.values, self.probabilities, strict=True)
        return sum((value**order * weight for value, weight in pairs), ZERO)

    def support(self) -> Support:
        return min(self.values), max(self.values)

    def __str__(self) -> str:
        values, weights = (", ".join(map(show, row)) for row in (self.values, self.probabilities))
        return f"discrete(values = [{values}], probs = [{weights}])"


Distribution = Normal | Uniform | Exponential | Discrete
