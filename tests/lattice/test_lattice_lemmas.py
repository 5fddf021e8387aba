"""Lemmas *Resampling* and *Slack* term by term, so that no charge can hide the lack of another."""

from functools import cache
from itertools import combinations, product

import numpy as np
import pytest
from flint import fmpq
from lattice_oracles import interpolant, node_values, planes, points, probes, problem_of

from bltl.algebra.numbers import rational
from bltl.proof.kind import Refusal
from bltl.proof.lattice import resampling
from bltl.proof.lattice.axes import axis_of
from bltl.proof.lattice.images import Image
from bltl.proof.lattice.resampling import Resampler
from bltl.proof.lattice.tiles import whole
from bltl.simulation.plan import compile_expr

LINE, SQUARE = (planes(0.5, -1, "0.25]", 1.5),), (planes(1, -1, 1), planes(0.75, -0.75, 1))
PLAIN, CUT = planes(1, -6, 6), planes(1, -5.25, "-0.625)", "2.25]", "2.5)", 5.5)
RAMP = np.array([0.0] * 5 + [0.125, 0.25, 0.875] + [0.0] * 5)
MAPS = {
    "short": (["0.75*x + 0.125"], LINE, [PLAIN]),
    "long": (["0.25 - 3.5*x"], LINE, [PLAIN]),
    "curved": (["x^2 - 2.75"], LINE, [PLAIN]),
    "cut": (["3*x + 0.125"], LINE, [CUT]),
    "past a border": (["x/2 + 0.0625"], LINE, [CUT]),
    "both sides": (["x - 0.875"], (planes(0.5, -2, 2),), [CUT]),
    "sheared": (["x/2 + y + 0.25", "1.5*x - y/4"], SQUARE, [PLAIN, PLAIN]),
    "stretched": (
        ["2.5*x + 2*y", "y - 3.5*x"],
        (planes(2, -1, 1, origin=1), SQUARE[1]),
        [PLAIN, PLAIN],
    ),
    "bent": (["x*y + y^2", "x^2 + 2*y + 0.75"], SQUARE, [PLAIN, PLAIN]),
}


@cache
def updates_of(*texts):
    names = "xy"[: len(texts)]
    lines = "  ".join(f"{name}' = {text}" for name, text in zip(names, texts, strict=True))
    problem = problem_of(f"state {', '.join(names)}  {lines}")
    return [state.update for state in problem.system.states]


def image_of(texts, source, target):
    tile = whole(dict(enumerate(map(axis_of, source))))
    with np.errstate(all="ignore"):
        return Image(tile, updates_of(*texts), list(map(axis_of, target)), {}, ())


def resampled(resampler, table):
    crop = tuple(slice(nodes.start, nodes.stop) for nodes in resampler.crop)
    with np.errstate(all="ignore"):
        return resampler(np.pad(table, 1, constant_values=1.0)[crop])[0]


def mapped(texts, x):
    with np.errstate(all="ignore"):
        return np.array([compile_expr(update)(x, 0) for update in updates_of(*texts)])


def tables_on(target, count=4):
    """Most are steep enough that a cell's constant is above its other demand."""
    rng = np.random.default_rng(0)
    y = np.meshgrid(*(np.array(node_values(axis), float) for axis in target), indexing="ij")
    for number in range(count):
        tilt = sum(rng.choice([-1, 1]) * each for each in y) / 32
        yield 0.45 + tilt + rng.random(tilt.shape) / (2 if number % 4 == 3 else 128)


def charge_of(image, cell, nodes, window, rough):
    """The lemma's c, from the table's values at the nodes of the cell's own window."""

    def here(values):
        return np.broadcast_to(values, image.tile.cell_shape)[cell]

    def slope(values, j):
        widths = np.diff(nodes[j]).reshape([-1] + [1] * (len(nodes) - 1 - j))
        return np.diff(values, axis=j) / widths

    a = [{s: here(each) for s, each in track.crossed.items()} for track in image.tracks]
    charge = 0.0
    for j, track in enumerate(image.tracks):
        charge += here(track.strayed) * abs(slope(window, j)).max()
        others = tuple(i for i in range(len(nodes)) if i != j)
        kinks = (-np.diff(slope(window, j), axis=j)).clip(0).max(axis=others)
        for_all = sum(n / 4 if n <= 1 else (n * n + 1) / 8 for n in a[j].values())
        for_all *= kinks.max(initial=0)
        u, v = nodes[j][1:-1] - here(track.hull.lo), here(track.hull.hi) - nodes[j][1:-1]
        singly = sum(np.minimum(u * v / (u + v), n / 4) @ kinks for n in a[j].values())
        charge += min(for_all, singly) if j in rough else for_all
    for i, j in combinations(range(len(nodes)), 2):
        mixed = abs(slope(slope(window, i), j)).max()
        charge += sum(a[i][s] * a[j][s] for s in a[i].keys() & a[j].keys()) * mixed / 4
    return charge


@cache
def demands(name, rough):
    """Tables, each with the least that the lemma allows at every node."""
    texts, source, target = MAPS[name]
    image, found = image_of(texts, source, target), []
    assert image.regular.sum() >= 2
    x = np.array(np.meshgrid(*(np.array(node_values(a), float) for a in source), indexing="ij"))
    y = mapped(texts, x.reshape(len(x), -1))
    for table in tables_on(target, 8):
        at_nodes, least = interpolant(target, table, y).reshape(x.shape[1:]), np.zeros(x.shape[1:])
        for cell in map(tuple, np.argwhere(image.regular)):
            ends = [
                [np.broadcast_to(end, image.regular.shape)[cell] for end in (t.first, t.last)]
                for t in image.tracks
            ]
            cuts = tuple(slice(first - 1, last) for first, last in ends)
            nodes = [np.array(node_values(a), float)[c] for a, c in zip(target, cuts, strict=True)]
            corners = tuple(slice(i, i + 2) for i in cell[1:])
            constant = min(table[cuts].max(), 1)
            demand = at_nodes[corners] + charge_of(image, cell, nodes, table[cuts], rough)
            least[corners] = np.maximum(least[corners], demand.clip(0, constant))
        found.append((table, least))
    return found


@pytest.mark.parametrize("rough", [(), (0, 1)], ids=["smooth", "rough"])
@pytest.mark.parametrize("name", MAPS)
def test_each_corner_gets_its_value_and_the_whole_charge(name, rough):
    resampler = Resampler(image_of(*MAPS[name]), rough)
    for table, least in demands(name, rough):
        found = resampled(resampler, table)
        assert (found >= least).all()
        assert name != "short" or np.median(found - least) < 0.03


@cache
def truths(texts, source, target):
    x = probes(source, 150, np.random.default_rng(0))
    y, shape = mapped(texts, x), [len(node_values(axis)) for axis in source]
    hats = [interpolant(source, hat.reshape(shape), x) for hat in np.eye(np.prod(shape))]
    tables = list(tables_on(target))
    tables += [np.full(tables[0].shape, 0.25), 3 * tables[3]]
    return np.array(hats).T, [(t, interpolant(target, t, y).clip(0, 1)) for t in tables]


@cache
def samples(texts, source):
    """Cells, each with the image of a point inside it."""
    along = []
    for axis in map(axis_of, source):
        lo, hi = axis.cell_values.lo, axis.cell_values.hi
        cells = product(np.flatnonzero(axis.real), (0.01, 0.3, 0.5, 0.7, 0.99))
        along.append([(i, lo[i] + share * (hi[i] - lo[i])) for i, share in cells])
    cells, x = np.array(list(product(*along))).T
    return (0, *cells.astype(int)), mapped(texts, x)


def assert_windows_hold(image, cells, y):
    """The guarantee in the head of images.py."""
    patches = image.patches
    in_window = image.regular[cells]
    in_patch = np.all(np.array(patches.cells[1:])[..., None] == np.array(cells[1:])[:, None], 0)
    for j, track in enumerate(image.tracks):
        ends = (np.broadcast_to(end, image.regular.shape) for end in (track.first, track.last))
        first, last = (end[cells] for end in ends)
        lo, hi = (np.pad(end, 1) for end in (track.axis.node_values.lo, track.axis.node_values.hi))
        in_window = in_window & (lo[first] <= y[j]) & (y[j] <= hi[last])
        for gap in getattr(track.axis, "gaps", ()):
            in_window &= (last <= gap) | (gap < first)
        in_patch &= (lo[patches.first[j], None] <= y[j]) & (y[j] <= hi[patches.last[j], None])
    assert (image.lost[cells] | in_window | in_patch.any(axis=0)).all()


def assert_above_the_map(texts, source, target):
    resampler = Resampler(image_of(texts, source, target), ())
    assert_windows_hold(image_of(texts, source, target), *samples(tuple(texts), source))
    if resampler.matrix is not None:
        resampler.matrix.check_format(full_check=True)  # a product does not check its columns
    hats, cases = truths(tuple(texts), source, tuple(target))
    for table, truth in cases:
        assert (hats @ resampled(resampler, table).ravel() >= truth - 1e-14).all()


@pytest.mark.parametrize(
    ("texts", "source", "target"),
    [
        (["5.5*x"], LINE, [CUT]),
        (["-5.5*x"], LINE, [PLAIN]),
        (["1.5*x - 0.5"], LINE, [planes(1, -6, "0.125)", 6)]),
        (["2*sin(6.25*x + 0.125) + x/64"], LINE, [PLAIN]),
        (["if x > 0.625 then 20*x - 12 else 0"], LINE, [PLAIN]),
        (["if x > 0.625 then 12 - 20*x else 0"], LINE, [PLAIN]),
        (["if x > 0.625 then sqrt(x - 0.875) else 0"], LINE, [PLAIN]),
        (["2^21*(x - 0.75)^2*(x - 0.5)*(1 - x)"], LINE, [PLAIN]),
        (["sqrt(x)"], LINE, [PLAIN]),
        (["2*x"], LINE, [planes(0.5, -6, 6, origin=1.25)]),
        (["4*sqrt(abs(x + 0.75))"], LINE, [PLAIN]),
        (["32*(x + 0.75)^2 - 4"], LINE, [PLAIN]),
        (["4 - 32*(x + 0.75)^2"], LINE, [PLAIN]),
        (["if x > 0.25 then x - 3 else 3 + x"], LINE, [PLAIN]),
        (["if x > -0.75 then 4*x else log(x + 0.875)"], LINE, [PLAIN]),
        (["if x > 0.75 then 7 else (if x < -0.75 then -7 else x)"], LINE, [PLAIN]),
        (["(if x > 0.625 then 4 else 0) - (if x < 0.875 then 0 else 7)"], LINE, [CUT]),
        (["if x > y then 3*x else -2", "if y > 0.25 then 4 else 3*x"], SQUARE, [PLAIN, CUT]),
        (["sign(x - 0.5) + sign(y + 0.5)", "2*y"], SQUARE, [points(5, -2), PLAIN]),
        (["2*x + y", "if x > 0.5 then 1 else -1"], SQUARE, [CUT, points(4, -2)]),
        (["x/2", "3*y + 0.125"], SQUARE, [PLAIN, CUT]),
        (["2*x - y", "1 - y"], (SQUARE[0], points(4, -1)), [PLAIN, points(2)]),
    ],
)
def test_cells_that_fall_back_stay_above_the_map(texts, source, target):
    assert_above_the_map(texts, source, target)


@pytest.mark.parametrize("patch_nodes", [0, 4])
def test_patches_that_are_not_read_count_in_full(monkeypatch, patch_nodes):
    texts, target = ["2*sign(x - 0.75) + 2*sign(x + 0.75)"], [PLAIN]
    size = image_of(texts, LINE, target).tile.size
    monkeypatch.setattr(resampling, "_PATCH_NODES", (patch_nodes - 1_000_000) / size)
    assert_above_the_map(texts, LINE, target)


@pytest.mark.parametrize("peak", [1, 2, 3, 4])
def test_each_plane_of_a_long_window_pays_for_its_own_kink(peak):
    source, target = (planes(1, 0, 1),) * 2, [PLAIN, PLAIN]
    resampler = Resampler(image_of(["4.75*x + 0.125", "y/2 + 0.25"], source, target), (0, 1))
    roof = 0.5 - abs(np.arange(-6, 7) - peak)[:, None] / 32 + np.zeros(13)
    found = resampled(resampler, roof)
    assert np.interp(peak, [0.125, 4.875], found[:, 0]) >= 0.5 > found.min()


@pytest.mark.parametrize("update", ["if x > 0.75 then 4 else x", "if x < 0.75 then x else 4"])
def test_a_decided_cell_keeps_its_branch_next_to_an_undecided_one(update):
    found = resampled(Resampler(image_of([update], (planes(0.5, -1, 1),), [PLAIN]), ()), RAMP)
    assert (found[:4] >= np.interp([-1, -0.5, 0, 0.5], np.arange(-6, 7), RAMP)).all()
    assert found[1] < RAMP[6]


def test_a_cell_with_an_unusually_wide_window_is_not_read_through_the_common_one():
    source = (planes(2**-6, 0, 1),)
    resampler = Resampler(image_of(["x/2 + 576*max(x - 63/64, 0) - 4.75"], source, [PLAIN]), ())
    assert resampler.window_sizes[0] < 8
    found = resampled(resampler, 0.5 * (np.arange(13) == 9))
    assert found[-2:].min() >= 0.5 > found[:-2].max()


def test_a_rare_wide_window_leaves_a_cell_with_a_border_irregular():
    texts, source = ("x/2 + 576*max(x - 63/64, 0) - 4.75",), (planes(2**-6, 0, 1),)
    image = image_of(texts, source, [planes(1, -6, "-4.51)", 6)])
    assert_windows_hold(image, *samples(texts, source))


def test_a_and_b_are_those_of_the_lemma():
    source = (planes(0.5, 1, 2.125), planes(0.25, 0, 0.25))
    track = image_of(["x^2 - 3*y^2", "y"], source, [planes(0.125, -9, 9)] * 2).tracks[0]
    ends = np.array([1, 1.5, 2.125])
    lengths = np.diff(ends) * 8
    assert np.allclose(track.crossed[1].ravel(), 2 * ends[1:] * lengths, rtol=1e-12)
    assert np.allclose(track.crossed[2], 1.5 * 2, rtol=1e-12)
    assert np.allclose(track.strayed.ravel(), (2 * np.diff(ends) * lengths + 3) / 4, rtol=1e-12)


@pytest.mark.parametrize(
    ("update", "low", "width", "factors"),
    [
        ("x/2", 0, 1, 1 / 8),
        ("x/2", 0, fmpq(1, 512), 1 / 8),
        ("x/2 + 2^20", 2**20, 1, 1 / 8),
        ("x/2 + sin(x + 2^20)/8", 0, 1, 0),
        ("2^7*x", 0, 1, 2**11),
        ("x/2^32", 0, 1, 0),
    ],
)
def test_the_slack_has_every_term(update, low, width, factors):
    target = planes(1, low - 130, f"{low + 130})", low + 130 + width)
    image = image_of([update], (planes(1, -0.5, 0.5, origin=0.5),), [target])
    blur, neglected = image.tracks[0].blur, 2**-33 * (update == "x/2^32")
    assert (blur > 2**-36) == ("2^20" in update)
    least = blur + neglected + 2**-39 + 2**-48 * (low + 130) + 2**-40 * (1 + factors)
    assert least <= Resampler(image, ()).charges.slack * float(width) ** 2 <= 8 * least


@pytest.mark.parametrize("size", [2.0**-290, 1.0])
def test_the_slack_covers_a_share_that_is_rounded(size):
    source, target = planes(fmpq(1, 7), 0, 1), planes(1, -1, 2)
    resampler = Resampler(image_of(["x/3 + 1/11"], (source,), [target]), ())
    y = np.array([node_values(source)], dtype=object) / 3 + fmpq(1, 11)
    for table in product([0.0, size], repeat=2):
        table = np.repeat(table, 2)
        exact = interpolant([target], table, y)
        for found, least in zip(resampled(resampler, table), exact, strict=True):
            assert least <= rational(found) <= least + rational(size * 1e-9)


def test_a_cell_that_is_given_up_is_only_lost():
    image = image_of(["if x > 0.75 then 1 else x"], LINE, [PLAIN])
    assert image.regular.any() and len(image.patches.cells[0])
    image.give_up(np.arange(image.tile.cell_shape[1]) == 0)
    assert_windows_hold(image, *samples(("if x > 0.75 then 1 else x",), LINE))
    image.give_up(np.arange(image.tile.cell_shape[1]) == 1)
    assert image.lost[0, :2].all() and not image.regular[0, :2].any()


@pytest.mark.parametrize("sign", [1, -1])
def test_the_hull_holds_the_corners_and_a_peak_between_them(sign):
    source = planes(1, 0, 1)
    hull = image_of([f"{sign}*(x + 1)/3"], (source,), [PLAIN]).tracks[0].hull
    lo, hi = sorted([fmpq(sign, 3), fmpq(2 * sign, 3)])
    assert rational(hull.lo.item()) <= lo and hi <= rational(hull.hi.item())
    hull = image_of([f"{sign}*min(4*x, 3 - x/8)"], (source,), [PLAIN]).tracks[0].hull
    assert hull.lo.item() <= sign * 32 / 11 <= hull.hi.item()


@pytest.mark.parametrize("update", ["x/2", "sqrt(x)"])
def test_an_image_between_single_values_is_refused(update):
    with pytest.raises(Refusal, match="fall between"):
        image_of([update], (points(3),), [points(3)])
