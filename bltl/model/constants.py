"""Number literals, and the functions that apply to constants only."""

from collections.abc import Callable

from flint import arb, fmpq

from bltl import limits
from bltl.algebra.numbers import magnitude, precision, rational, upper_end
from bltl.limits import TooLarge

DIGITS = 30
FUNCTIONS = ("sqrt", "exp", "log", "sin", "cos", "tan")


def _out_of_range() -> TooLarge:
    digits = limits.NUMBER_DIGITS
    return TooLarge(f"this number is outside 1e-{digits} to 1e{digits}", "change the units")


def literal(text: str) -> fmpq:
    if text.isdigit() and len(text) < 18:
        return fmpq(int(text))
    digits, _, exponent = text.lower().partition("e")
    if len(digits) > limits.NUMBER_DIGITS or len(exponent) > 6:
        raise _out_of_range()
    if abs(int(exponent or 0)) > limits.NUMBER_DIGITS:
        raise _out_of_range()
    return rational(text)


def rounded(compute: Callable[[], arb]) -> fmpq | None:
    """The nearest number with 30 significant digits, or None if there is no real value."""
    with precision(4_000):
        ball = compute()
        if not ball.is_finite():
            return None
        if ball.contains(arb(0)):
            if not ball.rad() < arb(10) ** -limits.NUMBER_DIGITS:
                raise _out_of_range()
            return fmpq(0)
        if not abs(abs(ball).log()) < limits.NUMBER_DIGITS * arb(10).log():
            raise _out_of_range()
        value = upper_end(ball)
    unit = fmpq(10) ** (magnitude(value) + 1 - DIGITS)
    return (value / unit + fmpq(1, 2)).floor() * unit


def apply(function: str, argument: fmpq) -> fmpq | None:
    return rounded(lambda: getattr(arb(argument), function)())


def power(base: fmpq, exponent: fmpq) -> fmpq | None:
    if exponent.q != 1:
        return rounded(lambda: arb(base) ** arb(exponent))
    if base == 0:
        return None if exponent < 0 else fmpq(exponent == 0)
    if abs(base) == 1:
        return base ** int(exponent.p % 2)
    if abs(exponent) * base.height_bits() > limits.NUMBER_BITS:
        raise TooLarge("this power has too many digits to keep exact", "use a lower exponent")
    return base ** int(exponent.p)
