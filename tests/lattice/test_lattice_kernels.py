"""Lemma *Smoothing*, as kernels.py states it, with no resampling to hide a shortfall."""

import numpy as np
import pytest
from flint import fmpq
from lattice_oracles import interpolant, node_values, planes, q

from bltl.algebra.doubles import Range
from bltl.algebra.noise import Discrete
from bltl.algebra.numbers import rational
from bltl.proof.lattice.axes import Ruler
from bltl.proof.lattice.kernels import band
from bltl.proof.lattice.tails import Tails

# The means are 0. The last has a rare value far below, and the one before it far above.
RARE = fmpq(1, 2**20)
LAWS = [
    Discrete((q(-0.75), q(0.25)), (q(0.25), q(0.75))),
    Discrete((q(-1.3125), q(0), q(0.4375)), (q(0.125), q(0.5), q(0.375))),
    Discrete((-8 * RARE, 8 - 8 * RARE), (1 - RARE, RARE)),
    Discrete((8 * RARE, 8 * RARE - 8), (1 - RARE, RARE)),
]
ROWS = np.arange(-2.0, 3.0)
SCALES = [
    Range.of(1.0),
    Range.of(0.375),
    Range([0.25, 1.0, 0.0, 1.5], [0.25, 1.0, 0.0, 1.5]),
    Range([0.0, 1.25, 0.5, 2.0**-50], [0.5, 1.25, 2.0, 0.125]),
    Range([1.0] * 4, [1.0] * 4),
]


@pytest.mark.parametrize("scales", SCALES, ids=repr)
@pytest.mark.parametrize("law", LAWS, ids=range(len(LAWS)))
def test_the_chord_of_two_rows_is_above_the_mean(law, scales):
    values, chances = np.array(law.atoms(), dtype=float).T
    for inner, reach in (
        ([], (9.0, 1.5)),
        (["-1]", "0.96875)"], (1.5, 9.0)),
        (["-4)", "0.25]"], (1.5, 1.5)),
    ):
        axis = planes(1, -24, *inner, 24)
        ruler, nodes = Ruler(axis), np.array(node_values(axis), dtype=float)
        found = band(ruler, ROWS, Tails(law), scales, reach)
        m = ROWS[:-1, None] + np.arange(65) / 64
        ends = [np.broadcast_to(end, len(m))[:, None] for end in (scales.lo, scales.hi)]
        y = np.array([m + s * w for s in (*ends, sum(ends) / 2) for w in values])
        index, widths = np.arange(len(nodes)), np.diff([nodes[0], *nodes, nodes[-1]])
        hats = interpolant_of_each_node(axis, y).reshape(3, len(values), *m.shape, len(nodes))
        means = np.einsum("swcmn,w->scmn", hats, chances)
        roofs = 60 - abs(nodes[:, None] - nodes)
        steps = index[:, None] > index
        for table in np.vstack([np.eye(len(nodes)), roofs, steps, ~steps]):
            padded = np.concatenate([table[:1], table, table[-1:]])
            rises = np.diff(padded)
            slopes = np.divide(rises, widths, out=np.zeros(len(widths)), where=widths > 0)
            kinks, jumps = np.pad(-np.diff(slopes), 1).clip(0), rises[found.gaps]
            rows = (found.values * padded[found.columns] + found.kinks * kinks[found.columns]).sum(
                1
            )
            rows += found.rises @ jumps.clip(0) + found.falls @ (-jumps).clip(0)
            rows += found.spill * table.max()
            assert (np.interp(m, ROWS, rows) >= means @ table - 1e-12).all()


def interpolant_of_each_node(axis, y):
    count = len(node_values(axis))
    return np.array([interpolant([axis], hat, y.reshape(1, -1)) for hat in np.eye(count)]).T


@pytest.mark.parametrize("scale", [fmpq(1), fmpq(5, 7)], ids=str)
def test_weights_are_at_least_the_rational_ones(scale):
    law = Discrete((fmpq(-4, 3), fmpq(1, 9), fmpq(10, 9)), (fmpq(2, 7), fmpq(19, 49), fmpq(16, 49)))
    axis = planes(1, -6, "-5/3)", "1/7]", "2/3)", 6)
    rows = np.arange(-3.0, 4.0)
    found = band(Ruler(axis), rows, Tails(law), Range.of(scale), (9.0, 9.0))
    count, mean = len(node_values(axis)), law.moment(1)
    y = np.array([[int(m) + scale * (w - mean) for m in rows for w in law.values]], dtype=object)
    for node, hat in enumerate(np.eye(count), 1):
        exact = interpolant([axis], hat, y).reshape(len(rows), -1) @ np.array(law.probabilities)
        for weight, least in zip(found.values[found.columns == node], exact, strict=True):
            assert least <= rational(weight) < least + q("1e-12")
