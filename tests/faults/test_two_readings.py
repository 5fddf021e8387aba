"""Text has the meaning that its author could expect, or an error."""

import pytest

import bltl

PLANT = "system S {{ state {0}, Y  noise w ~ normal(std = 0.1)  {1}' = {1} + 1  Y' = w }}\n"


def model(formula, before="", state="x"):
    system = PLANT.format(state, state.partition("[")[0])
    return f"{before}\n{system}spec s {{ initial Y == 0  formula {formula}  steps 3 }}"


def meaning(program):
    (problem,) = program.problems
    return problem.dfa.moves, problem.dfa.accepting, [each.sets for each in problem.dfa.partitions]


@pytest.mark.parametrize(
    ("formula", "before", "state", "name", "operator"),
    [
        ("G !(X + Y >= 2)", "", "X", "(X) + Y >= 2", "X (Y >= 2)"),
        ("G - Y >= 2", "const G = 3", "x", "(G) - Y >= 2", "G (- Y >= 2)"),
        ("G (F(x) <= 1)", "def F(v) = v^2", "x", "1*F(x) <= 1", "F (x <= 1)"),
        ("X[1] <= Y", "", "X[2]", "(X)[1] <= Y", "X ([1] <= Y)"),
        ("F[1, 2] - x <= 1", "const F = eye(2)", "x", "(F)[1, 2] - x <= 1", "F[1, 2] (- x <= 1)"),
    ],
)
def test_a_letter_with_two_readings_is_an_error_that_shows_each(
    load, formula, before, state, name, operator
):
    with pytest.raises(bltl.BltlError, match="may be the temporal operator") as caught:
        load(model(formula, before, state))
    assert f"`{name}`" in str(caught.value) and f"`{operator}`" in str(caught.value)
    assert not load(model(name, before, state)).module.specs[0].formula.temporal
    assert load(model(operator, before, state)).module.specs[0].formula.temporal


@pytest.mark.parametrize("letter", ["X", "WX", "G", "F", "U", "R", "W"])
@pytest.mark.parametrize(
    ("formula", "before"),
    [
        ("G (? <= x) & F (x > ?) & X (x > 0) U (Y > 0)", "const ? = 2"),
        ("G (abs(? - x) <= 1)", "const ? = 2"),
        ("F[0, 2] (?*[x, Y] <= 1) & G[1, 2] (x > 0)", "const ? = [[1, 2], [3, 4]]"),
        ("G (?[1..2] <= x) & F (abs(?[1]) <= x)", "const ? = [1, 2, 3]"),
        ("G (?(x, Y) <= 1) & F (x > 0)", "def ?(a, b) = a + b"),
        ("G ? & (? U Y > 0) & F (x > 0)", "region ? = x <= 1"),
    ],
)
def test_a_letter_with_one_reading_is_like_any_name(load, letter, formula, before):
    text = model(formula, before)
    assert meaning(load(text.replace("?", letter))) == meaning(load(text.replace("?", "name")))


@pytest.mark.parametrize(
    "formula", ["G (X[0] <= 2)", "G (X(1) <= 2)", "all(X(i) <= Y for i in 1..2)"]
)
def test_a_wrong_index_is_not_taken_for_an_operator(load, formula):
    with pytest.raises(bltl.BltlError, match=r"X\["):
        load(model(formula, state="X[2]"))


@pytest.mark.parametrize(
    ("formula", "warning", "clear"),
    [
        ("G x < 9 & Y < 1", r"(G x < 9) & Y < 1", "G (x < 9) & Y < 1"),
        ("G Low -> F Y > 0", r"(G Low) -> F Y > 0", "(G Low) -> F Y > 0"),
        ("Y < 1 & Low U x > 2", r"Y < 1 & (Low U x > 2)", "Y < 1 & (Low U x > 2)"),
        ("F x > 2^3^2", "2^(3^2)", "F x > 2^(3^2)"),
        ("F x > 2^1/2", "2^(1/2)", "F x > 2^(1/2)"),
        (
            "F (x + if Low then 1 else 0 + Y) > 2",
            "belongs to the `else`",
            "F (if Low then 1 else 0 + Y) > 2",
        ),
        ("F max(0,5*x, Y) > 2", "every comma", "F max(0, 5*x, Y) > 2"),
        ("F [x -1, Y] > 2", "start a new entry", "F [x - 1, Y] > 2"),
        ("G (X[1] <= Y)", "read as a temporal operator", "G (WX (1 <= Y))"),
    ],
)
def test_a_precedence_trap_has_a_warning(load, formula, warning, clear):
    region = "region Low = x <= 1"
    assert any(warning in each.render() for each in load(model(formula, region)).warnings)
    assert not load(model(clear, region)).warnings


@pytest.mark.parametrize("formula", ["G[0..2] x > 0", "G[2] (x > 0)", "F[0:2] x > 0", "F<=2 x > 0"])
def test_a_window_of_another_tool_gets_this_spelling(load, formula):
    with pytest.raises(bltl.BltlError, match=r"\[a, b\] p"):
        load(model(formula))


def test_a_matlab_row_with_a_sign_is_no_difference(load):
    with pytest.raises(bltl.BltlError, match=r"\[1, -2\]"):
        load(model("G (x < k)", "const k = [1 -2]"))
    with pytest.raises(bltl.BltlError, match="new entry"):
        load(model("G (x < k)", "const k = 1"), k="[1 -2]")


@pytest.mark.parametrize(
    ("name", "hint"),
    [
        ("sinh", "(exp(x) - exp(-x))/2"),
        ("log10", "log(x)/log(10)"),
        ("sqrtm", "no such function"),
        ("expo", "check the spelling"),
        ("ln", "write `log`"),
        ("Sin", "write `sin`"),
        ("sqtr", "did you mean `sqrt`"),
        ("dlqr", "import std.control"),
        ("lowr", "did you mean `lower`"),
    ],
)
def test_no_hint_leads_to_a_different_function(load, name, hint):
    with pytest.raises(bltl.BltlError) as caught:
        load(model(f"G ({name}(x) < 1)", "def lower(v) = v"))
    assert hint in caught.value.diagnostics[0].hint


@pytest.mark.parametrize(
    "system",
    [
        "state x, input  x' = input  input' = x",
        "state x  let input = 2  x' = x*\ninput  domain x < 9",
        "disturbance d, input in [0, 1]  state x  x' = input + d",
    ],
)
def test_input_is_still_a_name(load, system):
    assert not load(f"system S {{ {system} }}").module.systems[0].inputs
