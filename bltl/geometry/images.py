"""The image of intervals under each function that an expression may call.

Guarantee: `image` holds the function's value wherever in the intervals it is defined, and
`defined_on` is true only if that is everywhere. Rational values are exact, the rest from balls.
"""

from collections.abc import Sequence
from itertools import product

from flint import arb, fmpq

from bltl.algebra.balls import ends
from bltl.algebra.functions import FUNCTIONS
from bltl.algebra.numbers import ONE, ZERO, precision
from bltl.geometry.intervals import LINE, Interval

_PRECISION = 128  # bits
_LONG_BITS, _KEPT_DIGITS = 1024, 40  # a longer end is rounded outward
_VAST = fmpq(2) ** 2048  # beyond this and its reciprocal, ends are too long even to round

ORIGIN, UNIT = Interval(ZERO, ZERO), Interval(-ONE, ONE)
POSITIVE, NONNEGATIVE = Interval(ZERO, None, lo_open=True), Interval(ZERO, None)
_RIGHT_ANGLES = Interval(fmpq(-15708, 10000), fmpq(15708, 10000))  # just over pi/2
_ALL_ANGLES = Interval(fmpq(-31416, 10000), fmpq(31416, 10000))
_LIMITS = {  # of the rising functions
    "sqrt": NONNEGATIVE,
    "exp": POSITIVE,
    "log": LINE,
    "atan": _RIGHT_ANGLES,
    "tanh": UNIT,
    "sign": UNIT,
}


def negated(side: Interval) -> Interval:
    lo, hi = (None if end is None else -end for end in (side.hi, side.lo))
    return Interval(lo, hi, side.hi_open, side.lo_open)


def shortened(side: Interval) -> Interval:
    """Widened if need be, so that a deep graph cannot make the ends grow without limit."""
    if all(end is None or end.height_bits() <= _LONG_BITS for end in (side.lo, side.hi)):
        return side
    lo, minus_hi = _not_vast_below(side.lo), _not_vast_below(negated(side).lo)
    return Interval(lo, None if minus_hi is None else -minus_hi).widened(_KEPT_DIGITS)


def _not_vast_below(end: fmpq | None) -> fmpq | None:
    if end is None or end < -_VAST:
        return None
    if abs(end) < 1 / _VAST:
        return -1 / _VAST if end < 0 else ZERO
    return min(end, _VAST)


def _around(ball: arb) -> Interval:
    if not ball.is_finite():
        return LINE
    if not ball.abs_upper() < _VAST:
        return Interval(ONE) if ball > 1 else LINE
    if ball.abs_upper() < 1 / _VAST:
        return Interval(-1 / _VAST, 1 / _VAST)
    return Interval(*ends(ball + arb(0, 1 / _VAST)))  # the sum bounds the radius's exponent


def _at(name: str, *point: fmpq) -> Interval:
    """The whole line where the function is undefined."""
    function = FUNCTIONS[name]
    if (value := function.exact(*point)) is not None:
        return Interval(value, value)
    with precision(_PRECISION):
        return _around(function.ball(*map(arb, point)))


def _rising(name: str, x: Interval) -> Interval:
    lo = None if x.lo is None else _at(name, x.lo).lo
    return Interval(lo, None if x.hi is None else _at(name, x.hi).hi)


def _reaches(x: Interval, quarter: int) -> bool:
    """Whether x may hold an angle of this many quarter turns, give or take whole turns."""
    with precision(_PRECISION):
        first, last = (arb(end) / (2 * arb.pi()) - fmpq(quarter, 4) for end in x.ends)
        return bool(first.union(last).contains_integer())


def _wave(name: str, x: Interval) -> Interval:
    if not x.bounded:
        return UNIT
    crest = 1 if name == "sin" else 0
    found = _at(name, x.ends[0]).join(_at(name, x.ends[1]))
    hi = ONE if _reaches(x, crest) else found.hi
    return Interval(-ONE if _reaches(x, crest + 2) else found.lo, hi).meet(UNIT)


def _reciprocal(x: Interval) -> Interval:
    if x.within(NONNEGATIVE):
        return Interval(1 / x.hi if x.hi else ZERO, 1 / x.lo if x.lo else None).meet(POSITIVE)
    return negated(_reciprocal(negated(x))) if negated(x).within(NONNEGATIVE) else LINE


def _maximum(x: Interval, y: Interval) -> Interval:
    lo = y.lo if x.starts_before(y) else x.lo
    return Interval(lo, x.join(y).hi)


def _atan2(y: Interval, x: Interval) -> Interval:
    """Off the origin and the cut, the angles of a rectangle are extreme at its corners."""
    left = negated(x).within(POSITIVE) and y.within(NONNEGATIVE)
    smooth = left or any(side.closure().within(POSITIVE) for side in (x, y, negated(y)))
    if not (smooth and x.bounded and y.bounded):
        return _RIGHT_ANGLES if x.within(NONNEGATIVE) else _ALL_ANGLES
    first, *rest = (_at("atan2", *corner) for corner in product(y.ends, x.ends))
    for corner in rest:
        first = first.join(corner)
    return first.meet(_ALL_ANGLES)


def _pow(x: Interval, y: Interval) -> Interval:
    fractional = y.pinned and y.ends[0].q != 1
    if not (fractional or x.within(NONNEGATIVE)):
        return LINE
    found = image("exp", [y.times(image("log", [x]))])
    return found.closure()  # a power of 0 may be 0


def image(name: str, arguments: Sequence[Interval]) -> Interval:
    x = arguments[0]
    if name in _LIMITS:
        return _rising(name, x).meet(_LIMITS[name])
    if name in ("sin", "cos"):
        return _wave(name, x)
    if name == "tan":
        return _rising(name, x) if defined_on(name, arguments) else LINE
    if name == "reciprocal":
        return _reciprocal(x)
    if name == "abs":
        return _maximum(x, negated(x)).meet(NONNEGATIVE)
    if name == "min":
        return negated(_maximum(*map(negated, arguments)))
    return {"max": _maximum, "atan2": _atan2, "pow": _pow}[name](*arguments)


def defined_on(name: str, arguments: Sequence[Interval]) -> bool:
    if FUNCTIONS[name].total:
        return True
    x, y = arguments[0], arguments[-1]
    if name in ("reciprocal", "atan2"):
        return any(not ORIGIN.within(side) for side in arguments)
    if name == "tan":
        return not ORIGIN.within(_wave("cos", x))
    if name == "pow":
        base_allowed = x.within(NONNEGATIVE) or (y.pinned and y.ends[0].q == 1)
        return base_allowed and (y.within(NONNEGATIVE) or not ORIGIN.within(x))
    return x.within({"sqrt": NONNEGATIVE, "log": POSITIVE}[name])
