"""Axes in short exact numbers, from sizes in floating point."""

from __future__ import annotations

from math import floor, log10

from flint import fmpq

from bltl.algebra.balls import real
from bltl.algebra.noise import Distribution
from bltl.algebra.numbers import rational
from bltl.proof.lattice.format import Border, Planes, Reach

_BORDERS = 60  # on one axis
_THINNEST = fmpq(1, 500)  # of a spacing, between two borders


def short(value: float, unit: float) -> fmpq:
    """A decimal within a hundredth of the unit."""
    step = fmpq(10) ** (floor(log10(unit)) - 2)
    return (rational(float(value)) / step + fmpq(1, 2)).floor() * step


def planes(lo: Border, hi: Border, cells: float, inner: list[Border]) -> Planes:
    """From rim to rim, with those of the inner borders that fall between."""
    spacing = (hi.value - lo.value) / max(round(cells), 1)
    kept = [lo]
    for border in sorted(inner[:_BORDERS], key=lambda border: border.value):
        if min(border.value - kept[-1].value, hi.value - border.value) > _THINNEST * spacing:
            kept.append(border)
    return Planes(lo.value, spacing, (*kept, hi))


def support_of(law: Distribution, neglect: float) -> tuple[fmpq, fmpq]:
    """All but this chance on each side. A near end of the law's own support is taken exactly."""
    lo, hi = float(law.quantile(neglect)), float(law.quantile(neglect, upper=True))
    width, (least, most) = max(hi - lo, 1e-9 * abs(hi), 1e-300), law.support()
    low = least if least is not None and lo - real(least) < 0.1 * width else short(lo, width)
    high = most if most is not None and real(most) - hi < 0.1 * width else short(hi, width)
    return low, high


def reach_of(law: Distribution, neglect: float) -> Reach:
    lo, hi = support_of(law, neglect)
    mean, width = float(law.moment_ball(1).mid()), real(hi - lo) or 1.0
    return Reach(
        short(mean - real(lo) + width / 50, width), short(real(hi) - mean + width / 50, width)
    )
