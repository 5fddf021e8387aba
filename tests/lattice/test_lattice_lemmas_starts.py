"""From a given table to a risk on the start set (lemma *Mean*), and the nodes that a set meets."""

from functools import cache

import numpy as np
import pytest
from flint import fmpq
from lattice_oracles import lattice_of, node_values, planes, points, problem_of, q

from bltl.algebra import graph, sets
from bltl.algebra.numbers import rational
from bltl.geometry.intervals import Interval
from bltl.proof.kind import Refusal
from bltl.proof.lattice.grids import Grid
from bltl.proof.lattice.starts import StartTable

LINE = planes(0.75, -1, "0)", "2]", 3)


@cache
def starting(initial):
    return problem_of("state x, y, z  x' = x  y' = y  z' = z", initial)


def table_of(initial, function, box=None, **axes):
    problem = starting(initial)
    lattice = lattice_of(problem, axes)
    nodes = (np.array(node_values(axis), float) for axis in axes.values())
    values = function(*np.meshgrid(*nodes, indexing="ij"))
    return StartTable(problem, box or {}, Grid(lattice, list(lattice.axes)), values)


def test_the_risk_is_that_of_the_worst_start_in_the_piece_and_at_most_1():
    initial = "x in [0, 2] and y == 0 and z == 0"
    table = table_of(initial, lambda x: (x + 1) / 4, x=LINE)
    assert table.risk({}) == q(0.75)
    assert q(0.5) <= table.risk({0: Interval(None, q(1))}) < q(0.75)
    for value in (2.0, np.inf, np.nan):
        assert table_of(initial, lambda x, value=value: x * 0 + value, x=LINE).risk({}) == 1


def test_a_table_serves_no_start_outside_its_box():
    box = {0: Interval(None, q(1), hi_open=True), 1: Interval(q(0))}
    table = table_of("x in [0, 2] and y in [-1, 1] and z == 0", lambda x: x * 0, box, x=LINE)
    assert table.risk(box) == 0
    for other in ({}, {0: box[0]}, {**box, 0: Interval(None, q(1))}):
        with pytest.raises(Refusal, match="other starts"):
            table.risk(other)


@pytest.mark.parametrize(
    ("rest", "axes"),
    [
        ("y == 1 and z == 3", {}),
        ("y == 1 and z == 3", {"y": points(3, -2, 3)}),
        ("y in [2, 5] and z in [-1.5, -1]", {}),
        ("y in [2, 5] and z == 0", {"y": planes(4, 2, 5)}),
    ],
)
def test_the_mean_of_a_ramp_is_its_value_at_the_middle(rest, axes):
    table = table_of(
        f"~ uniform(x in [0, 2] and {rest})", lambda x, *_: (x + 1) / 8, x=LINE, **axes
    )
    assert q(0.25) <= table.risk({}) <= q(0.25) + q("1e-12")
    piece = {0: Interval(None, q(0.75))}
    assert fmpq(11, 64) <= table.risk(piece) <= fmpq(11, 64) + q("1e-12")


def test_the_mean_counts_whole_cells_where_the_set_fills_only_part_of_them():
    initial = "~ uniform(x in [0, 2] and y in [0, x] and z == 0)"
    assert fmpq(1, 6) <= table_of(initial, lambda x: x / 8, x=LINE).risk({}) < q(0.26)


def test_a_state_that_is_left_out_counts_with_all_parts_of_its_range():
    initial = "~ uniform(x in [0, 2] and (y in [0, 1] or y in [2, 3]) and z == 0)"
    assert q(0.25) <= table_of(initial, lambda x: (x + 1) / 8, x=LINE).risk({}) < q(0.38)


def test_the_mean_makes_up_for_a_sum_that_rounds_down():
    initial, small = "~ uniform(x in [0, 1] and y == 0 and z == 0)", 2.0**-56
    table = table_of(initial, lambda x: np.where(x == 0, 0.5, small), x=planes(0.25, 0, 1))
    assert table.risk({}) >= (q(0.5) + 7 * rational(small)) / 8


def test_a_mean_that_cannot_be_formed_is_1():
    initial = "~ uniform(x in [0, 2] and y == 0 and z == 0)"
    assert table_of(initial, lambda x: x * 0, x=LINE).risk({0: Interval(q(1), q(1))}) == 1
    for value in (64.0, np.inf, np.nan):
        table = table_of(initial, lambda x, value=value: np.where(x == 0, value, 0.0), x=LINE)
        assert table.risk({}) == 1


@pytest.mark.parametrize("axes", [{"x": points(3)}, {"x": LINE, "y": LINE}], ids=["free", "fixed"])
def test_a_mean_needs_single_values_exactly_for_the_fixed_states(axes):
    table = table_of("~ uniform(x in [0, 2] and y == 0 and z == 0)", lambda x, *_: x * 0, **axes)
    with pytest.raises(Refusal, match="fixed states"):
        table.risk({})


def test_a_set_meets_every_corner_of_its_cells_at_the_step_that_is_asked_for():
    problem = problem_of("state x  x' = step + 0.5 - x")
    below = sets.Test(problem.system.states[0].update, True, False)
    grid = Grid(lattice_of(problem, {"x": planes(1, 0, 4)}), [0])
    for step in (0, 2, 1):
        corners = (np.arange(5) <= step + 1).tolist()
        assert grid.nodes_meeting(below, step).tolist() == corners
        assert grid.nodes_meeting(graph.at_step(below, step), 9).tolist() == corners
