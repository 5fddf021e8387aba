"""Noise divided into cases, each with a law of its own (docs/proof.md, "Cases").

Guarantee: the cases of a draw exclude each other, and no case's chance is overstated. What is
missing from a total of 1 is counted as lost by the caller.
"""

from dataclasses import dataclass
from functools import lru_cache

from flint import arb, ctx, fmpq

from bltl import limits
from bltl.algebra import noise
from bltl.algebra.balls import ends
from bltl.algebra.noise import Distribution, Support
from bltl.algebra.numbers import ZERO, precision, round_down, round_up, show

_BITS = 128
_DIGITS = 15  # of a chance
_NEGLIGIBLE = fmpq(1, 10**30)  # a case with a smaller chance is given up
_CENTRED = (noise.Normal, noise.TruncatedNormal, noise.Laplace)  # even about `mean`


@dataclass(frozen=True)
class Slice:
    """A law with a density, conditioned on lying between two values in its support."""

    law: Distribution
    lo: fmpq | None
    hi: fmpq | None

    def support(self) -> Support:
        return self.lo, self.hi

    def moment_ball(self, order: int) -> arb:
        return _moment(self, order, ctx.prec)

    def mass(self) -> arb:
        return self.law.partial_moment(0, self.lo, self.hi)

    def __str__(self) -> str:
        lo = "-inf" if self.lo is None else show(self.lo)
        return f"{self.law} within [{lo}, {'inf' if self.hi is None else show(self.hi)}]"


Law = Distribution | Slice
Case = tuple[fmpq | Slice, fmpq]  # a value or a slice, and its chance


@lru_cache(maxsize=4096)
def _moment(part: Slice, order: int, bits: int) -> arb:
    """Balls would chase an exact zero to ever more digits, so the common one is told apart."""
    even_density = isinstance(part.law, _CENTRED) and part.law.mean == 0
    if order % 2 and even_density and part.hi is not None and part.lo == -part.hi:
        return arb(0)
    return part.law.partial_moment(order, part.lo, part.hi) / part.mass()


def is_countable(law: Law) -> bool:
    if isinstance(law, Slice):
        return False
    return isinstance(law, noise.Poisson) or law.atom_count() is not None


def values_of(law: Law, rare: fmpq, most: int) -> list[Case]:
    """Of a countable law. Where there is no last value, a tail of about `rare` is left out."""
    assert isinstance(law, Distribution)
    count = law.atom_count()
    if count is None:
        count = int(bulk(law, rare)[1].floor()) + 1
    if count > most:
        raise limits.TooLarge(f"{law} has more than {most} values to go through")
    if (atoms := law.atoms()) is not None:
        return list(atoms)
    assert isinstance(law, noise.Poisson)
    with precision(_BITS):
        return [(value, _at_most(chance)) for value, chance in law.first_atoms(count)]


def cut(law: Law, points: list[fmpq]) -> list[Case]:
    """The slices between those of the points that are inside the support.

    Their chances are those under the whole law, even if `law` is a slice itself.
    """
    lo, hi = law.support()
    inner = {z for z in points if (lo is None or lo < z) and (hi is None or z < hi)}
    borders = [lo, *sorted(inner), hi]
    return [between(law, borders[i], borders[i + 1]) for i in range(len(borders) - 1)]


def between(law: Law, lo: fmpq | None, hi: fmpq | None) -> Case:
    part = Slice(law.law if isinstance(law, Slice) else law, lo, hi)
    with precision(_BITS):
        return part, _at_most(part.mass())


def _at_most(chance: arb) -> fmpq:
    if not chance > _NEGLIGIBLE:
        return ZERO
    # The small step down keeps a round chance, such as 1/2, from depending on the ball's radius.
    return round_down(ends(chance)[0] * (1 - _NEGLIGIBLE), _DIGITS)


def bulk(law: Law, rare: fmpq) -> tuple[fmpq, fmpq]:
    """A bounded part of the support that draws leave with a chance of about `rare`.

    Any such interval is sound.
    """
    whole = law.law if isinstance(law, Slice) else law
    lo, hi = law.support()
    with precision(_BITS):
        mean = whole.moment_ball(1)
        spread = (whole.moment_ball(2) - mean * mean).sqrt()
        if not (fmpq(1, 10**300) < spread < fmpq(10**300) and abs(mean) < spread * 10**12):
            raise ValueError(f"{law} is too narrow or too wide to be sliced")
        stride = round_up(ends(spread)[1] * fmpq(251, 1000), 1)
        centre = (ends(mean)[0] / stride + fmpq(1, 7)).floor() * stride
        if hi is None:
            start = centre if lo is None else max(centre, lo)
            hi = start + stride
            while whole.tail(hi) > rare:
                hi += stride * (1 + ((hi - start) / (16 * stride)).floor())
        if lo is None:
            start = min(centre, hi)
            lo = start - stride
            while whole.below(lo) > rare:
                lo -= stride * (1 + ((start - lo) / (16 * stride)).floor())
    return lo, hi
