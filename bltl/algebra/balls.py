"""Between rationals and balls, and balls computed to a relative accuracy."""

from collections.abc import Callable

from flint import arb, ctx, fmpq

from bltl.algebra.numbers import precision

Real = fmpq | arb

_GUARD_BITS = 32
_DOUBLINGS = 7  # of the precision; a value that is exactly zero never gains relative accuracy


def exact(point: arb) -> fmpq:
    """The value of a finite ball of radius zero."""
    mantissa, exponent = point.man_exp()
    return fmpq(mantissa) * fmpq(2) ** int(exponent)


def ends(ball: arb) -> tuple[fmpq, fmpq]:
    """The ends of a finite ball, without rounding."""
    middle, radius = exact(ball.mid()), exact(ball.rad())
    return middle - radius, middle + radius


def accurate(compute: Callable[[], Real]) -> arb:
    """Repeat with more precision until cancellation leaves about as many bits as `ctx.prec`.

    The ball holds the true value whether or not that succeeds.
    """
    wanted = ctx.prec
    for doublings in range(_DOUBLINGS + 1):
        with precision((wanted + _GUARD_BITS) << doublings):
            ball = arb(compute())
        if ball.is_finite() and ball.rel_accuracy_bits() >= wanted:
            break
    return ball


def real(value: fmpq) -> float:
    """A double near the value, for uses that prove nothing."""
    try:
        return float(value)
    except OverflowError:
        return float("inf") if value > 0 else float("-inf")
