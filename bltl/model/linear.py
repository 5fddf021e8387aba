"""The built-in functions of constant matrices: their shapes, and what can be wrong with them."""

from collections.abc import Sequence
from typing import Any

from flint import fmpq_mat

from bltl.algebra import matrices, riccati
from bltl.model.data.arrays import Array
from bltl.syntax.diagnostics import BltlError, at, error
from bltl.syntax.source import Span

# Those with `_` are reached through stdlib/control.bltl.
FUNCTIONS = {
    "inv": ("A",),
    "expm": ("A",),
    "_zoh": ("A", "B", "dt"),
    "_dlqr": ("A", "B", "Q", "R"),
    "_dlqe": ("A", "C", "W", "V"),
}
_LARGEST_DESIGN = 300  # states; the time grows with their cube


def call(name: str, arguments: Sequence[tuple[Array, Span]], span: Span) -> tuple[Array, bool]:
    """The value, and whether it was rounded."""
    parameters = FUNCTIONS[name]
    if len(arguments) != len(parameters):
        usage = f"{name}({', '.join(parameters)})"
        raise error(f"`{name}` cannot take {len(arguments)} values", span, f"write `{usage}`")
    first, place = arguments[0]
    a = _matrix(first)
    if a.nrows() != a.ncols():
        message = f"`{place.brief}` is {_describe(first)}, where a square matrix is needed"
        raise error(message, place, "give it as many rows as columns")
    with at(span):
        if name == "inv":
            result, rounded = _inverse(a, place)
            return _shaped(result, _rank(first)), rounded
        if name == "expm":
            return _shaped(matrices.exponential(a), _rank(first)), True
        if name == "_zoh":
            return _zoh(a, *arguments[1:]), True
        gain = _design(a, arguments[1:], name == "_dlqe", span)
        return _shaped(gain, 2 if _rank(first) or _rank(arguments[1][0]) else 0), True


def _rank(value: Array) -> int:
    return 1 + _rank(value[0]) if isinstance(value, tuple) else 0


def _matrix(value: Any) -> fmpq_mat:
    """A vector is a column."""
    if _rank(value) == 2:
        return fmpq_mat([list(row) for row in value])
    return fmpq_mat([[entry] for entry in value] if _rank(value) else [[value]])


def _shaped(matrix: fmpq_mat, rank: int) -> Array:
    if rank == 2:
        return tuple(map(tuple, matrix.tolist()))
    return tuple(matrix.entries()) if rank else matrix[0, 0]


def _describe(value: Any) -> str:
    if _rank(value) == 2:
        return f"a {len(value)}-by-{len(value[0])} matrix"
    return f"a vector of {len(value)}" if _rank(value) else "a number"


def _inverse(a: fmpq_mat, span: Span) -> tuple[fmpq_mat, bool]:
    try:
        return matrices.inverse(a)
    except matrices.Singular:
        hint = "one of its rows is a combination of the others"
        raise error(f"`{span.brief}` is singular, so it has no inverse", span, hint) from None


def _coupling(a: fmpq_mat, given: tuple[Array, Span], outputs: bool) -> fmpq_mat:
    """B, or the transpose of C. A vector is one input or one output."""
    value, span = given
    b = _matrix(value).transpose() if outputs and _rank(value) == 2 else _matrix(value)
    if b.nrows() != a.nrows():
        size, line = a.nrows(), "column" if outputs else "row"
        message = f"shapes do not match: A is {size}-by-{size}, but `{span.brief}` is"
        raise error(f"{message} {_describe(value)}", span, f"give it one {line} for each state")
    return b


def _zoh(a: fmpq_mat, given: tuple[Array, Span], period: tuple[Array, Span]) -> Array:
    dt, span = period
    if isinstance(dt, tuple) or dt <= 0:
        raise error("the sampling time must be one positive number", span, "it comes last")
    return _shaped(matrices.held_input(a, _coupling(a, given, False), dt), _rank(given[0]))


def _design(a: fmpq_mat, given: Sequence[tuple[Array, Span]], dual: bool, span: Span) -> fmpq_mat:
    """The regulator's gain or, from the dual plant, the predictor's."""
    b = _coupling(a, given[0], dual)
    if max(b.nrows(), b.ncols()) > _LARGEST_DESIGN:
        message = f"a design has at most {_LARGEST_DESIGN} states, inputs and outputs"
        raise error(message, span, "compute the gain elsewhere, and `load` it")
    q = _weight(given[1], b.nrows(), "state", definite=False)
    r = _weight(given[2], b.ncols(), "output" if dual else "input", definite=True)
    try:
        gain = riccati.regulator(a.transpose() if dual else a, b, q, r)
    except riccati.NotStabilisable:
        raise _out_of_reach(dual, span) from None
    except riccati.UnweightedMode:
        name = "W" if dual else "Q"
        message = f"{name} leaves out a mode on the unit circle, so no stabilising gain is optimal"
        raise error(message, span, f"add a little to the diagonal of {name}") from None
    return gain.transpose() if dual else gain


def _out_of_reach(dual: bool, span: Span) -> BltlError:
    hint = "A must be in discrete time: for dx/dt = A x, pass `expm(A*dt)`"
    if dual:
        return error("the plant is not detectable: C misses a mode that does not decay", span, hint)
    return error("the plant cannot be stabilised: B misses a mode that does not decay", span, hint)


def _weight(given: tuple[Array, Span], size: int, noun: str, definite: bool) -> fmpq_mat:
    """A number stands for that multiple of the identity."""
    value, span = given
    matrix = _matrix(value) if isinstance(value, tuple) else matrices.identity(size) * value
    if (matrix.nrows(), matrix.ncols()) != (size, size):
        message = f"shapes do not match: `{span.brief}` is {_describe(value)}, not {size}-by-{size}"
        hint = f"give it a row and a column for each {noun}; `diag(v)` makes a diagonal matrix"
        raise error(message, span, hint)
    if not riccati.nearly_symmetric(matrix):
        raise error(f"`{span.brief}` is not symmetric", span, "check the entries off the diagonal")
    matrix = (matrix + matrix.transpose()) / 2
    if not riccati.is_positive(matrix, definite):
        kind = "definite" if definite else "semidefinite"
        least = "above zero" if definite else "zero or more"
        message = f"`{span.brief}` is not positive {kind}"
        raise error(message, span, f"all its eigenvalues must be {least}")
    return matrix
