"""Exact bounds as floats and text, always rounded toward safety."""

from math import inf, nextafter

from flint import fmpq

from bltl.algebra.numbers import magnitude, rational, round_down, round_up, show

_UNIT = fmpq(1, 10**15)
_LEAST_DOUBLE = fmpq(1, 2**1074)


def lower_float(bound: fmpq) -> float:
    """Neither the float nor its shortest decimal is above the bound."""
    short = max(1 - round_up(1 - bound, 9), round_down(bound, 9) if 2 * bound < 1 else 0)
    short = (fmpq(short) / _UNIT).floor() * _UNIT
    return float(short if rational(float(short)) <= bound else short - _UNIT)


def upper_float(bound: fmpq) -> float:
    """Neither the float nor its shortest decimal is below the bound, however small that is."""
    value = float(max(round_up(bound, 9), _LEAST_DOUBLE)) if bound else 0.0
    if rational(value) < bound:
        value = float(round_up(rational(repr(value)) * (1 + _UNIT), 15))
    while min(rational(value), rational(repr(value))) < bound:  # among the subnormal numbers
        value = nextafter(value, inf)
    return value


def _unit(bound: fmpq) -> fmpq:
    """Three digits of the risk, and at least four decimals."""
    return fmpq(10) ** max(-15, min(-4, magnitude(1 - bound) - 2) if bound != 1 else 0)


def lower_text(bound: fmpq) -> str:
    return show((bound / _unit(bound)).floor() * _unit(bound))


def upper_text(bound: fmpq) -> str:
    return show((bound / _unit(bound)).ceil() * _unit(bound))


def risk_text(risk: fmpq) -> str:
    return show(round_up(risk, 3))
