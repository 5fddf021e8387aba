"""Functions of rational matrices. No BLAS is used, so the digits are the same on every machine.

A result that is not exact is rounded entry by entry to 30 significant digits, though never more
finely than the 60th digit of the largest entry, nor than 1e-300. Without that floor an entry that
cancels to zero could not be told from a tiny one.
"""

from collections.abc import Callable, Iterator

from flint import arb, arb_mat, fmpq, fmpq_mat

from bltl import limits
from bltl.algebra.balls import exact
from bltl.algebra.numbers import magnitude, precision
from bltl.limits import TooLarge

DIGITS = 30
_PRECISIONS = (288, 576, 1152, 2304)  # bits; the first holds 60 digits with room to spare

# Just over a half, so that a decimal tie is not on the border between two roundings.
_HALF = fmpq(1, 2) + fmpq(1, 2**61 - 1)
_LARGEST_EXPONENT = 10**12  # each doubling of the norm costs `expm` one more product
_EXACT_WORK = 400_000  # rows times bits in a row, past which an exact inverse takes minutes
_EXACT_BITS = 10**8  # in all the fractions of an exact inverse


class Singular(ArithmeticError):
    pass


def identity(size: int) -> fmpq_mat:
    return fmpq_mat(size, size, [int(i == j) for i in range(size) for j in range(size)])


def inverse(matrix: fmpq_mat) -> tuple[fmpq_mat, bool]:
    """The inverse, and whether it was rounded: it is where its fractions would be too long."""
    size = matrix.nrows()
    bits = max(_row_bits(row) for row in matrix.tolist())
    if size * bits <= _EXACT_WORK:
        try:
            # One solution shows how long the fractions are, at a small part of the cost.
            probe = matrix.solve(fmpq_mat(size, 1, range(1, size + 1)))
        except ZeroDivisionError:
            raise Singular from None
        longest = max(entry.height_bits() for entry in probe.entries())
        if longest <= min(limits.NUMBER_BITS, _EXACT_BITS // size**2):
            return matrix.inv(), False
    return _settled(lambda: arb_mat(matrix).inv(nonstop=True)), True


def _row_bits(row: list[fmpq]) -> int:
    """The bits of the longest entry once the row is scaled to whole numbers, or enough of them."""
    common = row[0].q
    for entry in row:
        common = common.lcm(entry.q)
        if common.bit_length() > _EXACT_WORK:
            break
    return int(common.bit_length() + max(abs(entry).ceil().bit_length() for entry in row))


def exponential(matrix: fmpq_mat) -> fmpq_mat:
    _check_exponent(matrix)
    return _settled(lambda: arb_mat(matrix).exp())


def held_input(a: fmpq_mat, b: fmpq_mat, dt: fmpq) -> fmpq_mat:
    """The integral of expm(A t) B over [0, dt]: the top right of expm([[A, B], [0, 0]] dt)."""
    states, inputs = b.nrows(), b.ncols()
    scale = max(map(abs, b.entries())) or fmpq(1)
    top = [left + right for left, right in zip(a.tolist(), (b / scale).tolist(), strict=True)]
    block = fmpq_mat(top + [[0] * (states + inputs)] * inputs) * dt
    _check_exponent(block)

    def corner() -> arb_mat:
        rows = arb_mat(block).exp().tolist()
        return arb_mat([row[states:] for row in rows[:states]]) * arb(scale)

    return _settled(corner)


def _check_exponent(matrix: fmpq_mat) -> None:
    if max(map(abs, matrix.entries())) > _LARGEST_EXPONENT:
        raise TooLarge("this matrix is too large to take its exponential", "change the units")


def _settled(enclose: Callable[[], arb_mat]) -> fmpq_mat:
    """The rounding of an enclosed matrix, at a precision at which all its points round alike."""
    for bits in _PRECISIONS:
        with precision(bits):
            balls = enclose()
            entries = balls.entries()
            if not all(ball.is_finite() for ball in entries):
                continue
            low = rounded([ball.lower() for ball in entries])
            if low == rounded([ball.upper() for ball in entries]):
                return fmpq_mat(balls.nrows(), balls.ncols(), low)
    raise ill_conditioned()


def ill_conditioned() -> TooLarge:
    message = f"this is too ill-conditioned to compute to {DIGITS} digits"
    return TooLarge(message, "scale the states so that their sizes are alike")


def rounded(points: list[arb]) -> list[fmpq]:
    """The entries of a matrix, given as balls of radius zero, rounded as described above."""
    values = list(_rationals(points))
    floor = -limits.NUMBER_DIGITS
    if largest := _round(max(map(abs, values)), floor):
        floor = max(floor, magnitude(largest) + 1 - 2 * DIGITS)
    return [_round(value, floor) for value in values]


def _rationals(points: list[arb]) -> Iterator[fmpq]:
    digits = limits.NUMBER_DIGITS
    huge, negligible = arb(10**digits), arb(2) ** (-4 * digits)
    for point in points:
        size = abs(point)
        if size > huge:
            raise TooLarge(f"this result has an entry above 1e{digits}", "change the units")
        yield fmpq(0) if size < negligible else exact(point)


def _round(value: fmpq, floor: int) -> fmpq:
    if value == 0:
        return value
    unit = fmpq(10) ** max(floor, magnitude(value) + 1 - DIGITS)
    size = (abs(value) / unit + _HALF).floor() * unit
    return size if value > 0 else -size
