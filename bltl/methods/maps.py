"""What a method hands the report to draw: values over one or two states."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Map:
    """`values[i, j]` belongs to `axes[0][i]` and `axes[1][j]`. NaN is left blank.

    An axis increases, in any spacing. With one entry more than the values, it holds the edges of
    cells on which the value is constant. A risk is drawn on a logarithmic scale that ends at 1.
    """

    title: str  # of the quantity, in a few words
    caption: str
    states: tuple[int, ...]  # one or two
    axes: tuple[NDArray[np.float64], ...]
    values: NDArray[np.float64]
    scale: Literal["risk", "linear"] = "risk"
    others: Mapping[int, float] = field(default_factory=dict)  # where the other states are held
