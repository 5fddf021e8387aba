"""MATLAB's binary files, versions 4 to 7.

scipy.io.loadmat is not used: a damaged file can crash it, and it unpacks without a bound.
"""

import struct
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice, pairwise
from typing import Any

from bltl import limits
from bltl.model.data import arrays
from bltl.model.data.arrays import Array, DataError

Variables = dict[str, Callable[[], Array]]

_HEADER = 128
_HDF5 = b"\x89HDF"
_CODES = {1: "b", 2: "B", 3: "h", 4: "H", 5: "i", 6: "I", 7: "f", 9: "d", 12: "q", 13: "Q"}
_MATRIX, _COMPRESSED = 14, 15
_STRUCT, _SPARSE, _SINGLE, _OPAQUE = 2, 5, 7, 17
_NUMERIC = range(6, 16)
_OTHER_CLASSES = {1: "a cell array", 4: "text", 16: "a function"}
_COMPLEX, _LOGICAL = 0x800, 0x200
_NAME_BYTES = 1024  # enough of a compressed variable to hold its name
_UNPACKED_BYTES = 64_000_000
_VARIABLES = 10_000


def is_binary(data: bytes) -> bool:
    utf16 = data[:2] in (b"\xff\xfe", b"\xfe\xff")
    return data.startswith((b"MATLAB", _HDF5, b"Octave-1", b"\x1f\x8b")) or (
        b"\0" in data[:_HEADER] and not utf16
    )


def read(data: bytes, name: str | None) -> Array:
    again = "save it again with `save('file.mat', 'A', 'B', '-v7')`"
    if data.startswith(_HDF5) or data[512:516] == _HDF5 or data.startswith(b"MATLAB 7.3"):
        raise DataError("it is in version 7.3 (HDF5), which is not read", again)
    if data.startswith((b"Octave-1", b"\x1f\x8b")):
        raise DataError("it is in Octave's own binary or zipped format", again)
    try:
        found = _version4(data) if 0 in data[:4] else _Version5(data).variables(name or "")
        return found[arrays.choose(name, found)]()
    except (
        struct.error,
        zlib.error,
        LookupError,
        ValueError,
        TypeError,
        OverflowError,
        StopIteration,
    ):
        raise arrays.damaged("a MAT-file") from None


def _unpack(order: str, code: str, data: memoryview) -> tuple[Any, ...]:
    count = len(data) // struct.calcsize(order + code)
    if count > 3 * (limits.ENTRIES + 1):  # version 4 keeps three numbers for a sparse entry
        raise arrays.too_many()
    return struct.unpack(f"{order}{count}{code}", data)


class _Version5:
    """A file is a row of elements, each a type, a length and a body. A matrix's body is too."""

    def __init__(self, data: bytes) -> None:
        self.order = {b"IM": "<", b"MI": ">"}[data[126:_HEADER]]
        self.body = memoryview(data)[_HEADER:]

    def elements(self, data: memoryview, whole: bool = True) -> Iterator[tuple[int, memoryview]]:
        place = 0
        while place < len(data):
            kind, size = struct.unpack_from(self.order + "II", data, place)
            if kind >> 16:  # up to four bytes share a word with their type and length
                yield kind & 0xFFFF, data[place + 4 : place + 4 + (kind >> 16)]
                place += 8
                continue
            if whole and kind != _MATRIX and place + 8 + size > len(data):
                raise ValueError
            yield kind, data[place + 8 : place + 8 + size]
            place += 8 + size + (0 if kind == _COMPRESSED else -size % 8)

    def numbers(self, element: tuple[int, memoryview]) -> tuple[Any, ...]:
        return _unpack(self.order, _CODES[element[0]], element[1])

    def variables(self, wanted: str) -> Variables:
        """Every variable, and the fields along `wanted` if that is such as `plant.A`."""
        found: Variables = {}
        for kind, body in islice(self.elements(self.body), _VARIABLES):
            head = self.inflate(body, _NAME_BYTES) if kind == _COMPRESSED else body
            name = self.heading(self.elements(head, whole=False))[2]
            if name:  # MATLAB keeps the insides of its objects in a variable without one
                found[name] = partial(self.stored, kind, body, name)
                if wanted.startswith(name + "."):
                    self.add_fields(found, name, self.opened(kind, body), wanted)
        return found

    def inflate(self, packed: memoryview, most: int) -> memoryview:
        unpacker = zlib.decompressobj()
        data = unpacker.decompress(packed, most)
        if most == _UNPACKED_BYTES and not unpacker.eof:  # only the end has a checksum
            raise arrays.too_many() if len(data) == most else ValueError
        return next(self.elements(memoryview(data)))[1]

    def opened(self, kind: int, body: memoryview) -> memoryview:
        return self.inflate(body, _UNPACKED_BYTES) if kind == _COMPRESSED else body

    def stored(self, kind: int, body: memoryview, name: str) -> Array:
        return self.matrix(self.opened(kind, body), name)

    def heading(self, parts: Iterator[tuple[int, memoryview]]) -> tuple[int, tuple[int, ...], str]:
        flags = self.numbers(next(parts))[0]
        shape = () if flags & 0xFF == _OPAQUE else self.numbers(next(parts))
        return flags, shape, bytes(next(parts)[1]).decode("utf-8", "replace")

    def fields(self, body: memoryview) -> dict[str, memoryview]:
        parts = self.elements(body)
        flags, shape, _ = self.heading(parts)
        if flags & 0xFF != _STRUCT or shape != (1, 1):
            return {}
        width, text = self.numbers(next(parts))[0], bytes(next(parts)[1])
        names = (text[i : i + width].split(b"\0")[0] for i in range(0, len(text), width))
        pairs = islice(zip(names, parts, strict=False), _VARIABLES)
        return {name.decode("utf-8", "replace"): part[1] for name, part in pairs}

    def add_fields(self, found: Variables, path: str, body: memoryview, wanted: str) -> None:
        for field, inner in self.fields(body).items():
            name = f"{path}.{field}"
            found[name] = partial(self.matrix, inner, name)
            if wanted.startswith(name + ".") and inner:
                self.add_fields(found, name, inner, wanted)

    def matrix(self, body: memoryview, name: str) -> Array:
        if not body:
            arrays.check_shape((0, 0))
        parts = self.elements(body)
        flags, shape, _ = self.heading(parts)
        kind = flags & 0xFF
        if kind == _STRUCT:
            fields = ", ".join(
                arrays.quoted(f"{name}.{each}") for each in islice(self.fields(body), 30)
            )
            hint = f"name a field: {fields}" if fields else "save its matrices as variables"
            raise DataError(f"{arrays.quoted(name)} is a struct", hint)
        if kind in _OTHER_CLASSES:
            raise arrays.not_real(_OTHER_CLASSES[kind])
        if kind != _SPARSE and kind not in _NUMERIC:
            hint = "save plain matrices; for a model, `[A, B, C, D] = ssdata(sys)`"
            raise DataError(f"{arrays.quoted(name)} is an object", hint)
        if flags & _COMPLEX:
            raise arrays.not_real("complex numbers")
        arrays.check_shape(shape)
        if kind == _SPARSE:
            return self.sparse(parts, shape, bool(flags & _LOGICAL))
        entries = self.numbers(next(parts))
        return arrays.from_matlab(
            map(arrays.single, entries) if kind == _SINGLE else entries, shape
        )

    def sparse(
        self, parts: Iterator[tuple[int, memoryview]], shape: tuple[int, ...], logical: bool
    ) -> Array:
        rows, starts, last = self.numbers(next(parts)), self.numbers(next(parts)), next(parts)
        if len(starts) != shape[1] + 1 or starts[0] != 0 or list(starts) != sorted(starts):
            raise ValueError
        # MATLAB labels the bytes of a logical sparse matrix as doubles.
        values = tuple(last[1]) if logical and len(last[1]) == starts[-1] else self.numbers(last)
        columns = enumerate(pairwise(starts))
        triples = ((rows[k], j, values[k]) for j, ends in columns for k in range(*ends))
        return arrays.from_sparse(triples, shape)


def _version4(data: bytes) -> Variables:
    """Each variable is five integers, a name and its entries."""
    found: Variables = {}
    place = 0
    for _ in range(_VARIABLES):
        order = "<" if 0 <= struct.unpack_from("<i", data, place)[0] < 100 else ">"
        kind, height, width, imaginary, length = struct.unpack_from(order + "5I", data, place)
        if kind // 100 != (10 if order == ">" else 0) or imaginary > 1:
            raise ValueError
        code = "dfihHB"[kind // 10 % 10]
        start = place + 20 + length
        name = data[place + 20 : start].rstrip(b"\0").decode("utf-8", "replace")
        place = start + height * width * struct.calcsize(order + code) * (1 + imaginary)
        if place > len(data):
            raise ValueError
        body = memoryview(data)[start:place]
        found[name] = partial(_matrix4, order, code, body, kind % 10, (height, width), imaginary)
        if place == len(data):
            break
    return found


def _matrix4(
    order: str, code: str, body: memoryview, kind: int, shape: tuple[int, int], imaginary: int
) -> Array:
    if kind == 1:
        raise arrays.not_real("text")
    if imaginary or (kind == 2 and shape[1] != 3):
        raise arrays.not_real("complex numbers")
    entries = _unpack(order, code, body)
    if kind != 2:
        arrays.check_shape(shape)
        return arrays.from_matlab(map(arrays.single, entries) if code == "f" else entries, shape)
    *triples, size = (entries[i :: shape[0]] for i in range(shape[0]))
    placed = ((int(row) - 1, int(column) - 1, value) for row, column, value in triples)
    return arrays.from_sparse(placed, (int(size[0]), int(size[1])))
