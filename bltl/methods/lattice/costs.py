"""What a sweep costs, in seconds on one ordinary core. The figures are fitted to the benchmark."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from bltl.methods.lattice.structure import Structure
from bltl.proof.lattice import sizes
from bltl.proof.lattice.format import Lattice, LatticeProof, Planes
from bltl.proof.lattice.grids import node_count

GEOMETRY = 14.0  # finding a lattice's geometry costs this many of its steps
_NODE = (6e-9, 14e-9, 22e-9, 45e-9, 90e-9, 200e-9)  # one step, by the number of interpolated axes
_STEP, _TILE = 2e-4, 6e-3  # the calls of one step on one tile, and of one tile's geometry
_KERNEL = 6e-3  # the weights of one noise
_KERNEL_ENTRY = 1e-7  # and each pair of a row and a column, of which a band is some tenths
_PRODUCT_ENTRY = 2e-10  # of such a pair, at each step
_SMOOTHING = 8e-9  # of one node along one axis, beside the product
_BYTES = (30, 50, 85, 150, 260, 480)  # of geometry for each node, by interpolated axes
_USUAL_SWEEPS = 60  # of an unbounded horizon, before any pass has shown how many it takes
_HEADROOM = 0.5  # of the checker's limits


@dataclass(frozen=True)
class Cost:
    fixed: float = 0.0
    growing: float = 0.0  # with the nodes

    @property
    def total(self) -> float:
        return self.fixed + self.growing


def geometry(structure: Structure, budget: float) -> float:
    """What a lattice's geometry costs, in its steps. For a small one the calls count too."""
    roles, spec = structure.roles, structure.problem.spec
    calls = _TILE + _KERNEL * (len(roles.smoothed) + 2 * len(roles.varying))
    step = budget / ((_USUAL_SWEEPS if spec.unbounded else spec.horizon) + 4 * GEOMETRY)
    return GEOMETRY + calls / (step + _STEP)


def sweeps(steps: Any, uses_step: bool, geometry: float) -> Any:
    """A stretch's cost in steps. Its last one leads to another lattice, with its own geometry."""
    return steps + geometry * (steps if uses_step else np.minimum(steps, 2))


def _tables(structure: Structure, steps: range) -> int:
    middle = min(steps[len(steps) // 2], structure.problem.spec.horizon - 1)
    return max(len(structure.dfa_states(max(middle, 0))), 1)


def _source_nodes(structure: Structure, proof: LatticeProof, lattice: Lattice) -> int:
    rows = len(proof.controller.inputs) if proof.controller else 1
    listed = (free for free in structure.motion.adversary.values() if type(free) is tuple)
    rows *= prod(map(len, listed))
    return prod(map(node_count, lattice.axes.values())) * structure.roles.outcomes * rows


def _stretches(proof: LatticeProof) -> Iterator[tuple[range, Lattice]]:
    first = 0
    for stretch in proof.stretches:
        yield range(first, first + stretch.steps), stretch.lattice
        first += stretch.steps


def cost_of(structure: Structure, proof: LatticeProof, sweeps: int = 0) -> Cost:
    """`sweeps` is about how many an unbounded horizon needs."""
    fixed = growing = 0.0
    spec, roles = structure.problem.spec, structure.roles
    per_node = _NODE[min(len(structure.interpolated), len(_NODE) - 1)]
    for steps, lattice in _stretches(proof):
        count = len(steps) - (steps.stop == spec.horizon)  # the last state is only read
        count, built = ((sweeps or _USUAL_SWEEPS), 1) if spec.unbounded else (count, min(count, 2))
        built = count if structure.motion.uses_step else built
        tables, tiles = _tables(structure, steps), prod(lattice.tiles.values())
        nodes = _source_nodes(structure, proof, lattice)
        if nodes * _BYTES[min(len(structure.interpolated), len(_BYTES) - 1)] > sizes.KEPT_BYTES:
            built = count
        planes = (node_count(each) for each in lattice.axes.values() if isinstance(each, Planes))
        entries = max(planes, default=0) ** 2 * (len(roles.smoothed) + 3 * len(roles.varying))
        table = prod(node_count(lattice.axes[state]) for state in structure.states)
        smoothing = table * (_SMOOTHING + entries**0.5 * _PRODUCT_ENTRY / 6) * len(roles.smoothed)
        per_tile = _TILE + 2 * _KERNEL * len(roles.varying)
        fixed += built * (per_tile + _KERNEL * len(roles.smoothed)) + count * tables * _STEP
        growing += built * (nodes * per_node * GEOMETRY + entries * _KERNEL_ENTRY)
        growing += built * (tiles - 1) * per_tile + count * tables * nodes * per_node
        growing += count * tables * (entries * _PRODUCT_ENTRY + smoothing)
    return Cost(fixed, growing)


def crowding(structure: Structure, proof: LatticeProof) -> float:
    """Above 1, the lattices come too near to what the checker allows."""
    shares = [0.0]
    for steps, lattice in _stretches(proof):
        nodes = prod(node_count(lattice.axes[state]) for state in structure.states)
        shares.append(nodes * _tables(structure, steps) / sizes.TABLE_NODES)
        shares.append(_source_nodes(structure, proof, lattice) / sizes.SOURCE_NODES)
        if proof.controller and not structure.problem.spec.unbounded:
            shares[0] += nodes * _tables(structure, steps) * len(steps) / sizes.CONTROLLER_CELLS
    return max(shares) / _HEADROOM
