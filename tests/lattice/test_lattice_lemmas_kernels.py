"""Lemmas *Smoothing* and *Spill* as kernels.py states them: in all, and then weight by weight."""

from itertools import product

import numpy as np
import pytest
from flint import fmpq
from lattice_oracles import hats, node_values, planes, q, round_coarsely

from bltl.algebra.doubles import Range
from bltl.algebra.noise import Discrete, Uniform
from bltl.algebra.numbers import rational
from bltl.proof.lattice import kernels
from bltl.proof.lattice.axes import Ruler
from bltl.proof.lattice.kernels import band, node_weights
from bltl.proof.lattice.tails import Tails

# The means are 0.
RARE = fmpq(1, 2**20)
SKEWED = Discrete((q(-0.75), q(0.25)), (q(0.25), q(0.75)))
LAWS = {
    "skewed": SKEWED,
    "atom at 0": Discrete((q(-1.3125), q(0), q(0.4375)), (q(0.125), q(0.5), q(0.375))),
    "rarely high": Discrete((-8 * RARE, 8 - 8 * RARE), (1 - RARE, RARE)),
    "rarely low": Discrete((8 * RARE, 8 * RARE - 8), (1 - RARE, RARE)),
}
ROWS = np.arange(-2.0, 3.0)
BETWEEN = ROWS[:-1, None] + np.arange(65) / 64
SCALES = {
    "1": Range.of(1.0),
    "3/8": Range.of(0.375),
    "enclosed": Range(0.5, 2.0),
    "steps": Range([0.25, 1.0, 0.0, 1.5], [0.25, 1.0, 0.0, 1.5]),
    "ranges": Range([0.0, 1.25, 0.5, 2.0**-50], [0.5, 1.25, 2.0, 0.125]),
    "ones": Range([1.0] * 4, [1.0] * 4),
    "zeros": Range([0.0] * 4, [0.0] * 4),
}
exactly = np.vectorize(rational, otypes=[object])


def tried(scales):
    """The ends and the middle of each cell's range."""
    lo, hi = (np.broadcast_to(end, len(BETWEEN))[:, None] for end in (scales.lo, scales.hi))
    return np.array([lo, (lo + hi) / 2, hi])


def chord(at_rows):
    shares = (BETWEEN - ROWS[:-1, None])[..., None]
    return at_rows[:-1, None] * (1 - shares) + at_rows[1:, None] * shares


def promised(found, nodes, tables):
    """The sum in the head of kernels.py, by row and padded table."""
    rises, widths = np.diff(tables, axis=0), np.diff(nodes)[:, None]
    slopes = np.divide(rises, widths, out=np.zeros(rises.shape), where=widths > 0)
    kinks, jumps = np.pad(-np.diff(slopes, axis=0), ((1, 1), (0, 0))).clip(0), rises[found.gaps]
    rows = np.einsum("rc,rct->rt", found.values, tables[found.columns])
    rows += np.einsum("rc,rct->rt", found.kinks, kinks[found.columns])
    rows += found.rises @ jumps.clip(0) + found.falls @ (-jumps).clip(0)
    return rows + found.spill[:, None] * tables.max(axis=0)


@pytest.mark.parametrize("scales", SCALES)
@pytest.mark.parametrize("law", LAWS)
def test_the_chord_of_two_rows_is_above_the_mean(law, scales):
    (values, chances), tails = np.array(LAWS[law].atoms(), dtype=float).T, Tails(LAWS[law])
    y = BETWEEN + tried(SCALES[scales]) * values[:, None, None, None]
    for borders, reach in (
        ([-9, 20], (9.0, 1.5)),
        ([-20, "-1]", "0.96875)", 9], (1.5, 9.0)),
        ([-9, "-4)", "0.25]", 9], (1.5, 1.5)),
        (["-1.25]", "1)"], (0.0, 0.0)),
    ):
        axis = planes(1, *borders)
        nodes = np.pad(np.array(node_values(axis), dtype=float), 1, mode="edge")
        index = np.arange(len(nodes))
        steps, roofs = index[:, None] > index, 60 - abs(nodes[:, None] - nodes)
        tables = np.hstack([np.eye(len(nodes)), roofs, steps, ~steps])
        found = band(Ruler(axis), ROWS, tails, SCALES[scales], reach)
        means = np.tensordot(chances, hats(axis, y), 1) @ tables
        assert (chord(promised(found, nodes, tables)) >= means - 1e-12).all()


THIRDS = Discrete((fmpq(-4, 3), fmpq(1, 9), fmpq(10, 9)), (fmpq(2, 7), fmpq(19, 49), fmpq(16, 49)))
ODD = planes(1, -4, "-5/3)", "1/7]", "2/3)", 4)


def mean_hats(axis, law, positions, scale):
    mean = law.moment(1)
    y = np.array([[m + scale * (w - mean) for m in positions] for w in law.values], dtype=object)
    return np.tensordot(np.array(law.probabilities), hats(axis, y), 1)


@pytest.mark.parametrize("scale", [fmpq(1), fmpq(5, 7)], ids=str)
def test_weights_are_at_least_the_rational_ones(scale):
    found = band(Ruler(ODD), ROWS, Tails(THIRDS), Range.of(scale), (9.0, 9.0))
    excess = exactly(found.values) - mean_hats(ODD, THIRDS, exactly(ROWS), scale)
    assert 0 <= excess.min() <= excess.max() < q("1e-12")


@pytest.mark.parametrize("sign", [1, -1])
def test_weights_are_rounded_outward(monkeypatch, sign):
    round_coarsely(monkeypatch, kernels, sign)
    ruler = Ruler(ODD)
    if sign < 0:  # an inverse width is one rounding above the exact one
        ruler.inverse_widths[ruler.inverse_widths != 1] *= 1 + 1 / 16
    found = band(ruler, ROWS, Tails(THIRDS), Range.of(1.0), (9.0, 9.0))
    assert (exactly(found.values) >= mean_hats(ODD, THIRDS, exactly(ROWS), 1)).all()


@pytest.mark.parametrize(
    "inner", [[], ["1/7)"], [f"{fmpq(1, 2**70)})"], [f"{1 + fmpq(1, 2**70)})"]]
)
def test_the_distance_from_a_row_to_a_node_is_enclosed(inner):
    axis, rows = planes(1, -3, *inner, 3), np.array([-1000.0, 0.0, 1.0, 1000.0])
    nodes = np.array(node_values(axis))
    found = kernels._columns_of(Ruler(axis), np.arange(1, len(nodes) + 1)[None], rows)
    exact = nodes - exactly(rows)[:, None]
    assert (exactly(found.lo) <= exact).all() and (exact <= exactly(found.hi)).all()


@pytest.mark.parametrize(("blur", "scales"), [(0.0, (0.5, 0.75)), (0.125, (1.0, 1.0))])
def test_weights_hold_for_every_position_and_scale_in_their_enclosures(blur, scales):
    ruler, rows = Ruler(ODD), np.array([-1.625, 0.0, 0.625, 2.0, 2.0])[:, None]
    before, after = rows - blur, rows + blur * np.array([1, 1, 1, 0, 2])[:, None]
    columns = np.tile(np.arange(ruler.nodes + 2), (len(rows), 1))
    distance = ruler.positions[columns] - Range(before, after)
    found, overshoot = node_weights(ruler, columns, distance, Tails(SKEWED), Range(*scales))
    y = np.pad(np.array(node_values(ODD), dtype=float), 1, mode="edge")
    for m, scale in product((before, after), scales):
        assert (exactly(found) >= mean_hats(ODD, SKEWED, exactly(m.ravel()), q(scale))).all()
        added = psi(m, scale, y) - psi(m, 0, y)
        assert ((overshoot.lo - 1e-12 <= added) & (added <= overshoot.hi + 1e-12)).all()


def psi(m, s, y):
    return 0.25 * (m - 0.75 * s - y).clip(0) + 0.75 * (m + 0.25 * s - y).clip(0)


@pytest.mark.parametrize("scale", [0.375, 1.0, 1.625, 2.25])
@pytest.mark.parametrize("varies", [False, True])
def test_a_kink_weighs_twice_the_sag_of_the_worse_cell(monkeypatch, scale, varies):
    round_coarsely(monkeypatch, kernels, -1)
    ruler = Ruler(planes(1, -9, "-0.375)", "0.96875]", 9))
    lows = scale * np.array([1, 0.25, 0.5, 0.75] if varies else [1.0] * 4)
    scales = Range(lows, np.full(4, scale)) if varies else Range.of(scale)
    found = band(ruler, ROWS, Tails(SKEWED), scales, (1.0, 1.0))
    y = ruler.positions.lo[found.columns]
    for cell, low in enumerate(lows):
        for row in (cell, cell + 1):
            ends = [psi(ROWS[cell] + share, low, y[row]) for share in (0, 0.5, 1)]
            widening = psi(ROWS[row], scale, y[row]) - psi(ROWS[row], low, y[row])
            assert (found.kinks[row] >= ends[0] - 2 * ends[1] + ends[2] + widening).all()


@pytest.mark.parametrize("scales", SCALES)
@pytest.mark.parametrize("border", [-2.0, -1.0, 0.03125, 0.5, 1.875, 2.0])
def test_a_jump_weighs_the_gap_between_a_smooth_chance_and_its_chord(border, scales):
    ruler = Ruler(planes(1, -12, f"{border})", 12))
    found = band(ruler, ROWS, Tails(Uniform(q(-1), q(1))), SCALES[scales], (1.0, 1.0))
    assert found.gaps.tolist() == [ruler.gaps[1]]
    passed = found.columns > found.gaps
    above, below = ((found.values * side).sum(axis=1, keepdims=True) for side in (passed, ~passed))
    for owner in (-1e-200, 1e-200):  # without noise, the border itself is on either side
        passing = (0.5 + (BETWEEN - border + owner) / (2 * tried(SCALES[scales]) + 1e-300)).clip(
            0, 1
        )
        assert (passing <= chord(above + found.rises)[..., 0] + 1e-12).all()
        assert (1 - passing <= chord(below + found.falls)[..., 0] + 1e-12).all()


@pytest.mark.parametrize("ends", [(-0.625, 0.875), (-3.0, 3.0)])
def test_the_weights_of_a_jump_hold_wherever_its_border_is_in_its_enclosure(ends):
    distance, scale = Range(*ends) - ROWS[:, None], Range.of(0.125)
    rises, falls = kernels._jump_weights(distance, Tails(SKEWED), scale, scale)
    for border in np.linspace(*ends, 13):
        at_rows, passing = (
            0.25 * (m - 0.09375 > border) + 0.75 * (m + 0.03125 > border)
            for m in (ROWS[:, None], BETWEEN[..., None])
        )
        assert (chord(at_rows - falls) <= passing).all()
        assert (passing <= chord(at_rows + rises)).all()


@pytest.mark.parametrize("reach", [(0.0, 0.0), (0.25, 2.0), (2.0, 0.25), (1.375, 1.375)])
@pytest.mark.parametrize("scales", ["1", "enclosed", "steps", "ranges"])
def test_a_band_ends_with_the_table_or_a_spacing_beyond_its_reach(scales, reach):
    for borders in (
        [-9, 9],
        [-9, "-3)", "-0.25]", "0)", "3]", 9],
        [-1.5, 9],
        [-9, 0.25],
        [-9, "-3.625)", "-2.375)", 9],
    ):
        ruler = Ruler(planes(1, *borders))
        found = band(ruler, ROWS, Tails(Uniform(q(-1), q(1))), SCALES[scales], reach)
        for cell, scale in enumerate(tried(SCALES[scales])[-1].ravel()):
            for row in (cell, cell + 1):
                distance = ruler.positions.lo - ROWS[row]
                near = (-scale * reach[0] - 1 <= distance) & (distance <= scale * reach[1] + 1)
                first, last = found.columns[row, [0, -1]]
                assert first == 0 or distance[first] < -scale * reach[0] - 1
                assert last == ruler.nodes + 1 or distance[last] > scale * reach[1] + 1
                assert {gap for gap in ruler.gaps if near[gap]} <= set(found.gaps)


@pytest.mark.parametrize("far", [-8, 8])
@pytest.mark.parametrize("inner", [[], ["20)", "20.25)"]], ids=["plain", "thin"])
@pytest.mark.parametrize(
    "scales", [Range.of([0.5, 0.5, 3.0]), Range(0.5, 3.0)], ids=["by cell", "one"]
)
def test_the_spill_is_that_of_the_greatest_scale(far, inner, scales):
    law = Discrete((q(-far / 1024), q(far - far / 1024)), (fmpq(1023, 1024), fmpq(1, 1024)))
    ruler = Ruler(planes(1, -40, *inner, 40))
    found = band(ruler, np.arange(4.0), Tails(law), scales, (1.0, 1.0))
    overshoot, least_width = 3 * (7 - 8 / 1024) / 1024, 0.25 if inner else 1
    assert found.spill[-1] >= 4 * ruler.nodes * (1 / 1024 + 2 * overshoot) / least_width


@pytest.mark.parametrize("law", ["rarely high", "rarely low"])
def test_a_row_pays_for_the_outside_as_soon_as_its_band_stops_short_of_it(law):
    axis, rows = planes(1, -5, 5), np.arange(-5.0, 6.0)
    found = band(Ruler(axis), rows, Tails(LAWS[law]), Range.of(1.0), (0.25, 0.25))
    means = mean_hats(axis, LAWS[law], exactly(rows), 1)
    for mean, columns, spill in zip(means, found.columns, found.spill, strict=True):
        assert np.delete(mean, columns).sum() <= rational(spill) < q(0.01)


def test_a_tail_below_every_double_still_spills():
    rare = fmpq(1, 2**1100)
    law = Discrete((-8 * rare, 8 - 8 * rare), (1 - rare, rare))
    found = band(Ruler(planes(1, -12, 12)), ROWS, Tails(law), Range.of(1.0), (1.0, 1.0))
    assert (found.spill > 0).all()
