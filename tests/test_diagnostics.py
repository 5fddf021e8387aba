import json
import re
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import EXAMPLES, TESTS, walk

import bltl
from bltl.program import compile_source
from bltl.syntax.source import Source


@pytest.mark.parametrize("path", sorted((TESTS / "bad").glob("*.bltl")), ids=lambda path: path.stem)
def test_message(bltlc, golden, monkeypatch, path):
    monkeypatch.chdir(path.parent)
    done = bltlc("check", path.name)
    assert done.status == (0 if path.stem.startswith("warn") else 2)
    golden(path.with_suffix(".txt"), done.err)


def test_json_carries_every_diagnostic(bltlc):
    done = bltlc("verify", TESTS / "bad" / "no_real_value.bltl", "--json")
    found = json.loads(done.out)["diagnostics"]
    assert [(each["line"], each["column"], each["length"]) for each in found] == [
        (3, 8, 6),
        (4, 8, 4),
        (5, 8, 9),
    ]


DOUBLING = "def f0(v) = v\n" + "".join(f"def f{i + 1}(v) = f{i}(v) + f{i}(v)\n" for i in range(40))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (walk("x^1000000"), "exponent"),
        (walk("1e999999999*x"), "outside"),
        (walk("9^9^9"), "digits"),
        (walk("exp(1e200)"), "outside"),
        (walk("(" * 10_000 + "x" + ")" * 10_000), "nested"),
        (walk("-" * 10_000 + "x"), "nested"),
        (walk("sum(x for i in 1..10^9)"), "entries"),
        (walk(steps="10^9"), "steps"),
        (walk(formula="F[0, 90000] (x > 1)"), "automaton"),
        (DOUBLING + walk("f40(x)"), "steps to expand"),
        ("system S { state x[10^9]  x' = x }", "at most"),
        ("#" * 5_000_000, "larger"),
        (walk("1+" * 300_000 + "1"), "symbols"),
    ],
    ids=lambda value: value if len(value) < 20 else "",
)
def test_limits(load, text, cause):
    with pytest.raises(bltl.BltlError, match=cause) as caught:
        load(text)
    assert caught.value.diagnostics[0].hint


def test_a_program_too_large_for_memory_is_refused():
    with pytest.raises(bltl.BltlError, match="lower --degree"):
        bltl.verify(EXAMPLES / "ten_rooms.bltl", method="product", degree=20)


TOKEN = re.compile(r"#.*|[\w.]+|[<>=-]+|\S")
FILES = [
    [token for token in TOKEN.findall(path.read_text("utf-8")) if token[0] != "#"]
    for path in sorted(EXAMPLES.glob("*.bltl"))
    if path.stem not in ("ring", "ten_rooms")
]
STRANGERS = ["0", "-1", "1e300", "²", "∈", ";", "@", '"', "min", "abs", "sum", "true", "F", "W"]
SPARES = sorted({token for tokens in [*FILES, STRANGERS] for token in tokens})
EDITS = st.tuples(
    st.floats(0, 1, exclude_max=True),
    st.integers(0, 2),
    st.lists(st.sampled_from(SPARES), max_size=2),
)


@settings(max_examples=400)
@given(st.sampled_from(FILES), st.lists(EDITS, min_size=1, max_size=2))
def test_a_mutated_file_gives_a_program_or_diagnostics(tokens, edits):
    tokens = list(tokens)
    for place, removed, added in edits:
        index = int(place * len(tokens))
        tokens[index : index + removed] = added
    try:
        program = compile_source(Source.of("mutant", " ".join(tokens)), Path("mutant"), {})
    except bltl.BltlError as problem:
        assert all(each.span and "^" in each.render() for each in problem.diagnostics)
    else:
        assert all(problem.spec.horizon >= 1 for problem in program.problems)
