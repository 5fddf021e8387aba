"""A floating-point solution to a certificate with dyadic entries."""

from collections.abc import Sequence

import numpy as np

from bltl.algebra.numbers import rational, round_up
from bltl.methods.sos.basis import Array
from bltl.methods.sos.program import Identity, Multiplier, Program
from bltl.proof.polynomial.format import Function, Solution, Square, Witness

_BITS = 52  # integers this short survive any JSON reader


def _integers(values: Array) -> tuple[int, list]:
    shift = min(_BITS - int(np.frexp(np.abs(values).max())[1]), 200)
    return shift, np.rint(np.ldexp(values, shift)).astype(np.int64).tolist()


def _square(multiplier: Multiplier, factor: Array) -> Square:
    # A triangular factor of the same matrix takes half the room.
    shift, rows = _integers(np.asarray(np.linalg.qr(factor.T * multiplier.scale**0.5, mode="r")))
    return Square(
        multiplier.of, multiplier.degree, shift, tuple(tuple(r[i:]) for i, r in enumerate(rows))
    )


def rounded(program: Program, y: Array, factors: Sequence[Sequence[Array]]) -> Solution:
    if not all(np.isfinite(part).all() for part in [y, *(f for row in factors for f in row)]):
        raise FloatingPointError("the solution is not finite")
    functions = {}
    for name, unknown in program.functions.items():
        shift, coefficients = _integers(y[unknown.columns])
        functions[name] = Function(unknown.frame, unknown.degree, shift, tuple(coefficients))
    scalars = {
        name: round_up(rational(max(y[at], 0.0)), 16) for name, at in program.scalars.items()
    }
    pairs = zip(program.identities, factors, strict=True)
    return Solution(
        functions, scalars, {each.key: _witness(each, row) for each, row in pairs if each.key}
    )


def _witness(identity: Identity, factors: Sequence[Array]) -> Witness:
    first, *rest = factors
    margin = identity.margin
    if not identity.bounded:
        # X = (X - e I) + e I: what keeps X inside the cone becomes margin for the residual.
        vectors, sizes, _ = np.linalg.svd(first)
        spare = 0.99 * sizes[-1] ** 2
        first, margin = vectors * np.sqrt(sizes**2 - spare), margin + spare
    squares = tuple(map(_square, identity.multipliers, [first, *rest]))
    return Witness(identity.frame, identity.degree // 2, round_up(rational(margin), 17), squares)
