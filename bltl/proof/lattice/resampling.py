"""From a table V to a table on a tile whose interpolant is at least min(1, V(f(x))).

This is lemma *Resampling*. Everything that depends on the map alone is computed once. Arrays are
flat: a step along an axis is a fixed stride, and what wraps round at a row's end is never read.
"""

from __future__ import annotations

from collections.abc import Collection
from math import prod
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from bltl.algebra.doubles import Array
from bltl.proof.lattice.axes import Index, Ruler
from bltl.proof.lattice.charges import Charges, Difference
from bltl.proof.lattice.images import Image
from bltl.proof.lattice.rounding import lifted

_PATCH_NODES = 8  # read for patches, for each node of the tile; the largest patches count as 1
_QUANTUM = 2.0**12  # adding and subtracting this rounds a share to a multiple of 2^-40


class Resampler:
    """It reads the part `crop` of a padded table. No noise has smoothed the `rough` axes."""

    def __init__(self, image: Image, rough: Collection[int]) -> None:
        self.tile, self.axes = image.tile, [track.axis for track in image.tracks]
        self.window_sizes = image.window_sizes
        self._limit_patches(image)
        self.crop = [_crop(image, j) for j in range(len(self.axes))]
        self.shape = tuple(len(nodes) for nodes in self.crop)
        self.strides = [prod(self.shape[j + 1 :]) for j in range(len(self.shape))]
        self.lost = np.flatnonzero(self.tile.laid_out(image.lost, False))
        self._list_patches(image)
        self.matrix = self._interpolation(image) if image.regular.any() else None
        if self.matrix is not None:
            self.charges = Charges(image, self._place_windows(image), rough)

    @property
    def bytes(self) -> int:
        lists = self.lost.nbytes + self.patch_nodes.nbytes + 2 * self.patch_cells.nbytes
        if self.matrix is None:
            return lists
        return lists + 12 * self.matrix.nnz + self.tile.size * (12 + 8 * self.charges.arrays)

    def _limit_patches(self, image: Image) -> None:
        patches = image.patches
        sides = (
            last - first + 1.0 for first, last in zip(patches.first, patches.last, strict=True)
        )
        volumes = prod(sides, start=np.ones(len(patches.cells[0])))
        allowed = _PATCH_NODES * self.tile.size + 1_000_000
        if volumes.sum() > allowed:
            order = np.argsort(volumes, kind="stable")
            dropped = np.zeros(self.tile.cell_shape, dtype=bool)
            dropped[patches.only(order[np.cumsum(volumes[order]) > allowed]).cells] = True
            image.give_up(dropped)

    def _list_patches(self, image: Image) -> None:
        """Every node of every patch's window, patch after patch."""
        patches = image.patches
        self.patch_cells = np.ravel_multi_index(patches.cells, self.tile.node_shape)
        owner = np.arange(len(self.patch_cells))
        nodes = np.zeros(len(owner), dtype=np.intp)
        for j, (first, last) in enumerate(zip(patches.first, patches.last, strict=True)):
            counts = (last - first + 1)[owner]
            within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
            owner, nodes = np.repeat(owner, counts), np.repeat(nodes, counts)
            nodes += (first[owner] + within - self.crop[j].start) * self.strides[j]
        self.patch_nodes = nodes
        self.patch_starts = np.searchsorted(owner, np.arange(len(self.patch_cells)))

    def _interpolation(self, image: Image) -> csr_array:
        """Row i takes the table to its interpolant near the image of node i."""
        base: Any = np.int32(0)
        corners: list[tuple[int, Any]] = [(0, 1.0)]
        for track, nodes, stride in zip(image.tracks, self.crop, self.strides, strict=True):
            last = nodes.stop - 1 - isinstance(track.axis, Ruler)
            cell = np.clip(track.corner, nodes.start, last)
            base = base + ((cell - nodes.start) * stride).astype(np.int32)
            if isinstance(track.axis, Ruler):
                share = _share(track.axis, cell, track.at_nodes)
                halves = ((0, 1 - share), (stride, share))
                corners = [(at + step, w * part) for at, w in corners for step, part in halves]
        size, count = self.tile.size, len(corners)
        weights = np.empty((*self.tile.node_shape, count))
        columns = np.empty((*self.tile.node_shape, count), dtype=np.int32)
        for corner, (offset, weight) in enumerate(corners):
            weights[..., corner] = weight
            columns[..., corner] = base + offset
        rows = np.arange(0, size * count + 1, count, dtype=np.int32)
        return csr_array((weights.ravel(), columns.ravel(), rows), shape=(size, prod(self.shape)))

    def _place_windows(self, image: Image) -> list[Index]:
        """Other cells than the regular ones read one place past the last window."""
        starts: list[Index] = []
        flat: Any = 0
        self.extent = 1
        for track, nodes, size, stride in zip(
            image.tracks, self.crop, self.window_sizes, self.strides, strict=True
        ):
            starts.append(np.clip(track.first, nodes.start, nodes.stop - size))
            flat = flat + (starts[-1] - nodes.start) * stride
            self.extent += (len(nodes) - size) * stride
        self.windows = self.tile.laid_out(np.where(image.regular, flat, self.extent), self.extent)
        return starts

    def __call__(self, table: Array) -> Array:
        values = np.ascontiguousarray(table).ravel()
        if self.matrix is None:
            nodes, charges, constants = None, None, np.zeros(self.tile.size)
        else:
            nodes = self.matrix @ values
            charges, constants = self._demands(values, nodes)
        if len(self.patch_cells):
            highest = np.maximum.reduceat(values[self.patch_nodes], self.patch_starts)
            np.maximum.at(constants, self.patch_cells, np.minimum(highest, 1.0))
        constants[self.lost] = 1.0
        found = _onto_nodes(constants, self.tile.strides)
        if nodes is not None and charges is not None:
            nodes += _onto_nodes(charges, self.tile.strides)
            np.maximum(found, nodes, out=found)
        return lifted(found).reshape(self.tile.node_shape)

    def _demands(self, values: Array, nodes: Array) -> tuple[Array, Array]:
        """For each cell, what it adds to its corners (-inf if nothing), and its constant (or 0)."""
        slopes: dict[int, Array] = {}

        def maxima(difference: Difference, along: int | None = None) -> Array:
            return self._window_maxima(
                self._difference(values, difference, slopes), difference, along
            )

        greatest = np.append(
            self._window_maxima(values, (0,) * len(self.shape))[: self.extent], 0.0
        )
        shared = greatest * self.charges.slack
        shared[-1] = -np.inf
        for difference, factor in self.charges.even.items():
            shared[:-1] += maxima(difference)[: self.extent] * factor
        charges = shared.take(self.windows, mode="clip")
        for difference, factors in self.charges.uneven.items():
            charges += self._by_cell(maxima(difference), factors)
        for axis, (lifts, factors) in self.charges.by_plane.items():
            kinks = maxima(tuple(2 * (j == axis) for j in range(len(self.shape))), axis)
            charges += self._for_planes(kinks, self.strides[axis], lifts, factors)
        constants = np.minimum(greatest, 1.0, out=greatest).take(self.windows, mode="clip")

        # Either demand is true. The constant is taken only if it raises no corner, since what
        # reaches the low side of a slope is carried farther at every step.
        lowest = _over_corners(nodes, self.tile.strides)
        lowest += charges
        flat = lowest >= constants
        np.copyto(charges, -np.inf, where=flat)
        constants *= flat
        return charges, constants

    def _by_cell(self, maxima: Array, factors: Array) -> Array:
        found = maxima.take(self.windows, mode="clip")
        found *= factors
        return found

    def _for_planes(self, kinks: Array, stride: int, lifts: list[Array], factors: Array) -> Array:
        """The lesser of the sum over the planes, and of one charge for the greatest kink."""
        greatest = kinks.take(self.windows, mode="clip")
        total = greatest * lifts[0]
        for plane, lift in enumerate(lifts[1:], 1):
            here = kinks[plane * stride :].take(self.windows, mode="clip")
            np.maximum(greatest, here, out=greatest)
            here *= lift
            total += here
        greatest *= factors
        return np.minimum(total, greatest, out=total)

    def _difference(self, values: Array, difference: Difference, slopes: dict[int, Array]) -> Array:
        """Its size; of a second difference along one axis, only the concave part."""
        axes = [j for j, order in enumerate(difference) for _ in range(order)]
        if axes[0] not in slopes:
            slopes[axes[0]] = self._slope(values, axes[0])
        slope = slopes[axes[0]]
        if len(axes) == 1:
            return np.abs(slope)
        if axes[0] != axes[1]:
            mixed = self._slope(slope, axes[1])
            return np.abs(mixed, out=mixed)
        stride = self.strides[axes[0]]
        drop = np.zeros(len(slope))
        np.subtract(slope[:-stride], slope[stride:], out=drop[:-stride])
        # No regular window has a gap, so the kinks at its two nodes are never crossed.
        gaps = np.flatnonzero(self._inverse_widths(axes[0]) == 0)
        self._rows(drop, axes[0])[:, np.concatenate([gaps, gaps[gaps > 0] - 1])] = 0.0
        return np.maximum(drop, 0.0, out=drop)

    def _slope(self, values: Array, axis: int) -> Array:
        stride = self.strides[axis]
        slope = np.zeros(len(values))
        np.subtract(values[stride:], values[:-stride], out=slope[:-stride])
        inverse = self._inverse_widths(axis)
        odd = np.flatnonzero(inverse != 1)
        if len(odd):
            self._rows(slope, axis)[:, odd] *= inverse[odd, None]
        return slope

    def _inverse_widths(self, axis: int) -> Array:
        ruler, nodes = self.axes[axis], self.crop[axis]
        assert isinstance(ruler, Ruler)
        return ruler.inverse_widths[nodes.start : nodes.stop - 1]

    def _rows(self, values: Array, axis: int) -> Array:
        return values.reshape(-1, self.shape[axis], self.strides[axis])

    def _window_maxima(
        self, values: Array, difference: Difference, along: int | None = None
    ) -> Array:
        """At each window's first node, the greatest entry in it; but not `along` one axis."""
        for axis, stride in enumerate(self.strides):
            covered, size = 1, 1 if axis == along else self.window_sizes[axis] - difference[axis]
            while covered < size:
                step = min(covered, size - covered)
                values = np.maximum(values[: -step * stride], values[step * stride :])
                covered += step
        return values


def _crop(image: Image, axis: int) -> range:
    track, shape = image.tracks[axis], image.tile.cell_shape
    nodes, size = track.axis.nodes, image.window_sizes[axis]
    first = np.broadcast_to(track.first, shape).min(where=image.regular, initial=nodes)
    last = np.broadcast_to(track.last, shape).max(where=image.regular, initial=1)
    first = int(image.patches.first[axis].min(initial=first))
    last = int(image.patches.last[axis].max(initial=last))
    first = max(1, min(first, last - size + 1))
    return range(first, max(last + 1, first + size))


def _share(ruler: Ruler, cell: Index, position: Array) -> Array:
    share = np.clip((position - ruler.positions.lo[cell]) * ruler.inverse_widths[cell], 0.0, 1.0)
    rounded: Array = (np.fmax(share, 0.0) + _QUANTUM) - _QUANTUM
    return rounded


def _over_corners(nodes: Array, strides: list[int]) -> Array:
    """Each cell takes the least value at its corners."""
    for stride in strides:
        merged = np.empty_like(nodes)
        merged[-stride:] = nodes[-stride:]
        np.minimum(nodes[:-stride], nodes[stride:], out=merged[:-stride])
        nodes = merged
    return nodes if strides else nodes.copy()


def _onto_nodes(demands: Array, strides: list[int]) -> Array:
    """Each node takes the greatest demand of its cells."""
    for stride in strides:
        merged = np.empty_like(demands)
        merged[:stride] = demands[:stride]
        np.maximum(demands[stride:], demands[:-stride], out=merged[stride:])
        demands = merged
    return demands
