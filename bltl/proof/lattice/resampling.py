"""From a table V to a table on a tile whose interpolant is at least min(1, V(f(x))).

This is lemma *Resampling*. Everything that depends on the map alone is computed once. Arrays are
flat: a step along an axis is a fixed stride, and what wraps round at a row's end is never read.
"""

from __future__ import annotations

from itertools import combinations
from math import prod
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from bltl.algebra.doubles import Array
from bltl.proof.lattice.axes import Index, Ruler
from bltl.proof.lattice.images import Image, Track
from bltl.proof.lattice.rounding import LEAST_WEIGHT, lifted

# A difference of the table: its order along each target axis.
Difference = tuple[int, ...]

_NEGLIGIBLE = 2.0**-30  # a smaller charge is taken from the window's greatest value instead
_EVEN = 1.25  # a charge that varies less than this over a tile takes its greatest value on all
_SMALL = 0.004  # and so does one that stays below this
_PATCH_NODES = 8  # read for patches, for each node of the tile; the largest patches count as 1
_QUANTUM = 2.0**12  # adding and subtracting this rounds a share to a multiple of 2^-40


def crossing_charge(crossed: Any) -> Any:
    """How far unit kinks, a spacing apart, can lift a segment of this length above its chord."""
    return np.where(crossed <= 1, crossed / 4, (crossed * crossed + 1) / 8)


class Resampler:
    """It reads the part `crop` of a padded table."""

    def __init__(self, image: Image) -> None:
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
            self._place_windows(image)
            self._price(image)

    @property
    def bytes(self) -> int:
        lists = self.lost.nbytes + self.patch_nodes.nbytes + 2 * self.patch_cells.nbytes
        if self.matrix is None:
            return lists
        return lists + 12 * self.matrix.nnz + self.tile.size * (12 + 8 * len(self.uneven))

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

    def _place_windows(self, image: Image) -> None:
        """Other cells than the regular ones read one place past the last window."""
        start: Any = 0
        self.extent = 1
        for j, track in enumerate(image.tracks):
            last = self.shape[j] - self.window_sizes[j]
            start = start + np.clip(track.first - self.crop[j].start, 0, last) * self.strides[j]
            self.extent += last * self.strides[j]
        self.windows = self.tile.laid_out(np.where(image.regular, start, self.extent), self.extent)

    def _price(self, image: Image) -> None:
        """The factor of each difference, and of the greatest value, which covers all rounding."""
        self.even: dict[Difference, float] = {}
        self.uneven: dict[Difference, Array] = {}
        factors, neglected = 1.0, 0.0
        for difference, factor in _charges(image.tracks).items():
            if any(order >= n for order, n in zip(difference, self.window_sizes, strict=True)):
                continue
            factor = np.broadcast_to(factor, self.tile.cell_shape)
            used = factor[image.regular]
            most = float(used.max())
            factors += most
            if most <= _NEGLIGIBLE:
                neglected += 2 * most
            elif most <= _EVEN * float(used.mean()) + _SMALL * (sum(difference) == 2):
                self.even[difference] = most
            else:
                kept = self.tile.laid_out(np.where(image.regular, factor, 0.0), 0.0)
                self.uneven[difference] = lifted(kept, LEAST_WEIGHT)
        steepest = 1.0
        for track in image.tracks:
            if isinstance(track.axis, Ruler):
                steepest = max(steepest, float(track.axis.inverse_widths.max()))
                farthest = float(track.axis.positions.magnitude().max())
                neglected += track.blur + 2.0**-39 + 2.0**-48 * farthest
        self.slack = (neglected + 2.0**-40 * factors) * steepest**2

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
        greatest = self._window_maxima(values, (0,) * len(self.shape))
        shared = greatest * self.slack
        shared[-1] = -np.inf
        slopes: dict[int, Array] = {}
        for difference, factor in self.even.items():
            maxima = self._window_maxima(self._difference(values, difference, slopes), difference)
            maxima *= factor
            shared += maxima
        charges = shared.take(self.windows)
        for difference, factors in self.uneven.items():
            maxima = self._window_maxima(self._difference(values, difference, slopes), difference)
            charge = maxima.take(self.windows)
            charge *= factors
            charges += charge
        constants = np.minimum(greatest, 1.0, out=greatest).take(self.windows)

        # Either demand is true. A cell takes the one that is lower at about its middle.
        diagonal = sum(self.tile.strides)
        middle = nodes.copy()
        middle[: len(nodes) - diagonal] += nodes[diagonal:]
        middle *= 0.5
        middle += charges
        flat = middle >= constants
        np.copyto(charges, -np.inf, where=flat)
        constants *= flat
        return charges, constants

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

    def _window_maxima(self, values: Array, difference: Difference) -> Array:
        """At each window's first node, the greatest entry in it; and a 0 after the last."""
        for size, order, stride in zip(self.window_sizes, difference, self.strides, strict=True):
            covered = 1
            while covered < size - order:
                step = min(covered, size - order - covered)
                values = np.maximum(values[: -step * stride], values[step * stride :])
                covered += step
        return np.append(values[: self.extent], 0.0)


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


def _charges(tracks: list[Track]) -> dict[Difference, Any]:
    def difference(*axes: int) -> Difference:
        return tuple(axes.count(j) for j in range(len(tracks)))

    found: dict[Difference, Any] = {}
    for j, track in enumerate(tracks):
        if track.crossed:
            found[difference(j)] = track.strayed
            found[difference(j, j)] = sum(map(crossing_charge, track.crossed.values()))
    for (i, one), (j, other) in combinations(enumerate(tracks), 2):
        if shared := sorted(one.crossed.keys() & other.crossed.keys()):
            found[difference(i, j)] = sum(one.crossed[s] * other.crossed[s] / 4 for s in shared)
    return found


def _onto_nodes(demands: Array, strides: list[int]) -> Array:
    """Each node takes the greatest demand of its cells."""
    for stride in strides:
        merged = np.empty_like(demands)
        merged[:stride] = demands[:stride]
        np.maximum(demands[stride:], demands[:-stride], out=merged[stride:])
        demands = merged
    return demands
