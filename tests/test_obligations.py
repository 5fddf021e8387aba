import random
from itertools import groupby, product
from math import prod

import pytest
from flint import fmpq
from oracles import EXAMPLES, walk

import bltl
from bltl.algebra import sets
from bltl.algebra.polynomial import Poly
from bltl.algebra.sets import Constraint
from bltl.geometry.cell import Cell
from bltl.geometry.intervals import Interval
from bltl.limits import TooLarge
from bltl.obligations import decomposition as decomposing
from bltl.obligations import exploration
from bltl.obligations.barrier import barrier_conditions
from bltl.obligations.conditions import beyond, inside, paired
from bltl.obligations.decomposition import Decomposition
from bltl.obligations.layout import Layout, Stretch
from bltl.obligations.product import product_conditions


def test_example_1_of_the_paper():
    (problem,) = bltl.load(EXAMPLES / "running.bltl").select("as_published")
    decomposition = Decomposition(problem, {})
    assert len(problem.dfa.moves) == 5
    assert len(list(decomposition.runs())) == 4
    assert sorted(
        (*decomposition.names(each), each.steps) for each in decomposition.obligations
    ) == [
        ("p0", "p1", 3),
        ("p0", "p2", 3),
        ("p1", "p2", 3),
        ("p2", "p1", 3),
        ("p2", "p1", 4),
    ]


def test_waiting_in_the_initial_state_is_an_obligation(load):
    decomposition = Decomposition(load(walk(steps=7)).problems[0], {})
    assert [each.steps for each in decomposition.obligations] == [7]
    assert decomposition.combine({}) == 1


def test_combination_equals_the_sum_over_listed_runs(load):
    text = walk(initial="x == 0", formula="G !(x > 1 & X (x > 1 & X (x > 1)))", steps=8)
    decomposition = Decomposition(load(text).problems[0], {})
    by_states = {
        each.states: fmpq(1, 7 + index) for index, each in enumerate(decomposition.obligations)
    }
    runs = list(decomposition.runs())
    listed = sum(prod(by_states[run[i : i + 3]] for i in range(len(run) - 2)) for run in runs)
    combined = decomposition.combine(
        {each.key: by_states[each.states] for each in decomposition.obligations}
    )
    assert len(runs) > 5
    assert listed <= combined
    assert float(combined) == pytest.approx(float(listed), rel=1e-15)


@pytest.mark.parametrize(
    "formula",
    [
        "!(F (a & X F (b & X F c)) | (b & X F (b & X F c)))",
        "G !(a & X (a & X a))",
        "(a | X (b U a)) -> G (c -> WX !c)",
    ],
)
def test_every_wait_of_a_violating_run_has_an_obligation_that_is_long_enough(load, formula):
    (problem,) = load(f"""
        system S {{ state x  x' = x }}  labels {{ a: x < 0  b: x < 1  c: x >= 1 }}
        spec s {{ initial x in [-1, 2]  formula {formula}  horizon 6 }}""").problems
    listed, dfa, longest = Decomposition(problem, {}).obligations, problem.dfa, {}
    bad = set(problem.status[-1]) - set(dfa.accepting)
    for word in product(range(len(dfa.letters)), repeat=6):
        run = [0]
        for letter in word:
            run.append(dfa.moves[run[-1]][letter])
        stays = [(-1, 1), *((state, len(list(steps))) for state, steps in groupby(run[1:]))]
        for (before, _), (here, wait), (after, _) in zip(stays, stays[1:], stays[2:], strict=False):
            if here in bad or run[-1] not in bad:
                break
            longest[before, here, after] = max(wait, longest.get((before, here, after), 0))
    assert len(longest) > 3
    assert len({each.key for each in listed}) == len(listed)
    steps = {each.states: each.steps for each in listed}
    assert all(steps[triple] >= wait for triple, wait in longest.items())


@pytest.mark.parametrize("options", [{"method": "decomposition", "degree": 4}, {}])
def test_touching_regions_are_named(options):
    (result,) = bltl.verify(EXAMPLES / "running.bltl", "as_published", **options).specs
    assert result.lower == 0
    assert "p2 touches p1" in [part.note for part in result.obligations]


def random_cell(rng):
    sides = [Interval(None, fmpq(-1)), Interval(fmpq(1), None), Interval(fmpq(-2), None, True)]
    sides += [Interval(None, fmpq(2)), Interval(fmpq(-2), fmpq(-1)), Interval(fmpq(1), fmpq(2))]
    cell = Cell({v: rng.choice(sides) for v in (0, 1) if rng.random() < 0.9 - 0.5 * v})
    slant = Constraint(Poly.variable(0) + Poly.variable(1) * rng.choice([1, -1]), False)
    return cell.cut([slant] if rng.random() < 0.3 else [])


def points_of(cover):
    grid = [(fmpq(x, 2), fmpq(y)) for x in range(-6, 7) for y in range(-3, 4)]
    regions = [cell.as_set() for cell in cover]
    return {point for point in grid if any(sets.contains(region, point) for region in regions)}


@pytest.mark.parametrize("seed", range(20))
def test_rewritten_covers_lose_no_point(seed):
    rng = random.Random(seed)
    for _ in range(10):
        cover, region = [random_cell(rng), random_cell(rng)], random_cell(rng).box
        points, within = points_of(cover), points_of([Cell(region)])
        assert points_of(paired(cover)) == points
        assert points_of(inside(cover, region, merge=False)) == points & within
        assert points_of(inside(cover, region, merge=True)) >= points & within
        assert points_of(beyond(cover, region, {}, cover[:1])) >= points - within


def test_two_tails_become_one_cell():
    tails = [Cell({0: Interval(None, fmpq(-1))}), Cell({0: Interval(fmpq(1))})]
    assert len(paired(tails)) == 1 and points_of(paired(tails)) == points_of(tails)


@pytest.mark.parametrize(
    ("low", "high"),
    [
        ({0: (None, -1), 1: (0, 1)}, {0: (1, None)}),
        ({0: (None, -1)}, {0: (1, None), 1: (0, 1)}),
        ({0: (None, -1), 1: (0, 1)}, {0: (1, None), 1: (0, 2)}),
        ({0: (None, 1)}, {0: (-1, None)}),
    ],
)
def test_two_tails_are_paired_only_if_they_are_apart_and_otherwise_alike(monkeypatch, low, high):
    monkeypatch.setattr("bltl.geometry.cover._WORTH_SIMPLIFYING", 0)  # as for a long cover
    cover = [
        Cell({v: Interval(*(e if e is None else fmpq(e) for e in ends)) for v, ends in box.items()})
        for box in (low, high)
    ]
    assert points_of(paired(cover)) == points_of(cover)


def wide(*steps, modes=()):
    region = {0: Interval(fmpq(-2), fmpq(2))}
    return Layout(tuple(Stretch(*each, {0: region}) for each in steps), order=3, modes=modes)


def test_a_mode_with_no_certain_value_is_lost(load):
    (problem,) = load(walk("w", "uniform(0, 2)", initial="x == 0", steps=1)).problems
    (start,) = product_conditions(problem, {}, wide((1, 1), modes=(0,)), False).conditions
    assert start.text("xw") == "gamma >= P(lost) where x == 0"


def test_every_mode_needs_a_certain_value(load):
    text = walk("0", "uniform(0, 2)", "state y  y' = w", "[x, y] == 0", "G (y < 1)", steps=1)
    layout = wide((1, 1), modes=(0, 1))
    (start,) = product_conditions(load(text).problems[0], {}, layout, False).conditions
    assert all(outcome.lost for outcome in start.expression.outcomes)


def test_a_draw_is_made_from_every_part_of_the_other_starts(load):
    initial = "x ~ uniform(0, 1) and (y in [-2, -1] or y in [1, 2])"
    (problem,) = load(walk("x + y + w", extra="state y  y' = y", initial=initial)).problems
    listed = product_conditions(problem, {}, wide((1, 3)), False).conditions
    starts = points_of(each.cell for each in listed if each.group == "start")
    assert {y for _, y in starts} == {-2, -1, 1, 2}


def test_a_barrier_has_conditions_on_every_part_of_each_set_and_for_every_step(load):
    safe = "x in [-2, -1] or x in [1, 2]"
    update, initial = "x + w + (if step < 2 then 0 else 9)", "x == -2 or x == 2"
    (problem,) = load(walk(update, initial=initial, formula=f"G ({safe})")).problems
    (obligation,) = Decomposition(problem, {}).obligations
    listed = barrier_conditions(problem, obligation, {}, False, 1).conditions

    def covered(label, jump=0):
        chosen = [each for each in listed if each.key.startswith(label)]
        cover = [each.cell for each in chosen]
        if label == "step":  # its cells also have a variable for the step
            chosen = [c for c in chosen if c.expression.outcomes[0].dynamics[0].offset == jump]
            cover = [Cell({0: each.cell.box[0]}) for each in chosen]
        return {x for x, _ in points_of(cover) if x.q == 1}

    assert covered("start") == {-2, 2}
    assert covered("target") >= {-3, 0, 3}
    assert covered("step", 0) == covered("step", 9) == {-2, -1, 1, 2}


@pytest.mark.parametrize("steps", [[(1, 8)], [(k, k) for k in range(1, 9)]])
def test_modes_are_few(load, monkeypatch, steps):
    monkeypatch.setattr(exploration, "MOST_MODES", 4)
    (problem,) = load(walk("x + w/100", "bernoulli(0.5)", initial="x == 0", steps=8)).problems
    with pytest.raises(TooLarge, match="modes"):
        product_conditions(problem, {}, wide(*steps, modes=(0,)), False)


def test_a_stretch_goes_only_where_it_was_fed(load):
    # On the whole region tan meets a pole. Near x = 1.2 it does not, and leads out to 2.57.
    text = walk("tan(x) + 0*w", "bernoulli(0.5)", "", "x == 0.876", "G (x < 2.5)", steps=3)
    (problem,) = load(text).problems
    conditions = product_conditions(problem, {}, wide((1, 3)), False)
    texts = [each.text("xw") for each in conditions.conditions]
    assert "V[1..3,q0](x) >= 1 where -2 <= x <= 2" in texts


def test_a_stretch_feels_every_change_in_what_a_letter_means(load):
    # `x > 1` is harmless at first, and loses once there is no time left to answer it.
    formula = "G (x > 1 -> X X true)"
    (problem,) = load(walk("w", "uniform(0, 2)", "", "x == 0", formula, steps=9)).problems
    regions = {q: {} for q in range(len(problem.dfa.moves))}
    for last in (9, 12):
        layout = Layout((Stretch(1, last, regions),))
        texts = [c.text("xw") for c in product_conditions(problem, {}, layout, False).conditions]
        assert f"V[1..{last},q0](x) >= 1 where 1 < x <= 2" in texts


def test_a_stretch_past_the_horizon_feels_its_end(load):
    (problem,) = load(walk("w", "uniform(0, 2)", "", "x == 0", "F (x > 1)", steps=9)).problems
    conditions = product_conditions(problem, {}, wide((1, 12)), False).conditions
    assert "V[1..12,q0](x) >= 1 where 0 <= x <= 1" in [each.text("xw") for each in conditions]


def test_a_barrier_pays_for_a_lost_step_and_for_what_it_cannot_see(load):
    text = walk("sqrt(x) + w", initial="x == 1", formula="G (exp(x) < 20)")
    (problem,) = load(text).problems
    region = {0: Interval(fmpq(-1), fmpq(2))}
    for obligation in Decomposition(problem, {}).obligations:
        conditions = barrier_conditions(problem, obligation, region, False, 5).conditions
        texts = [each.text("xw") for each in conditions]
        assert "B(x) + c >= P(lost) where -1 <= x < 0" in texts
        assert "B(x) >= 1 where x^2 - x >= 2" in texts
        outcomes = [outcome for each in conditions for outcome in each.expression.outcomes]
        assert all((outcome.function is None) == outcome.lost for outcome in outcomes)


def test_a_set_that_is_not_polynomial_is_lost_outside_the_working_region(load):
    (problem,) = load(walk(formula="G (exp(x) < 20)", steps=1)).problems
    texts = [c.text("xw") for c in product_conditions(problem, {}, wide((1, 1)), False).conditions]
    assert "V[1,q0](x) >= 1 where x^2 >= 4" in texts


@pytest.mark.parametrize(("level", "letters"), [("2.9", 2), ("3.8", 1)])
def test_a_first_letter_is_dropped_only_if_no_start_has_it(load, level, letters):
    text = walk(initial="x in [0, 1]", formula=f"G (exp(x) + x - x^2 + sin(x) < {level})")
    assert len(Decomposition(load(text).problems[0], {}).entries) == letters


def test_a_first_letter_that_cannot_be_examined_is_kept(load, monkeypatch):
    def give_up(*_):
        raise TooLarge("too many branches")

    monkeypatch.setattr(decomposing, "cover", give_up)
    text = walk(initial="x in [0, 1]", formula="G (exp(x) + x - x^2 + sin(x) < 2.9)")
    assert len(Decomposition(load(text).problems[0], {}).entries) == 2


def test_an_obligation_with_no_waiting_has_one_step(load):
    (problem,) = load(walk(formula="X (x < 1)", steps=5)).problems
    assert [each.steps for each in Decomposition(problem, {}).obligations] == [1]
