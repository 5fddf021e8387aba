"""One coordinate of an image, where rounding or a loose enclosure decides its window."""

import numpy as np
import pytest
from flint import fmpq
from lattice_oracles import (
    lattice_of,
    planes,
    points,
    problem_of,
    proof_on,
    risk_of,
    round_coarsely,
)

from bltl.algebra import graph
from bltl.algebra.doubles import Range
from bltl.algebra.numbers import rational
from bltl.proof.lattice import images
from bltl.proof.lattice.axes import Ruler, axis_of
from bltl.proof.lattice.enclosure import Enclosure
from bltl.proof.lattice.images import Track
from bltl.proof.lattice.tiles import whole

PLAIN, ZERO = planes(1, -6, 6), Range.of(0.0)


def track_of(text, source, target=PLAIN, on_cells=ZERO, at_nodes=ZERO, factor=1):
    """y stands for a number, which is enclosed once for the cells and once for the nodes."""
    expr = problem_of(f"state x, y  x' = {text}  y' = y").system.states[0].update
    tile = whole({0: Ruler(source)})
    cells = Enclosure(tile.places(), {1: on_cells}, [0])
    nodes = Enclosure(tile.places(at_nodes=True), {1: at_nodes}, at_nodes=True)
    with np.errstate(all="ignore"):
        return Track(tile, axis_of(target), graph.linear([(fmpq(factor), expr)]), cells, nodes)


def assert_the_hull_holds_a_tent(height):
    hull = track_of("1 - abs(x)", planes(2, -1, 1, origin=1), factor=height).hull
    assert rational(hull.lo.item()) <= min(height, 0)
    assert rational(hull.hi.item()) >= max(height, 0)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("height", [fmpq(1), fmpq(1, 3), fmpq(1, 2**950)], ids=range(3))
def test_the_hull_holds_a_tent_which_strays_as_far_as_its_slopes_allow(sign, height):
    assert_the_hull_holds_a_tent(sign * height)


def test_the_hull_holds_a_tent_that_is_lower_than_every_double():
    foot = fmpq(1, 2**200)
    source = planes(2 * foot, -foot, foot, origin=foot)
    assert track_of("min(2^-200 - x, 2^-200 + x)", source, factor=fmpq(1, 2**900)).hull.hi > 0


def test_a_tent_that_only_just_passes_a_border_is_a_risk():
    foot, small = fmpq(1, 2**200), "2^-300*2^-300*2^-300"
    system = f"state x, y  x' = 0  y' = {small}*min(2^-200 - x, 2^-200 + x)"
    problem = problem_of(system, formula="X (y <= 0)")
    axes = {"x": planes(2 * foot, -foot, foot, origin=foot), "y": planes(1, -1, "0]", 1)}
    assert risk_of(problem, proof_on(problem, lattice_of(problem, axes))) == 1


def test_the_hull_holds_a_tent_on_a_cell_that_is_narrower_than_every_normal_double():
    foot = fmpq(1, 2**1074)
    track = track_of("abs(x)", planes(2 * foot, -foot, foot, origin=foot), factor=-(2**1000))
    assert track.strayed >= 2.0**-74 and track.hull.hi >= 0


@pytest.mark.parametrize("sign", [1, -1])
def test_the_hull_is_rounded_outward(monkeypatch, sign):
    round_coarsely(monkeypatch, images, sign)
    assert_the_hull_holds_a_tent(fmpq(1))
    assert_the_hull_holds_a_tent(fmpq(-1))


def test_the_hull_holds_what_the_nodes_may_be_even_if_the_cell_is_known_better():
    track = track_of("x^2 + y", planes(1, 1, 2), at_nodes=Range(-(2.0**-30), 2.0**-30))
    assert track.smooth.all() and track.blur >= 2.0**-29
    assert track.hull.lo <= 1 - 2.0**-30 and track.hull.hi >= 4 + 2.0**-30


@pytest.mark.parametrize(("text", "target"), [("x + y", PLAIN), ("sign(y)", points(3, -1))])
def test_one_blurred_corner_is_enough_for_a_cell_not_to_be_interpolated(text, target):
    blurred = Range([[1.0, 1.0, -1.0]], [[1.0, 1.0, 1.0]])
    track = track_of(text, planes(1, 0, 2), target, Range.of(1.0), blurred)
    assert track.smooth.tolist() == [[True, False]]


@pytest.mark.parametrize("target", [PLAIN, points(3, -1)])
def test_a_window_escapes_if_it_is_empty_or_has_a_node_outside(target):
    track = track_of("sign(y)", planes(1, 0, 2), target)
    last = track.axis.nodes
    windows = np.array([(0, 2), (2, last + 1), (3, 2), (1, last), (2, 2)])
    assert track.escapes(*windows.T).tolist() == [True, True, True, False, False]
