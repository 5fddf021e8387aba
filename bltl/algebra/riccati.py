"""The gain of the discrete linear-quadratic regulator, by structure-preserving doubling.

With G = B R^-1 B^T, the cost matrix is the stabilising solution of X = A^T X (I + G X)^-1 A + Q.
The arithmetic is FLINT's floating point, not balls. No proof leans on the gain's being optimal: the
model is whatever these digits say.
"""

from math import fsum, sqrt
from operator import mul

from flint import arb, arb_mat, ctx, fmpq, fmpq_mat

from bltl import limits
from bltl.algebra import matrices
from bltl.algebra.numbers import precision

_PRECISIONS = (120, 320, 1280)  # bits; the first serves all but ill-conditioned plants
_RESIDUAL_BITS = 256
_REFINEMENTS = 14  # enough for noise around a gain of zero to fall below 1e-300
_DOUBLINGS = 50  # so a closed loop that needs 2^50 steps to settle counts as unstable
_GROWTH_BITS = 80  # beyond this, a mode is reached only through the 30th digit of the data
_SLACK = 1e-12  # weights are often products of doubles, and so a little off


class NotStabilisable(ArithmeticError):
    pass


class UnweightedMode(ArithmeticError):
    """Q ignores a mode on the unit circle, so no stabilising gain is the cheapest."""


def regulator(a: fmpq_mat, b: fmpq_mat, q: fmpq_mat, r: fmpq_mat) -> fmpq_mat:
    """K = (R + B^T X B)^-1 B^T X A. Q is positive semidefinite, and R definite."""
    for bits in _PRECISIONS:
        with precision(bits):
            try:
                cost = _cost(*_floating(a, b, q, r))
            except ArithmeticError:
                if bits == _PRECISIONS[0]:  # too few to be sure
                    continue
                raise
        if (gain := _refined(cost, (a, b, q, r), bits)) is not None:
            return fmpq_mat(b.ncols(), b.nrows(), gain)
    raise matrices.ill_conditioned()


def _floating(*exact: fmpq_mat) -> list[arb_mat]:
    return [arb_mat(matrix).mid() for matrix in exact]


def _refined(cost: arb_mat, plant: tuple[fmpq_mat, ...], bits: int) -> list[fmpq] | None:
    """Newton's method, until a step leaves the gain's digits as they are. Only the residual needs
    many bits. None if the closed loop is not stable, or the digits do not settle."""
    previous = None
    powers: list[arb_mat] = []
    for _ in range(_REFINEMENTS):
        with precision(bits + _RESIDUAL_BITS):
            a, b, q, r = _floating(*plant)
            weighted = _times(b.transpose(), cost)
            gain = _solve((r + weighted * b).mid(), _times(weighted, a))
            digits = matrices.rounded(gain.entries())
            if digits == previous:
                return digits
            previous = digits
            closed = (a - b * gain).mid()
            step = (a.transpose() * _times(cost, closed) + q - cost).mid()
        with precision(bits):
            powers = powers or _squares(closed)
            if not powers:
                return None
            for power in powers:  # this sums (S^T)^k step S^k over k, where S is the closed loop
                step = (step + power.transpose() * _times(step, power)).mid()
        with precision(bits + _RESIDUAL_BITS):
            cost = (cost + step).mid()
    return None


def _squares(matrix: arb_mat) -> list[arb_mat]:
    """S, S^2, S^4 and so on while they matter, or nothing if they do not shrink."""
    powers = [(matrix * 1).mid()]  # the product cuts it to the working precision
    for _ in range(_DOUBLINGS):
        square = _times(powers[-1], powers[-1])
        if _largest(square) < _negligible():
            return powers
        powers.append(square)
    return []


def _negligible() -> arb:
    """A power of the closed loop enters the cost twice, so its square is what counts."""
    return arb(2) ** -(ctx.prec // 2)


def _cost(a: arb_mat, b: arb_mat, q: arb_mat, r: arb_mat) -> arb_mat:
    one = arb_mat(matrices.identity(a.nrows()))
    g = _times(b, _solve(r, b.transpose()))
    cost = _double(a, g, q)
    if cost is None:
        # Doubling starts from X = 0, and so never stabilises a mode that Q ignores. The same
        # equation for X - X0, where X0 is the solution for a definite Q, starts from above.
        start = _double(a, g, (q + one * (1 + _largest(q))).mid())
        if start is None:
            raise NotStabilisable
        w = (one + g * start).mid()
        closed = _solve(w, a)
        rest = _double(closed, _solve(w, g), (q + a.transpose() * start * closed - start).mid())
        if rest is None:
            raise UnweightedMode
        cost = (start + rest).mid()
    return cost


def _double(a: arb_mat, g: arb_mat, h: arb_mat) -> arb_mat | None:
    """After k rounds h is the cost of 2^k steps, and a is like the closed loop's 2^k-th power."""
    one = arb_mat(matrices.identity(a.nrows()))
    diverged = arb(2) ** _GROWTH_BITS * (1 + _largest(a))
    for _ in range(_DOUBLINGS):
        limits.check_time()
        try:
            inverse = _solve((one + g * h).mid(), one)
        except ZeroDivisionError:
            return None
        closed = _times(inverse, a)
        g = (g + _times(a, _times(inverse, g)) * a.transpose()).mid()
        h = (h + a.transpose() * _times(h, closed)).mid()
        a = _times(a, closed)
        size = _largest(a)
        if size < _negligible():
            return h
        if size > diverged:
            return None
    return None


def _times(left: arb_mat, right: arb_mat) -> arb_mat:
    return (left * right).mid()


def _solve(left: arb_mat, right: arb_mat) -> arb_mat:
    return left.solve(right, algorithm="approx").mid()


def _largest(matrix: arb_mat) -> arb:
    return max(map(abs, matrix.entries()))


def nearly_symmetric(matrix: fmpq_mat) -> bool:
    gap = max(map(abs, (matrix - matrix.transpose()).entries()))
    return gap == 0 or bool(gap <= max(map(abs, matrix.entries())) / round(1 / _SLACK))


def is_positive(matrix: fmpq_mat, definite: bool) -> bool:
    """Whether a symmetric matrix is positive (semi)definite, within the rounding of doubles."""
    largest = max(map(abs, matrix.entries())) or fmpq(1)
    factor: list[list[float]] = []
    for index, row in enumerate((matrix / largest).tolist()):
        found: list[float] = []
        for entry, earlier in zip(row, factor, strict=False):
            found.append((float(entry) - fsum(map(mul, found, earlier))) / earlier[-1])
        diagonal = float(row[index])
        pivot = diagonal - fsum(map(mul, found, found))
        pivot += -_SLACK * diagonal if definite else _SLACK
        if not pivot > 0:
            return False
        factor.append([*found, sqrt(pivot)])
    return True
