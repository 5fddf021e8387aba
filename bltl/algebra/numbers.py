"""Exact rationals: conversion, directed rounding and printing."""

from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from fractions import Fraction
from threading import RLock

from flint import arb, ctx, fmpq

ZERO, ONE = fmpq(0), fmpq(1)
_precision_lock = RLock()


@contextmanager
def precision(bits: int) -> Iterator[None]:
    """Do all ball arithmetic inside this. FLINT has one precision, so threads take turns."""
    with _precision_lock, ctx.workprec(bits):
        yield


def rational(value: float | int | str | Fraction | Decimal) -> fmpq:
    """The exact value of a number; a float is read as the binary fraction that it is."""
    exact = Fraction(value)
    return fmpq(exact.numerator, exact.denominator)


def fraction(value: fmpq) -> Fraction:
    return Fraction(int(value.p), int(value.q))


def magnitude(value: fmpq) -> int:
    """The e with 10^e <= |value| < 10^(e+1). The value is not zero."""
    size = abs(value)
    exponent = (int(size.p).bit_length() - int(size.q).bit_length()) * 30103 // 100000
    while fmpq(10) ** exponent > size:
        exponent -= 1
    while fmpq(10) ** (exponent + 1) <= size:
        exponent += 1
    return exponent


def round_up(value: fmpq, digits: int) -> fmpq:
    """The least number with this many significant digits that is not below `value`."""
    if value == 0:
        return value
    unit = fmpq(10) ** (magnitude(value) + 1 - digits)
    return (value / unit).ceil() * unit


def round_down(value: fmpq, digits: int) -> fmpq:
    return -round_up(-value, digits)


def upper_end(ball: arb) -> fmpq:
    mantissa, exponent = ball.upper().man_exp()
    return fmpq(mantissa) * fmpq(2) ** int(exponent)


def show(value: fmpq) -> str:
    """Exact text: a decimal where there is one, otherwise p/q."""
    rest, places = int(value.q), 0
    while rest % 2 == 0 or rest % 5 == 0:
        rest //= 10 if rest % 10 == 0 else 2 if rest % 2 == 0 else 5
        places += 1
    if rest != 1 or places == 0:
        return str(value)
    digits = str((abs(value) * 10**places).p)
    sign = "-" if value < 0 else ""
    if places - len(digits) > 3:
        return f"{sign}{digits[0]}.{digits[1:]}".rstrip(".") + f"e-{places - len(digits) + 1}"
    digits = digits.rjust(places + 1, "0")
    return f"{sign}{digits[:-places]}.{digits[-places:]}"
