"""Number literals, and functions of constants: exact where they are rational, else rounded."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from flint import arb, fmpq

from bltl import limits
from bltl.algebra import graph
from bltl.algebra.functions import FUNCTIONS
from bltl.algebra.graph import Number
from bltl.algebra.numbers import ONE, ZERO, magnitude, precision, rational, upper_end
from bltl.limits import TooLarge
from bltl.syntax.diagnostics import BltlError, error
from bltl.syntax.source import Span

DIGITS = 30
_PLAIN = re.compile(r"([-+]?[0-9]{1,40})(?:\.([0-9]{0,40}))?").fullmatch


def _out_of_range() -> TooLarge:
    digits = limits.NUMBER_DIGITS
    return TooLarge(f"this number is outside 1e-{digits} to 1e{digits}", "change the units")


def literal(text: str) -> fmpq:
    if plain := _PLAIN(text):  # far quicker than a Fraction
        whole, places = plain.groups("")
        return fmpq(int(whole + places), 10 ** len(places))
    digits, _, exponent = text.lower().lstrip("+-").partition("e")
    if len(digits) > limits.NUMBER_DIGITS or len(exponent) > 6:
        raise _out_of_range()
    if abs(shift := int(exponent or 0)) > limits.NUMBER_DIGITS:
        raise _out_of_range()
    mantissa = text[: len(text) - len(exponent) - 1]
    if exponent and _PLAIN(mantissa):
        return literal(mantissa) * fmpq(10) ** shift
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


@cache
def _pi() -> fmpq:
    return rounded(arb.pi) or ZERO


class PiMultiple(Number):
    """factor * pi, kept apart from its rounded `value` so that `sin(pi/6)` can be exact.

    It lives only during evaluation: `Rounding.plain` replaces it before it enters a graph.
    """

    factor: fmpq

    def __new__(cls, factor: fmpq) -> "PiMultiple":
        multiple = object.__new__(cls)
        multiple.factor, multiple.value = factor, graph.number(factor * _pi()).value
        return multiple


def pi_times(factor: fmpq) -> Number:
    return PiMultiple(factor) if factor else Number(ZERO)


# By Niven's theorem, these are all the rational values at rational multiples of pi in a half turn.
_SINES = {"0": ZERO, "1/6": fmpq(1, 2), "1/2": ONE, "5/6": fmpq(1, 2)}
_TANGENTS = {"0": ZERO, "1/4": ONE, "3/4": -ONE}


def _at_multiple_of_pi(name: str, factor: fmpq, span: Span) -> fmpq | None:
    turns = factor + fmpq(1, 2) if name == "cos" else factor
    rest = str(turns - turns.floor())
    if name == "tan":
        if rest == "1/2":
            raise _no_value(span)
        return _TANGENTS.get(rest)
    if rest not in _SINES:
        return None
    return -_SINES[rest] if turns.floor() % 2 else _SINES[rest]


def _no_value(span: Span) -> BltlError:
    return error(f"`{span.brief}` has no real value", span, "check the sign of the argument")


@dataclass
class Rounding:
    """Computes functions of constants, and notes where one had to be rounded.

    With `old`, every root and every use of pi is rounded, as version-1 certificates assume.
    """

    old: bool = False
    spans: list[Span] = field(default_factory=list)
    met_pi: bool = False

    def pi(self, span: Span) -> Number:
        self.met_pi = True
        found: Number = self.plain(PiMultiple(ONE), span) if self.old else PiMultiple(ONE)
        return found

    def plain(self, value: Any, span: Span) -> Any:
        """The value, with multiples of pi rounded."""
        if isinstance(value, PiMultiple):
            self.spans.append(span)
            return Number(value.value)
        if self.met_pi and isinstance(value, tuple) and holds_pi(value):
            return tuple(self.plain(part, span) for part in value)
        return value

    def apply(self, name: str, arguments: Sequence[Number], span: Span) -> Number:
        first = arguments[0]
        if isinstance(first, PiMultiple) and name in ("sin", "cos", "tan"):
            found = _at_multiple_of_pi(name, first.factor, span)
            if found is not None:
                return Number(found)
        numbers = [self.plain(argument, span).value for argument in arguments]
        function = FUNCTIONS[name]
        if not function.defined(*numbers):
            raise _no_value(span)
        exact = function.exact(*numbers)
        whole_power = name == "pow" and numbers[1].q == 1
        if whole_power and exact is None:
            raise TooLarge("this power has too many digits to keep exact", "use a lower exponent")
        if exact is not None and (whole_power or name == "sign" or not self.old):
            return graph.number(exact)
        if (value := rounded(lambda: function.ball(*map(arb, numbers)))) is None:
            raise _no_value(span)
        if value != exact:
            self.spans.append(span)
        return Number(value)


def holds_pi(value: Any) -> bool:
    return any(map(holds_pi, value)) if isinstance(value, tuple) else isinstance(value, PiMultiple)
