"""What a lattice certificate holds. It names lattices, and the checker computes every table."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from flint import fmpq

from bltl.geometry.intervals import Box
from bltl.proof.kind import Proof


@dataclass(frozen=True)
class Border:
    """A plane across which a table may jump. The plane itself counts as `above` it, or below."""

    value: fmpq
    above: bool


@dataclass(frozen=True)
class Planes:
    """The borders, of which the first and last are the rim, and origin + i * spacing between them.

    A plane within half a spacing of a border is left out.
    """

    origin: fmpq
    spacing: fmpq
    borders: tuple[Border, ...]


@dataclass(frozen=True)
class Points:
    """first + i * spacing for i below `count`: the values of a mode, a clock or a count."""

    first: fmpq
    spacing: fmpq
    count: int


@dataclass(frozen=True)
class Reach:
    """How far below and above its mean a smoothed noise is followed. The rest is paid for."""

    below: fmpq
    above: fmpq


@dataclass(frozen=True)
class Lattice:
    """An axis for each state that matters and for each disturbance, by the variable's number.

    A noise has an axis of its own, or is `smoothed`, or else its values are enumerated. `tiles`
    says into how many parts a state's axis is cut, where the scale of a noise varies.
    """

    axes: Mapping[int, Planes | Points]
    smoothed: Mapping[int, Reach] = field(default_factory=dict)
    tiles: Mapping[int, int] = field(default_factory=dict)


@dataclass(frozen=True)
class Stretch:
    steps: int
    lattice: Lattice


@dataclass(frozen=True)
class Controller:
    """`tables` holds a row number of `inputs` for each step, DFA state and cell; see policy.py."""

    inputs: tuple[tuple[fmpq, ...], ...]
    tables: bytes


@dataclass(frozen=True)
class LatticeProof(Proof):
    """The stretches cover the horizon. If it is unbounded, one is swept at most `steps` times.

    With an `entry`, that lattice covers the start set, and leads to step 0 through the draws.
    With a `frame`, axis i measures the sum of frame[i][j] times state j, rather than state i.
    With `starts`, the sweep is for the starts in that box, and serves every piece inside it.
    """

    stretches: tuple[Stretch, ...]
    entry: Lattice | None = None
    frame: Mapping[int, Mapping[int, fmpq]] = field(default_factory=dict)
    controller: Controller | None = None
    starts: Box | None = None
