from math import prod

import pytest
from flint import fmpq
from oracles import EXAMPLES, walk

import bltl
from bltl.obligations.decomposition import Decomposition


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


@pytest.mark.parametrize("options", [{"method": "decomposition", "degree": 4}, {}])
def test_touching_regions_are_named(options):
    (result,) = bltl.verify(EXAMPLES / "running.bltl", "as_published", **options).specs
    assert result.lower == 0
    assert "p2 touches p1" in [part.note for part in result.obligations]
