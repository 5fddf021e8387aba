"""What all readers share: exact numbers, shapes, and the choice of a variable."""

import math
import struct
from collections.abc import Collection, Iterable, Sequence
from decimal import Decimal
from typing import Any

from flint import fmpq

from bltl import limits
from bltl.syntax.diagnostics import suggest
from bltl.syntax.source import shorten

Array = fmpq | tuple[Any, ...]  # a number, a vector, or a matrix by rows

_NAMES_SHOWN = 30
_EXPONENTS = range(-330, 309)  # those of doubles


class DataError(Exception):
    def __init__(self, message: str, hint: str) -> None:
        super().__init__(message)
        self.hint = hint


def damaged(kind: str) -> DataError:
    return DataError(f"it is damaged, or is not {kind}", "save it again")


def quoted(text: str) -> str:
    """Text from a file, made fit for a message."""
    return "`" + "".join(c if c.isprintable() else "?" for c in shorten(text, 40)) + "`"


def choose(name: str | None, names: Collection[str], noun: str = "variable") -> str:
    if name is None and len(names) == 1:
        return next(iter(names))
    if name is not None and name in names:
        return name
    if not names:
        raise DataError(f"it holds no {noun}", "save it again")
    listing = "it holds " + ", ".join(map(quoted, list(names)[:_NAMES_SHOWN]))
    if len(names) > _NAMES_SHOWN:
        listing += f" and {len(names) - _NAMES_SHOWN:,} more"
    if name is None:
        raise DataError(f"say which {noun} to take", f'write `load(file, "name")`; {listing}')
    near = suggest(name, [each for each in list(names)[:1000] if each.isprintable()])
    raise DataError(f"it has no {noun} {quoted(name)}", f"{listing}; {near}" if near else listing)


def check_shape(shape: Sequence[int]) -> None:
    """To be called before anything of this size is made."""
    if len(shape) > 2:
        raise DataError(f"the array has {len(shape)} dimensions", "save a vector or a matrix")
    if any(size < 1 for size in shape):
        raise DataError("the array has no entries", "check what was saved")
    if math.prod(shape) > limits.ENTRIES:
        raise too_many()


def too_many() -> DataError:
    message = f"the array has more than {limits.ENTRIES:,} entries"
    return DataError(message, "write a large sparse system with `for` instead of a matrix")


def not_real(what: str) -> DataError:
    return DataError(f"it holds {what}, where real numbers are needed", "save a real matrix")


def single(value: float) -> str:
    """The shortest decimal that reads back as this single-precision number."""
    for digits in range(1, 10):
        text = f"{value:.{digits}g}"
        if abs(float(text)) < 2.0**128 - 2.0**103 and struct.pack("f", float(text)) == struct.pack(
            "f", value
        ):
            return text
    return repr(value)


def exact(text: str, place: str) -> fmpq:
    """The value of a decimal, or of what `repr` makes of a double."""
    try:
        number = Decimal(text)
    except ArithmeticError:
        raise DataError(f"{place} is {quoted(text)}, not a number", "correct it") from None
    if not number.is_finite():
        raise DataError(f"{place} is {quoted(text)}", "a model needs finite numbers")
    if not number:
        return fmpq(0)
    if len(text) > limits.NUMBER_DIGITS or number.adjusted() not in _EXPONENTS:
        raise DataError(f"{place} is too large, too small or too long", "change the units")
    return fmpq(*number.as_integer_ratio())


def assemble(entries: Iterable[object], shape: Sequence[int], by_columns: bool) -> Array:
    """Entries are numbers, or decimals as text. A double stands for its shortest decimal."""
    flat = list(entries)
    if len(flat) != math.prod(shape):
        raise damaged("as long as it says")
    if len(shape) < 2:
        vector = tuple(exact(str(entry), f"entry {i}") for i, entry in enumerate(flat, 1))
        return vector if shape else vector[0]
    height, width = shape
    rows = (
        flat[i::height] if by_columns else flat[i * width : (i + 1) * width] for i in range(height)
    )
    return tuple(
        tuple(exact(str(entry), f"entry ({i}, {j})") for j, entry in enumerate(row, 1))
        for i, row in enumerate(rows, 1)
    )


def from_matlab(entries: Iterable[object], shape: Sequence[int], by_columns: bool = True) -> Array:
    """MATLAB keeps a number as a 1-by-1 matrix."""
    return assemble(entries, () if tuple(shape) == (1, 1) else shape, by_columns)


def from_sparse(triples: Iterable[tuple[int, int, object]], shape: Sequence[int]) -> Array:
    """Rows and columns count from 0."""
    check_shape(shape)
    height, width = shape
    found: dict[tuple[int, int], object] = {}
    for row, column, value in triples:
        if not (0 <= row < height and 0 <= column < width) or (row, column) in found:
            raise damaged("a sparse matrix")
        found[row, column] = value
    return from_matlab((found.get((i, j), 0) for j in range(width) for i in range(height)), shape)
