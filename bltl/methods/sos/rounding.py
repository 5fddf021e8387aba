"""A floating-point solution to a certificate with dyadic entries."""

from collections.abc import Iterator, Sequence

import numpy as np

from bltl.algebra.numbers import rational, round_up
from bltl.methods.sos.basis import Array, Indices, parities
from bltl.methods.sos.program import Identity, Multiplier, Program, Twin
from bltl.proof.polynomial.chebyshev import size
from bltl.proof.polynomial.format import Function, Solution, Square, Witness

_BITS = 52  # integers this short survive any JSON reader


def _integers(values: Array) -> tuple[int, list]:
    shift = min(_BITS - int(np.frexp(np.abs(values).max())[1]), 200)
    return shift, np.rint(np.ldexp(values, shift)).astype(np.int64).tolist()


def _triangle(multiplier: Multiplier, classes: Sequence[Indices], blocks: Sequence[Array]) -> Array:
    """A triangular factor of the same matrix takes half the room."""
    found = np.zeros([sum(map(len, classes))] * 2)
    for members, factor in zip(classes, blocks, strict=True):
        found[np.ix_(members, members)] = np.linalg.qr(factor.T * multiplier.scale**0.5, mode="r")
    return found


def _square(of: tuple[int, ...], degree: int, triangle: Array) -> Square:
    shift, rows = _integers(triangle)
    return Square(of, degree, shift, tuple(tuple(row[i:]) for i, row in enumerate(rows)))


def rounded(program: Program, y: Array, factors: Sequence[Sequence[Array]]) -> Solution:
    if not all(np.isfinite(part).all() for part in [y, *(f for row in factors for f in row)]):
        raise FloatingPointError("the solution is not finite")
    functions = {}
    for name, unknown in program.functions.items():
        values = np.zeros(size(len(unknown.frame), unknown.degree))
        values[unknown.members] = y[unknown.columns]
        shift, coefficients = _integers(values)
        functions[name] = Function(unknown.frame, unknown.degree, shift, tuple(coefficients))
    scalars = {
        name: round_up(rational(max(y[at], 0.0)), 16) for name, at in program.scalars.items()
    }
    pairs = zip(program.identities, factors, strict=True)
    witnesses = (found for each, row in pairs if each.key for found in _witnesses(each, row))
    return Solution(functions, scalars, dict(witnesses))


def _witnesses(identity: Identity, factors: Sequence[Array]) -> Iterator[tuple[str, Witness]]:
    blocks, multipliers, margin = iter(factors), identity.multipliers, identity.margin
    first, *rest = ([next(blocks) for _ in identity.classes(each)] for each in multipliers)
    if not identity.bounded:
        # X = (X - e I) + e I: what keeps X inside the cone becomes margin for the residual.
        spectra = [np.linalg.svd(block)[:2] for block in first]
        spare = 0.99 * min(sizes[-1] for _, sizes in spectra) ** 2
        first = [vectors * np.sqrt(sizes**2 - spare) for vectors, sizes in spectra]
        margin += spare
    triangles = list(
        map(_triangle, multipliers, map(identity.classes, multipliers), [first, *rest])
    )
    itself = Twin(identity.key, identity.frame, 0, tuple(each.of for each in multipliers))
    for twin in (itself, *identity.twins):
        squares = []
        for of, each, triangle in zip(twin.of, multipliers, triangles, strict=True):
            signs = 1 - 2 * parities(len(twin.frame), each.degree, (twin.flip,))
            squares.append(_square(of, each.degree, triangle * signs))
        reserve = round_up(rational(margin), 17)
        yield twin.key, Witness(twin.frame, identity.degree // 2, reserve, tuple(squares))
