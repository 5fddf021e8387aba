"""Lemmas *Smoothing*, *Folding*, *Own axis*, *Chances* and *Sums*, each apart from resampling."""

from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from flint import fmpq
from lattice_oracles import (
    interpolant,
    node_values,
    planes,
    points,
    problem_of,
    q,
    reach,
    round_coarsely,
)
from scipy import stats

from bltl.algebra.doubles import Range
from bltl.algebra.noise import Discrete, Poisson
from bltl.algebra.numbers import rational
from bltl.proof.kind import Refusal
from bltl.proof.lattice import draws
from bltl.proof.lattice.axes import Ruler, axis_of
from bltl.proof.lattice.draws import Chances, Draw
from bltl.proof.lattice.enclosure import Enclosure
from bltl.proof.lattice.images import Image, Patches
from bltl.proof.lattice.kernels import Band
from bltl.proof.lattice.reduction import Reduction
from bltl.proof.lattice.rounding import LEAST_VALUE, lifted, weights
from bltl.proof.lattice.smoothing import Smoother
from bltl.proof.lattice.spreading import Spreading, scales_by_row
from bltl.proof.lattice.tails import Tails
from bltl.proof.lattice.tiles import whole
from bltl.proof.lattice.transition import Laws

AXIS = planes(1, -24, "-3.25)", "-3.125]", "5.5)", 24)
exactly = np.vectorize(rational, otypes=[object])


def axis_for(part):
    return planes(1, -30, 30) if "plain" in part else AXIS


def made_up_band(part, width, first):
    """Only one sort of weight is large, so the others cannot pay for it."""
    rng, ruler, rows = np.random.default_rng(1), Ruler(axis_for(part)), 6 if width > 9 else 28
    columns = first + np.arange(rows)[:, None] + np.arange(width)
    gaps = np.array([g for g in ruler.gaps if columns.min() - 1 <= g <= columns.max()], int)
    shapes = {"values": (rows, width), "kinks": (rows, width), "spill": (rows,)}
    shapes |= dict.fromkeys(("rises", "falls"), (rows, len(gaps)))
    parts = {name: rng.random(shape) * (name in part) for name, shape in shapes.items()}
    if part == "kinks and faint values":
        parts["values"][:, 1:] *= 1e-9
    if part == "kinks and even values":
        parts["values"][:], parts["kinks"][:] = 0.01, 0.03
    if "plain" in part:  # the far columns of a row need twice the share that the near ones set
        parts["values"][:], parts["kinks"][:] = 1e-8, 6e-8
        parts["values"][:, 0] = parts["kinks"][:, :2] = 1.0
    return ruler, Band(columns=columns, gaps=gaps, **parts)


@cache
def promised(part, width, first):
    """The sum in the head of kernels.py, in rationals, for the columns of a padded table."""
    made, rng = made_up_band(part, width, first)[1], np.random.default_rng(2)
    nodes = node_values(axis_for(part))
    nodes = np.array([nodes[0], *nodes, nodes[-1]], dtype=object)
    index, y = np.arange(len(nodes)), nodes.astype(float)
    lines = [
        rng.random(len(y)),
        9 + y / 3,
        9 - y / 7,
        600 - y * y / 2,
        y * y / 2,
        index % 2,
        1 - index % 2,
    ]
    lines += [index == at for at in (first, first + 4, made.columns.max(), 22, 23, 24, 25)]
    table = np.array(lines, dtype=float).T
    exact = exactly(table)
    rises = np.diff(exact, axis=0)
    slopes = rises * np.array([1 / h if h else h for h in np.diff(nodes)])[:, None]
    kinks = np.maximum(np.vstack([exact[:1] * 0, -np.diff(slopes, axis=0), exact[:1] * 0]), 0)
    found = (exactly(made.values)[..., None] * exact[made.columns]).sum(axis=1)
    found += (exactly(made.kinks)[..., None] * kinks[made.columns]).sum(axis=1)
    around = sum(np.pad(table, ((1, 1), (0, 0)))[made.columns + step] for step in range(3))
    doubt = 2.0**-48 * (1 if "plain" in part else 8) * (made.kinks[..., None] * around).sum(axis=1)
    found += exactly(doubt * 0.999)
    found += exactly(made.rises) @ np.maximum(rises[made.gaps], 0)
    found += exactly(made.falls) @ np.maximum(-rises[made.gaps], 0)
    found += exactly(made.spill)[:, None] * 600
    near = found.astype(float)
    return table, np.where(exactly(near) < found, np.nextafter(near, np.inf), near)


@pytest.mark.parametrize(
    ("part", "width", "first"),
    [
        *((part, 4, 3) for part in ("values", "kinks", "rises", "falls", "spill")),
        ("values, kinks, rises and falls", 4, 0),
        ("values, kinks, rises and falls", 4, 25),
        *((f"kinks and {sort} values", 40, 3) for sort in ("faint", "even", "plain", "any")),
        ("kinks", 40, 3),
    ],
)
def test_a_smoother_gives_the_sum_that_its_band_promises(part, width, first):
    table, least = promised(part, width, first)
    smoother = Smoother(*made_up_band(part, width, first), breadth=16)
    assert (smoother.shares is not None) == (width == 40)
    assert smoother.terms >= 2 * len(smoother.crop) + smoother.jumps.shape[1] - 1
    table = table[smoother.crop.start : smoother.crop.stop]
    for found in (smoother(table, 0, 600.0), smoother(table.T, 1, 600.0).T):
        assert (found >= least).all()
        assert width == 40 or np.allclose(found, least, rtol=1e-9, atol=1e-9)


def test_a_kink_that_its_share_only_just_fails_to_pay_is_paid_in_full():
    ruler, made = made_up_band("kinks and plain values", 40, 3)
    shares = Smoother(ruler, made, breadth=16).shares
    assert shares[5] > 0.5
    made.kinks[0, 4] = shares[5] * 3e-8 * (1 + 2.0**-41)
    made.kinks[0, 2:4] = made.kinks[0, 5:] = 0.0
    smoother = Smoother(ruler, made, breadth=16)
    spike = 1.0 * (np.array(smoother.crop) == made.columns[0, 4])
    least = rational(made.values[0, 4]) + 2 * rational(made.kinks[0, 4])
    assert least <= rational(smoother(spike, 0, 1.0)[0]) <= least * q("1.000001")


@cache
def motion_of(system):
    return Reduction(problem_of(system)).motion


NOISE = "state x  noise w ~ discrete(values = [-0.25, 0.75], probs = [0.25, 0.75])  x' = x + "


@pytest.mark.parametrize("scale", [1.5, -1.5, 0.125])
@pytest.mark.parametrize(("below", "above"), [(0.125, 0.5), (1, 0.5), (-1, -0.5)])
def test_a_fixed_scale_is_signed_and_counted_in_spacings(scale, below, above):
    axis = planes(0.25, -3, 3)
    motion, smoothed = motion_of(f"{NOISE}({scale})*w"), {1: reach(below, above)}
    asked = []

    def tails_of(law, mirrored):
        asked.append(mirrored)
        return Tails(law, mirrored)

    spreading = Spreading(motion, smoothed, {0: Ruler(axis)}, tails_of)
    assert asked[-1] == (scale < 0)
    assert spreading.means[1].lo <= 0.5 <= spreading.means[1].hi
    m = spreading.axes[0].node_values.lo
    for table in (np.random.default_rng(0).random(25), np.zeros(25)):
        found = spreading.whole(np.pad(table, 1, constant_values=1.0))
        truth = sum(
            p * interpolant([axis], table, (m + scale * w)[None])
            for w, p in ((-0.75, 0.25), (0.25, 0.75))
        )
        assert found[0] == found[-1] == 1 and (found[1:-1] >= truth - 1e-12).all()
    assert abs(below) < 1 or found[len(found) // 2] < 1e-9


@pytest.mark.parametrize(("shift", "sign"), [(0.75, 1), (-0.75, -1)])
def test_a_scale_of_the_wrong_sign_gives_up_its_cell(shift, sign):
    motion = motion_of(f"{NOISE}(x + ({shift}))*w")
    spreading = Spreading(motion, {1: reach(1)}, {0: Ruler(planes(0.5, -9, 9))}, Tails)
    tile, ends = whole({0: Ruler(planes(1, -2, 2))}), 2 * sign * (np.arange(-2, 3) + shift)
    image = Image(tile, spreading.updates, spreading.axes, spreading.means, [1])
    scale, tails = spreading.scales(image, spreading.varying[0])
    lo, hi = np.minimum(ends[:-1], ends[1:]), np.maximum(ends[:-1], ends[1:])
    assert tails.mirrored == (sign < 0) and (image.lost == (lo < 0)).all()
    assert np.allclose(scale.lo, lo) and np.allclose(scale.hi, hi)


def scales_on_a_line(system):
    spreading = Spreading(motion_of(system), {1: reach(1)}, {0: Ruler(planes(1, -9, 9))}, Tails)
    tile = whole({0: Ruler(planes(1, -2, 2))})
    with np.errstate(all="ignore"):
        image = Image(tile, spreading.updates, spreading.axes, spreading.means, [1])
    return spreading.scales(image, spreading.varying[0])[0], image.lost[0].tolist()


def test_a_symmetric_noise_takes_the_size_of_its_scale():
    scale, lost = scales_on_a_line("state x  noise w ~ uniform(-1, 1)  x' = (x + 0.5)*w")
    assert np.allclose([scale.lo[0], scale.hi[0]], [[0.5, 0, 0.5, 1.5], [1.5, 0.5, 1.5, 2.5]])
    assert not any(lost)


def test_a_scale_that_may_be_vast_gives_up_its_cell():
    lost = scales_on_a_line("state x  noise w ~ uniform(-1, 1)  x' = w/(x^2 + 2^-41)")[1]
    assert lost == [False, True, True, False]


@pytest.mark.parametrize("scale", ["2^41", "-2^41"])
def test_a_vast_fixed_scale_is_refused(scale):
    with pytest.raises(Refusal, match="far wider"):
        Spreading(motion_of(f"{NOISE}({scale})*w"), {1: reach(1)}, {0: Ruler(AXIS)}, Tails)


@pytest.mark.parametrize("longest", [0, 1, 4, 32, 33, 40])
def test_each_row_has_the_scales_of_all_windows_that_meet_it(longest):
    rng, nodes = np.random.default_rng(longest), range(3, 45)
    for _ in range(6):
        count = np.array([longest, *rng.integers(0, longest + 1, 4)])
        first = rng.integers(nodes.start, nodes.stop - count)
        last, lo, regular = first + count, rng.random(5), rng.random(5) < 0.6
        hi, rest = lo + rng.choice([0, 0.5], 5), np.nonzero(~regular)
        image = SimpleNamespace(
            tracks=[SimpleNamespace(first=first * regular, last=last * regular)],
            patches=Patches(rest, [first[rest]], [last[rest]]),
            tile=SimpleNamespace(cell_shape=(5,)),
            regular=regular,
        )
        found = scales_by_row(image, 0, Range(lo, hi), nodes)
        for i in range(5):
            start = min(first[i], nodes.stop - 2) - nodes.start
            met = slice(start, start + max(count[i], 1))
            assert found.lo[met].max() <= lo[i] and hi[i] <= found.hi[met].min()


THIRDS = Discrete((fmpq(-7, 3), fmpq(1, 9), fmpq(5, 3)), (fmpq(1, 7), fmpq(4, 7), fmpq(2, 7)))


@pytest.mark.parametrize(
    "axis", [None, planes(0.75, -3, "1/8]", 2, origin=0.25), planes(0.5, -1, 1, origin=-0.125)]
)
def test_an_own_axis_has_the_rational_mean_or_more(axis):
    draw, rng = Laws().draw(THIRDS, axis), np.random.default_rng(0)
    table = rng.random((2, draw.axis.nodes, 3))
    found = draw.mean(table, 1)
    for i, j in np.ndindex(2, 3):
        line, w = table[i, :, j], np.array([THIRDS.values], dtype=object)
        at_atoms = interpolant([axis], line, w) if axis else exactly(line)
        mean = at_atoms @ np.array(THIRDS.probabilities)
        assert mean <= rational(found[i, 0, j]) <= mean + q("1e-12")


def test_the_chance_of_missing_an_own_axis_is_rounded_upward(monkeypatch):
    round_coarsely(monkeypatch, draws, -1)
    assert rational(Laws().draw(THIRDS, planes(1, -1, 1)).outside) >= fmpq(3, 7)


def test_a_count_beyond_its_axis_is_a_loss():
    law = Poisson(q(1.5))
    found = Draw(law, points(3), Tails(law)).mean(np.eye(4)[:, :3], 1).ravel()
    assert np.allclose(found - stats.poisson.sf(2, 1.5), [*stats.poisson.pmf(range(3), 1.5), 0])


def test_each_outcome_keeps_its_least_chance_and_the_worst_takes_the_rest():
    law = "discrete(values = [1, 0, 1], probs = [x/8, 1 - x/2, 3*x/8])"
    choice = motion_of(f"state x  noise w ~ {law}  x' = w").laws[1]
    tile = whole({0: Ruler(planes(0.5, 0, 2))})
    chances = Chances(choice, tile, Enclosure(tile.places(), {}))
    greatest = np.array([[0.25, 0.5, 0.75, 1, 1]])
    for table, expected in (([0, 1], greatest), ([1, 0], greatest[:, ::-1]), ([1, 1], 1)):
        found = chances.mean(np.array(table, float)[:, None].repeat(5, axis=1), 0)
        assert (found >= expected).all() and np.allclose(found, expected)


def test_what_the_chances_lose_in_rounding_goes_to_the_rest():
    law = "discrete(values = [0, 1, 2], probs = [x/70, x/30, 1 - x/21])"
    choice = motion_of(f"state x  noise w ~ {law}  x' = w").laws[1]
    tile = whole({0: axis_of(points(9, 1))})
    cells = Enclosure(tile.places(), {})
    kept = sum(exactly(cells.value(chance).range.lo) for chance in choice.chances)
    assert (exactly(Chances(choice, tile, cells).rest) + kept >= 1).all()


def test_a_chance_below_every_double_has_a_weight():
    rare = fmpq(1, 2**1100)
    assert Laws().draw(Discrete((q(0), q(1)), (1 - rare, rare)), None).weights[1] > 0
    count = Laws().draw(Poisson(rare), points(2))
    assert count.weights[1] > 0 and count.outside > 0


def test_a_chance_that_varies_is_enlarged_like_any_weight():
    choice = motion_of("state x  noise w ~ bernoulli(x/2^900)  x' = w").laws[1]
    tile = whole({0: axis_of(points(1, 1))})
    assert Chances(choice, tile, Enclosure(tile.places(), {})).least[1] * LEAST_VALUE > 0


def test_no_product_of_a_value_and_a_weight_underflows():
    least = np.array([0.0, 5e-324, 2.0**-700, 0.5])
    products = np.outer(lifted(least.copy()), weights(least, 1))
    assert (products[1:, 1:] >= np.finfo(float).tiny).all()
    assert not products[0].any() and not products[:, 0].any()


def test_weights_make_up_for_a_sum_that_rounds_down_at_every_term():
    terms = np.array([1.0] + [2.0**-54] * 999)
    total = np.cumsum(weights(terms, len(terms)) * LEAST_VALUE)[-1]
    assert rational(total) >= exactly(terms).sum() * rational(LEAST_VALUE)
