"""A polynomial of a proof, as values for the report to draw."""

from collections.abc import Iterator

import numpy as np

from bltl.methods.maps import Map
from bltl.methods.sos.basis import vandermonde
from bltl.proof.polynomial.format import Solution

_POINTS = 121  # on each axis


def middle_polynomial(solution: Solution) -> Iterator[Map]:
    """A barrier, or V at the middle step, over the first two states of its frame."""
    functions = [pair for pair in solution.functions.items() if pair[1].frame]
    if not functions:
        return
    name, function = functions[len(functions) // 2]
    frame = {state: (float(lo), float(hi)) for state, (lo, hi) in sorted(function.frame.items())}
    states, held = tuple(frame)[:2], tuple(frame)[2:]
    grids = np.meshgrid(*[np.linspace(-1, 1, _POINTS)] * len(states), indexing="ij")
    points = np.zeros((grids[0].size, len(frame)))
    points[:, : len(states)] = np.column_stack([grid.ravel() for grid in grids])
    coefficients = np.ldexp(np.array(function.coefficients, dtype=float), -function.shift)
    values = (vandermonde(points, function.degree) @ coefficients).reshape(grids[0].shape)
    caption = (
        f"The polynomial {name} of the proof, over the box to which it is scaled. "
        "It bounds the risk that remains from a state."
    )
    axes = tuple(np.linspace(*frame[state], _POINTS) for state in states)
    yield Map(name, caption, states, axes, values, others={s: sum(frame[s]) / 2 for s in held})
