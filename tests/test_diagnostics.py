import json
import re
import subprocess
import sys

import pytest
from oracles import EXAMPLES, TESTS, walk

import bltl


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


@pytest.mark.parametrize("piece", ["/* ", ".*v"])
def test_a_tangled_file_gets_a_plain_error(load, piece):
    with pytest.raises(bltl.BltlError):
        load("const v = [1, 2]\nconst a = v" + piece * 5_000)


def test_a_short_run_of_the_fuzzer_finds_nothing():
    pytest.importorskip("resource")
    command = [sys.executable, TESTS / "fuzz_reader.py", "--count", "150"]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout + done.stderr
    loaded, refused = map(int, re.search(r"(\d+) loaded, (\d+) refused", done.stdout).groups())
    assert loaded > 5 and refused > 10
