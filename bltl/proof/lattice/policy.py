"""Inputs, and the tables of a controller.

A controller has one table for each step (one in all, for an unbounded horizon) and each DFA state
in which a run goes on after reading that step's letter. They are stored by falling step, then by
rising DFA state. A table has a row number for each cell of the step's lattice, gaps included, in C
order, as little-endian 16-bit numbers. All of them together are compressed with zlib.
"""

from __future__ import annotations

import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import product
from math import prod

import numpy as np
from flint import fmpq

from bltl.algebra import doubles
from bltl.algebra.doubles import Array
from bltl.algebra.numbers import rational
from bltl.model.ir import Input
from bltl.proof.kind import Refusal
from bltl.proof.lattice import sizes
from bltl.proof.lattice.axes import Index, Listing
from bltl.proof.lattice.enclosure import Place
from bltl.proof.lattice.tiles import Tile

Cells = tuple[slice, ...]
# Given a tile, its cells, the rows that it tried and their tables: each cell's place in those rows.
Pick = Callable[[Tile, Cells, Index, Array], Index]

ROW = np.dtype("<u2")


class Inputs:
    """The rows of inputs that a controller may play. A tile tries those that `tables` name."""

    def __init__(
        self,
        declared: Mapping[int, Input],
        rows: Sequence[Sequence[fmpq]],
        tables: Sequence[np.ndarray] | None = None,
    ) -> None:
        if not 1 <= len(rows) <= np.iinfo(ROW).max or any(len(r) != len(declared) for r in rows):
            raise Refusal("the controller's inputs do not fit the system")
        self.count, self.tables = len(rows), tables
        self._columns: dict[int, Place] = {}
        for column, (variable, each) in enumerate(declared.items()):
            values = sorted({row[column] for row in rows})
            if not all(_allowed(each, value) for value in values):
                raise Refusal(f"the controller plays a value that `{each.name}` cannot take")
            number = {value: index for index, value in enumerate(values)}
            index = np.array([number[row[column]] for row in rows])
            self._columns[variable] = Place(Listing(values), index)

    def rows_for(self, cells: Cells) -> Index:
        if self.tables is None:
            return np.arange(self.count)
        counts = sum(np.bincount(np.ravel(t[cells]), minlength=self.count) for t in self.tables)
        return np.flatnonzero(counts)

    def places(self, rows: Index) -> dict[int, Place]:
        return {v: Place(axis, index[rows]) for v, (axis, index) in self._columns.items()}


def _allowed(declared: Input, value: fmpq) -> bool:
    """A value from an interval must be a double, so that the exported controller plays it."""
    if declared.values is not None:
        return value in declared.values
    if not declared.lo <= value <= declared.hi:
        return False
    return declared.lo == declared.hi or rational(doubles.above(value)) == value


def following(table: np.ndarray) -> Pick:
    def pick(tile: Tile, cells: Cells, rows: Index, options: Array) -> Index:
        found: Index = np.searchsorted(rows, table[cells])
        assert np.array_equal(rows[found], table[cells])
        return found

    return pick


def selected(tile: Tile, options: Array, picked: Index) -> Array:
    """Each node takes the worst that the inputs of its real cells give there."""
    found = np.zeros(tile.node_shape)
    picked = np.reshape(picked, tile.cell_shape)
    ends = (slice(None, -1), slice(1, None))
    sides = [ends if d in tile.rulers else (slice(None),) for d in range(len(tile.node_shape))]
    for corner in product(*sides):
        demand = np.take_along_axis(options[corner], picked, axis=0)
        np.maximum(found[corner], demand, out=found[corner], where=tile.real)
    return found[0, ...]


def packed(tables: Iterable[np.ndarray]) -> bytes:
    return zlib.compress(b"".join(table.astype(ROW).tobytes() for table in tables))


def unpacked(data: bytes, shapes: Sequence[tuple[int, ...]], rows: int) -> list[np.ndarray]:
    counts = [prod(shape) for shape in shapes]
    if sum(counts) > sizes.CONTROLLER_CELLS:
        raise Refusal("the controller has too many cells")
    reader = zlib.decompressobj()
    try:
        raw = reader.decompress(data, sum(counts) * ROW.itemsize + 1)
    except zlib.error:
        raise Refusal("the controller's tables are damaged") from None
    if len(raw) != sum(counts) * ROW.itemsize or not reader.eof:
        raise Refusal("the controller's tables do not fit its lattices")
    flat = np.frombuffer(raw, dtype=ROW)
    if flat.max(initial=0) >= rows:
        raise Refusal("the controller names an input that it does not list")
    ends = np.cumsum([0, *counts])
    return [flat[ends[i] : ends[i + 1]].reshape(shape) for i, shape in enumerate(shapes)]
