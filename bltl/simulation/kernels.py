"""Array operations that each compute a group of like nodes of a graph at once.

`values` and `masks` hold one row a node and one column a run. A kernel fills its own rows.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from bltl.algebra.doubles import Array, Mask
from bltl.algebra.functions import FUNCTIONS

Kernel = Callable[[Array, Mask], object]
Rows = slice | NDArray[np.intp]
Terms = Sequence[tuple[float, int]]  # (coefficient, row)

_FEW_TERMS = 48  # up to here, a loop over terms beats a matrix product
_DENSE_ADVANTAGE = 12  # about how much faster BLAS multiplies an entry than a sparse product does


def select(rows: Sequence[int]) -> Rows:
    """A slice where one will do, since that makes no copy."""
    first, stride = rows[0], (rows[1] - rows[0] if len(rows) > 1 else 1)
    if stride > 0 and all(row == first + stride * i for i, row in enumerate(rows)):
        return slice(first, rows[-1] + 1, stride)
    return np.array(rows, dtype=np.intp)


def _by_place(operands: Sequence[Sequence[int]]) -> list[Rows]:
    return [select(column) for column in zip(*operands, strict=True)]


def sums(out: slice, offsets: Sequence[float], terms: Sequence[Terms], variables: int) -> Kernel:
    """The first `variables` rows are finite. Any other may be NaN, which a dense 0 would spread."""
    if sum(map(len, terms)) <= _FEW_TERMS:
        return _short_sums(out, offsets, terms)
    from scipy.sparse import csr_array

    plain = [row for each in terms for _, row in each if row < variables]
    span = slice(min(plain), max(plain) + 1) if plain else slice(0, 0)
    if _DENSE_ADVANTAGE * len(plain) < len(terms) * (span.stop - span.start):
        span = slice(0, 0)
    dense = np.zeros((len(terms), span.stop - span.start))
    coefficients, columns, starts = [], [], [0]
    for place, each in enumerate(terms):
        for coefficient, row in each:
            if span.start <= row < span.stop:
                dense[place, row - span.start] += coefficient
            else:
                coefficients.append(coefficient)
                columns.append(row)
        starts.append(len(columns))
    sparse = csr_array((coefficients, columns, starts), shape=(len(terms), out.start), dtype=float)
    shift = np.array(offsets)[:, None] if any(offsets) else None

    def kernel(values: Array, masks: Mask) -> None:
        total = values[out]
        if dense.size:
            np.matmul(dense, values[span], out=total)
            if columns:
                total += sparse @ values[: out.start]
        else:
            total[:] = sparse @ values[: out.start]
        if shift is not None:
            total += shift

    return kernel


def _short_sums(out: slice, offsets: Sequence[float], terms: Sequence[Terms]) -> Kernel:
    def kernel(values: Array, masks: Mask) -> None:
        for total, offset, (first, *rest) in zip(values[out], offsets, terms, strict=True):
            np.multiply(values[first[1]], first[0], out=total)
            for coefficient, row in rest:
                total += values[row] if coefficient == 1 else coefficient * values[row]
            if offset:
                total += offset

    return kernel


def products(out: slice, operands: Sequence[Sequence[int]]) -> Kernel:
    first, *rest = _by_place(operands)

    def kernel(values: Array, masks: Mask) -> None:
        total = values[first]
        for factor in rest:
            total = np.multiply(total, values[factor], out=values[out])

    return kernel


def powers(out: slice, bases: Sequence[int], exponent: int) -> Kernel:
    rows = select(bases)

    def kernel(values: Array, masks: Mask) -> None:
        base = total = values[rows]
        if exponent < 2:
            values[out] = base if exponent else np.where(np.isnan(base), np.nan, 1.0)
        for bit in f"{exponent:b}"[1:]:
            total = np.square(total, out=values[out])
            if bit == "1":
                total *= base

    return kernel


def calls(out: slice, name: str, operands: Sequence[Sequence[int]]) -> Kernel:
    function, arguments = FUNCTIONS[name].array, _by_place(operands)
    return lambda values, masks: np.copyto(values[out], function(*(values[a] for a in arguments)))


def branches(out: slice, operands: Sequence[Sequence[int]]) -> Kernel:
    condition, yes, no = _by_place(operands)

    def kernel(values: Array, masks: Mask) -> None:
        values[out] = np.where(masks[condition], values[yes], values[no])

    return kernel


def entry_read(index: float, count: int) -> int | None:
    """The place, from 0, of the entry that an index from 1 names."""
    return round(index) - 1 if 0.5 < index < count + 0.5 else None


def lookups(out: slice, operands: Sequence[Sequence[int]]) -> Kernel:
    def kernel(values: Array, masks: Mask) -> None:
        for result, rows in zip(values[out], operands, strict=True):
            place = entry_read(values[rows[0], 0], len(rows) - 1)
            result[:] = np.nan if place is None else values[rows[1 + place]]

    return kernel


def comparisons(
    out: slice, sides: Sequence[int], compare: np.ufunc, levels: Sequence[float], negated: bool
) -> Kernel:
    rows, column = select(sides), np.array(levels)[:, None]

    def kernel(values: Array, masks: Mask) -> None:
        found = compare(values[rows], column, out=masks[out])
        if negated:
            np.logical_not(found, out=found)

    return kernel


def junctions(out: slice, operands: Sequence[Sequence[int]], every: bool) -> Kernel:
    """All have the same number of parts."""
    table, join = np.array(operands, dtype=np.intp), np.logical_and if every else np.logical_or
    return lambda values, masks: join.reduce(masks[table], axis=1, out=masks[out])
