"""The checked lattice sweep beside plain numpy, beside constant cells, and at ten times the size.

The model is a saturated pendulum. Both rivals are written here, unchecked, in plain doubles.
"""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtr

from bltl import api
from bltl.algebra.balls import real
from bltl.algebra.doubles import Array
from bltl.methods.lattice.design import Design
from bltl.methods.lattice.layout import Layout
from bltl.methods.lattice.structure import Structure
from bltl.methods.lattice.survey import survey
from bltl.obligations.problem import Problem
from bltl.proof.lattice.check import derive
from bltl.proof.lattice.format import LatticeProof, Planes
from bltl.proof.lattice.reduction import Reduction

_MODEL = """system S {{ state a, v  noise w ~ normal(std = 0.12)  a' = a + 0.05*v
    v' = v + 0.05*(9.81*sin(a) + max(-4, min(4, -20*a - 5*v))) + w }}
    spec s {{ initial [a, v] in [-0.1, 0.1]  formula G (abs(a) <= pi/4)  steps {steps} }}"""
_STD, _START, _STEPS = 0.12, 0.1, 100
_CELLS = (400, 800, 1600, 3200)  # along each axis, for constant cells
_FINENESS = (40, 50, 60, 70, 85, 100, 120, 150, 200, 300)


def _drift(a: Array, v: Array) -> tuple[Array, Array]:
    return a + 0.05 * v, v + 0.05 * (9.81 * np.sin(a) + np.clip(-20 * a - 5 * v, -4, 4))


def _lattices(steps: int) -> tuple[Problem, Callable[[float], LatticeProof]]:
    """One lattice serves all steps but the first, as it does for the rivals."""
    (problem,) = api.loads(_MODEL.format(steps=steps)).problems
    (usual,) = api.loads(_MODEL.format(steps=_STEPS)).problems
    structure = Structure(Reduction(usual), {})
    layout = Layout(structure, survey(structure, {}), Design(neglect=1e-9), 1.0)

    def proof(fineness: float) -> LatticeProof:
        first, *later = layout.proof(fineness).stretches
        longest = max(later, key=lambda stretch: stretch.steps)
        return LatticeProof((first, replace(longest, steps=steps)))

    return problem, proof


def _axes(proof: LatticeProof, cells: int | None = None) -> list[Array]:
    found = []
    for _, named in sorted(proof.stretches[-1].lattice.axes.items()):
        assert isinstance(named, Planes)
        lo, hi = named.borders[0].value, named.borders[-1].value
        found.append(np.linspace(real(lo), real(hi), (cells or int((hi - lo) / named.spacing)) + 1))
    return found


def _interpolated(a: Array, v: Array, steps: int) -> float:
    """Value iteration with bilinear interpolation. It bounds nothing."""
    distance, spacing = (v[None, :] - v[:, None]) / _STD, (v[1] - v[0]) / _STD

    def excess(z: Array) -> Array:
        return np.exp(-z * z / 2) / np.sqrt(2 * np.pi) - z * ndtr(-z)

    weights = (
        excess(distance - spacing) - 2 * excess(distance) + excess(distance + spacing)
    ) / spacing
    weights = np.where(abs(distance) < 9, weights, 0.0).T
    beyond = np.maximum(1 - weights.sum(axis=0), 0)
    image = _drift(*np.meshgrid(a, v, indexing="ij"))
    s, t = ((x - axis[0]) / (axis[1] - axis[0]) for x, axis in zip(image, (a, v), strict=True))
    outside = (s < 0) | (s > len(a) - 1) | (t < 0) | (t > len(v) - 1)
    i, j = s.clip(0, len(a) - 2).astype(int), t.clip(0, len(v) - 2).astype(int)
    s, t, corner = s - i, t - j, i * len(v) + j
    shares = [(1 - s) * (1 - t), (1 - s) * t, s * (1 - t), s * t]
    corners = [corner + offset for offset in (0, 1, len(v), len(v) + 1)]
    table = np.zeros(corner.shape)
    for _ in range(steps):
        smooth = (table @ weights + beyond).ravel()
        table = np.where(
            outside, 1.0, sum(w * smooth[c] for w, c in zip(shares, corners, strict=True))
        )
    return float(table[np.ix_(abs(a) <= _START, abs(v) <= _START)].max())


def _constant_cells(a: Array, v: Array, steps: int) -> float:
    """A bound but for rounding: each cell takes the worst cell that its image can meet.

    With the drift anywhere in a cell, the noise's whole cells move it to one of two neighbours.
    """
    cells, spacing = len(v) - 1, (v[1] - v[0]) / _STD
    offsets = np.arange(cells + 1)[:, None] - np.arange(cells)[None, :]
    weights = np.where(
        abs(offsets) * spacing < 7, ndtr(offsets * spacing) - ndtr((offsets - 1) * spacing), 0.0
    )
    beyond = np.maximum(1 - weights.sum(axis=0), 0)
    windows = []
    for x, axis in zip(_drift(*np.meshgrid(a, v, indexing="ij")), (a, v), strict=True):
        at = np.floor((x - axis[0]) / (axis[1] - axis[0])).astype(np.int32)
        corners = np.array([at[:-1, :-1], at[:-1, 1:], at[1:, :-1], at[1:, 1:]])
        windows.append((corners.min(axis=0), corners.max(axis=0)))
    outside = np.any([(first < 0) | (last >= cells) for first, last in windows], axis=0)
    (i, last_i), (j, last_j) = ([end.clip(0, cells - 1) for end in ends] for ends in windows)
    met = [
        np.minimum(i + down, last_i) * cells + np.minimum(j + across, last_j)
        for down in range(int((last_i - i).max()) + 1)
        for across in range(int((last_j - j).max()) + 1)
    ]
    table = np.zeros((cells, cells))
    for _ in range(steps):
        padded = np.pad(table, ((0, 0), (1, 1)), constant_values=1.0)
        smooth = (np.maximum(padded[:, :-1], padded[:, 1:]) @ weights + beyond).ravel()
        table = outside.astype(float)
        for index in met:
            np.maximum(table, smooth.take(index), out=table)
    near = [(axis[1:] >= -_START) & (axis[:-1] <= _START) for axis in (a, v)]
    return float(table[np.ix_(*near)].max())


def _timed(work: Callable[[], Any], repeats: int = 3) -> tuple[float, float]:
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        risk = float(work())
        times.append(time.perf_counter() - began)
    return risk, min(times)


def _row(
    sweep: str, axes: list[Array], steps: int, found: tuple[float, float], note: str
) -> list[str]:
    size = " x ".join(str(len(axis) - 1) for axis in axes)
    return [sweep, size, str(steps), f"{found[0]:.3g}", f"{found[1]:.2f}", note]


def lattice(folder: Path, cases: object) -> Iterator[list[str]]:
    """Wall time, with all cores open to each sweep; the least of three runs, or one if long."""
    yield ["sweep", "cells", "steps", "risk", "time (s)", "ratio"]
    problem, proof = _lattices(_STEPS)

    def checked(problem: Problem, named: LatticeProof) -> tuple[float, float]:
        return _timed(partial(derive, problem, {}, named, lambda: None))

    base, axes = checked(problem, proof(300)), _axes(proof(300))
    plain = _timed(partial(_interpolated, axes[0], axes[1], _STEPS))
    yield _row("plain numpy, no bound", axes, _STEPS, plain, "")
    yield _row("checked", axes, _STEPS, base, f"{base[1] / plain[1]:.1f} times plain numpy")
    longer, named = _lattices(10 * _STEPS)
    found = checked(longer, named(300))
    yield _row("checked", axes, 10 * _STEPS, found, f"{found[1] / base[1]:.1f} times the row above")
    large = proof(300 * 10**0.5)
    found = checked(problem, large)
    yield _row(
        "checked", _axes(large), _STEPS, found, f"{found[1] / base[1]:.1f} times the second row"
    )

    ours = [(each, checked(problem, proof(each))) for each in _FINENESS]
    for cells in _CELLS:
        axes = _axes(proof(300), cells)
        theirs = _timed(partial(_constant_cells, axes[0], axes[1], _STEPS), 1)
        yield _row("constant cells, unchecked", axes, _STEPS, theirs, "")
        as_good = [pair for pair in ours if pair[1][0] <= theirs[0]]
        fineness, found = as_good[0] if as_good else ours[-1]
        note = f"{theirs[1] / found[1]:.0f} times sooner" * (found[0] <= theirs[0])
        yield _row("checked", _axes(proof(fineness)), _STEPS, found, note)
