import itertools

import pytest
from hypothesis import given, settings
from oracles import formulas, holds, spell

from bltl.automata.dfa import build, free_letters
from bltl.automata.fragments import is_safe
from bltl.automata.status import Status, statuses
from bltl.emit.listings import automaton_dict
from bltl.model.elaborate import free_formula

LETTERS = [frozenset(letter) for letter in ("", "a", "b", "ab")]


def dfa_of(text):
    formula = free_formula(text)
    return build(formula, free_letters(formula))


def runner(dfa):
    table = automaton_dict(dfa)
    moves = {(t["from"], frozenset(t["letter"])): t["to"] for t in table["transitions"]}

    def run(trace, state=0):
        for letter in trace:
            state = moves[state, letter & set(table["atoms"])]
        return state

    return run


@settings(max_examples=150)
@given(formulas(["a", "b", "a", "b", "true", "false"]))
def test_accepts_exactly_the_satisfying_traces(formula):
    dfa = dfa_of(spell(formula))
    run = runner(dfa)
    for length in range(1, 5):
        for trace in itertools.product(LETTERS, repeat=length):
            assert (run(trace) in dfa.accepting) == holds(formula, trace)


@given(formulas(["a", "b"]))
def test_no_two_states_are_equivalent(formula):
    dfa = dfa_of(spell(formula))
    classes = [state in dfa.accepting for state in range(len(dfa.moves))]
    for _ in dfa.moves:
        keys = [(classes[q], *(classes[r] for r in row)) for q, row in enumerate(dfa.moves)]
        classes = [keys.index(key) for key in keys]
    assert len(set(classes)) == len(dfa.moves)


@settings(max_examples=50)
@given(formulas(["a", "b"]))
def test_a_status_says_what_all_endings_do(formula):
    dfa = dfa_of(spell(formula))
    run, rows = runner(dfa), statuses(dfa, 3)
    for step in range(4):
        for prefix in itertools.product(LETTERS, repeat=step):
            endings = itertools.product(LETTERS, repeat=3 - step)
            verdicts = frozenset(holds(formula, prefix + ending) for ending in endings)
            expected = {frozenset([True]): Status.WON, frozenset([False]): Status.LOST}
            assert rows[step][run(prefix)] is expected.get(verdicts, Status.OPEN)


def test_a_deadline_costs_one_state_a_step():
    assert len(dfa_of("G (a -> F[0, 200] b)").moves) == 202


@pytest.mark.parametrize(
    ("plain", "bracketed"),
    [
        ("a U b U c", "a U (b U c)"),
        ("!a U b & c", "((!a) U b) & c"),
        ("a | b & c", "a | (b & c)"),
        ("a -> b -> c", "a -> (b -> c)"),
        ("a -> b <-> c", "(a -> b) <-> c"),
        ("G a U b", "(G a) U b"),
        ("□ ¬a ∧ ◇ ○ b → c", "((G !a) & (F X b)) -> c"),
        ("not a and b or True", "((!a) & b) | true"),
    ],
)
def test_precedence(plain, bracketed):
    assert free_formula(plain) == free_formula(bracketed)


@pytest.mark.parametrize(
    ("text", "safe"),
    [
        ("G (a -> X b)", True),
        ("!F a", True),
        ("a W b", True),
        ("G F[0, 3] a", True),
        ("F a", False),
        ("G a -> b", False),
        ("a <-> G b", False),
        ("a U b", False),
    ],
)
def test_safe_fragment(text, safe):
    assert is_safe(free_formula(text)) is safe
