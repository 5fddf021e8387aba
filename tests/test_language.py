import codecs
import itertools
import re
from fractions import Fraction

import pytest
from flint import fmpq
from oracles import EXAMPLES, ROOT, walk

import bltl
from bltl.algebra import sets
from bltl.emit import listings

HALVES = [fmpq(n, 2) for n in range(-7, 8)]


def next_value(system, state, point):
    (update,) = [poly for guard, poly in system.states[state].pieces if sets.contains(guard, point)]
    return update.evaluate(point)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("0.1 + 0.2", Fraction(3, 10)),
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2^-1 + 2**2", Fraction(9, 2)),
        ("1 - 2 - 3", -4),
        ("8 / 2 / 2", 2),
        (".5 + 1E-3 + 2.", Fraction("2.501")),
        ("sqrt(0.25)", Fraction(1, 2)),
        ("sqrt(2)", Fraction("1.41421356237309504880168872421")),
        ("pi", Fraction("3.14159265358979323846264338328")),
        ("sum(i*j for i in 1..3 for j in {1, 10})", 66),
        ("prod(i for i in 1..4) + sum(i for i in 1..0)", 24),
        ("([[1, 2], [3, 4]] * [1, 1] + 1)[2]", 8),
        ("(transpose([[1, 2], [3, 4]])^2)[1, 2]", 15),
        ("dot([i^2 for i in 1..3], diag([1, 2, 3]) * identity(3)[3])", 27),
        ("max([1, 5, 2]) + min(3, 4) + abs(-2) + len([1, 1])", 12),
        ("if 1 < 2 and not 2 in [3, 4] then 7 else 1/0", 7),
    ],
)
def test_constants_are_exact(load, text, value):
    system = load(f"system S {{ state x  x' = {text} }}").module.systems[0]
    assert str(next_value(system, 0, [fmpq(0)])) == str(value)


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        ("abs(x) - abs(y)", lambda x, y: abs(x) - abs(y)),
        ("max(x, y, 0) + abs(x - y)", lambda x, y: max(x, y, 0) + abs(x - y)),
        ("-2*min(x*y, 1) * abs(x)", lambda x, y: -2 * min(x * y, 1) * abs(x)),
        ("max(min(x, 1), y) - 1", lambda x, y: max(min(x, 1), y) - 1),
        (
            "if x < 1 then y else if y > 0 then 2 else x",
            lambda x, y: y if x < 1 else 2 if y > 0 else x,
        ),
        ("saturation(x + y, -1, 2)", lambda x, y: min(max(x + y, -1), 2)),
        ("dead_zone(x, 1)", lambda x, y: x - 1 if x > 1 else x + 1 if x < -1 else 0),
        ("euler([x, y], [y, -x], 0.5)[2]", lambda x, y: y - x / 2),
    ],
)
def test_piecewise_values_and_their_comparisons(load, text, truth):
    program = load(f"""
        import std.dynamics
        system S {{ state x, y  x' = {text}  y' = y }}
        spec below {{ initial ({text}) < 1  formula G (x < 9)  steps 1 }}
        spec above {{ initial ({text}) >= 1  formula G (x < 9)  steps 1 }}""")
    below, above = (problem.start for problem in program.problems)
    for point in itertools.product(HALVES, repeat=2):
        assert next_value(program.module.systems[0], 0, point) == truth(*point)
        assert sets.contains(below, point) == (truth(*point) < 1) != sets.contains(above, point)


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        ("box(p, [0, -1], 2)", lambda x, y: 0 <= x <= 2 and -1 <= y <= 2),
        ("ball(p, [1, 0], 2)", lambda x, y: (x - 1) ** 2 + y**2 <= 4),
        ("ellipsoid(p, 0, [[1, 0], [0, 4]])", lambda x, y: x**2 + 4 * y**2 <= 1),
        ("half_space(p, [1, -1], 1)", lambda x, y: x - y <= 1),
        ("polytope(p, [[1, 1], [-1, 0]], [1, 0])", lambda x, y: x + y <= 1 and x >= 0),
        (
            "any(p[i] != 0 for i in 1..2) -> all(-1 < p[i] <= 2 for i in 1..2)",
            lambda x, y: -1 < x <= 2 and -1 < y <= 2,
        ),
        ("second", lambda x, y: x < 0 <= y),
        ("rest <-> p[1] == p[2]", lambda x, y: (x < 0 and y < 0) == (x == y)),
    ],
)
def test_sets(load, text, truth):
    (problem,) = load(f"""
        import std.sets
        system S {{ state p[2]  p' = p }}
        labels {{ first: p[1] >= 0  second: p[2] >= 0  rest: otherwise }}
        spec s {{ initial {text}  formula G (p[1] < 9)  steps 1 }}""").problems
    for point in itertools.product(HALVES, repeat=2):
        assert sets.contains(problem.start, point) == truth(*point)


def stays(p):
    """(length, whether the trace ends it) for each stay in p."""
    return [(len(m[0]), m.end() == len(p)) for m in re.finditer("1+", "".join(map(str, p)))]


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        ("never(P)", lambda p, q: not any(p)),
        ("invariant(P)", lambda p, q: all(p)),
        (
            "bounded_response(P, Q, 2)",
            lambda p, q: all(any(q[i : i + 3]) for i in range(len(p) - 2) if p[i]),
        ),
        ("precedence(P, Q)", lambda p, q: all(any(p[: i + 1]) for i in range(len(p)) if q[i])),
        ("min_dwell(P, 3)", lambda p, q: all(length >= 3 or cut for length, cut in stays(p))),
        ("max_dwell(P, 2)", lambda p, q: all(length <= 2 for length, _ in stays(p))),
        (
            "reach_avoid(P, Q)",
            lambda p, q: any(p[i] and not any(q[: i + 1]) for i in range(len(p))),
        ),
        ("ordered_visits(P, Q)", lambda p, q: any(p[i] and any(q[i:]) for i in range(len(p)))),
    ],
)
def test_standard_patterns(load, text, truth):
    (problem,) = load(f"""
        import std.patterns
        system S {{ state x, y  x' = x  y' = y }}
        region P = x > 0  region Q = y > 0
        spec s {{ initial x == 0  formula {text}  horizon 5 }}""").problems
    corners = list(itertools.product((0, 1), repeat=2))
    for trace in itertools.product(corners, repeat=5):
        state = 0
        for point in trace:
            (state,) = [
                r for r, guard in problem.guards(state).items() if sets.contains(guard, point)
            ]
        assert (state in problem.dfa.accepting) == truth(*zip(*trace, strict=True))


def test_correlated_noise_has_the_given_mean_and_covariance(load):
    text = """system S { state x[3]  x' = w
        noise w[3] ~ normal(mean = [1, 2, 3], cov = [[4, 2, 2], [2, 1, 1], [2, 1, 5]]) }"""
    (system,) = load(text).module.systems
    rows = [state.pieces[0][1].slopes for state in system.states]
    laws = system.noise_at
    assert [sum(c * laws[v].mean for v, c in row.items()) for row in rows] == [1, 2, 3]
    covariance = [
        [sum(c * b.get(v, 0) * laws[v].variance for v, c in a.items()) for b in rows] for a in rows
    ]
    assert covariance == [[4, 2, 2], [2, 1, 1], [2, 1, 5]]


CLEAN = """# café
const a = 0.5
system S {
  state x, y
  noise w ~ normal(std = 0.001)
  x' = a*x - y^2 + w
  y' = x
}
spec s {
  initial x in [-1, 1] & y >= 0 & y <= 1
  formula G (!(x >= 2) -> F (y <= 1 | X true))
  horizon 5
}
"""
PASTED = dict(
    zip(
        ["-", "*", "<=", ">=", "!", "&", "|", "G", "F", "X", "'", "^2"],
        ["−", "×", "≤", "≥", "¬", "∧", "∨", "□", "◇", "○", "′", "²"],
        strict=True,
    )
)


def replaced(pairs):
    text = CLEAN
    for plain, other in pairs.items():
        text = text.replace(plain, other)
    return text


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + CLEAN.encode(),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("cp1252"),
        replaced({"\n": "\r\n"}),
        replaced({"\n": "\r"}),
        replaced({"  ": "\t", " ": "\u00a0"}),
        replaced(
            {
                "0.5\n": "0.5;\n",
                "y\n": "y,\n",
                "+ w\n": "+ w,\n",
                "= x\n": "= x;\n",
                "1]": "1,]",
                "n 5": "n 5,",
            }
        ),
        replaced(
            {
                "^": "**",
                "&": "&&",
                "|": "||",
                "->": "=>",
                "true": "True",
                "0.5": ".5",
                "0.001": "1E-3",
            }
        ),
        replaced({"->": "→", " in ": " ∈ ", **PASTED}),
        replaced({"*": "·", "'": "’"}),
    ],
)
def test_files_as_people_save_them(load, saved):
    def meaning(text):
        (problem,) = load(text).problems
        return (
            problem.system.states[0].pieces,
            problem.system.noise_at,
            problem.start,
            problem.dfa.moves,
        )

    assert meaning(saved) == meaning(CLEAN)


def test_operator_letters_and_keywords_can_be_names(load):
    (problem,) = load("""
        const R = 2  const steps = 3  const σ = 0.1
        system S { state domain, U, X  noise G ~ normal(std = σ)  U' = X  X' = U + G  domain' = 0 }
        region Goal = U < R
        spec s { initial U == 0  formula G Goal & G (X < R) & G [U, X] in [-9, 9]
                 steps steps }""").problems
    assert problem.spec.horizon == 4
    assert problem.system.names == ("domain", "U", "X", "G")
    assert len(problem.dfa.partitions) == 3


def test_imports_are_relative_and_constants_can_be_overridden(write, tmp_path):
    (tmp_path / "parts").mkdir()
    write("const gain = 0.5  const twice = 2*gain", "parts/constants.bltl")
    write('import "constants.bltl"  system S { state x  x\' = twice*x }', "parts/plant.bltl")
    path = write('import "parts/plant.bltl"  spec s { initial x == 0  formula G (x < 1)  steps 1 }')
    assert "x' = 0.2*x" in "".join(listings.model(bltl.load(path, {"gain": 0.1}).problems[0]))


def test_an_import_cycle_is_named(write):
    write('import "a.bltl"', "b.bltl")
    with pytest.raises(bltl.BltlError, match=r"a\.bltl -> b\.bltl -> a\.bltl"):
        bltl.load(write('import "b.bltl"', "a.bltl"))


def test_without_an_initial_set_the_starts_are_those_not_yet_lost():
    (problem,) = bltl.load(EXAMPLES / "lorenz.bltl").problems
    assert [sets.contains(problem.start, [0, 0, z]) for z in (-5, 0, 2, 10, 11)] == [
        False,
        False,
        True,
        True,
        False,
    ]


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.bltl")), ids=lambda path: path.stem)
def test_examples_load_without_warnings(path):
    program = bltl.load(path)
    assert program.specs
    assert program.warnings == ()


def test_weak_next_draws_no_warning(load):
    assert load(walk(formula="G (x > 0 -> WX (x < 1))")).warnings == ()


PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SNIPPETS = [
    code
    for page in PAGES
    for code in re.findall(r"```bltl\n(.*?)```", page.read_text("utf-8"), re.S)
]


@pytest.mark.parametrize("code", SNIPPETS, ids=range(len(SNIPPETS)))
def test_models_in_the_manual_are_valid(load, code):
    program = load(code)
    assert program.warnings == ()
    if not any(problem.system.inputs for problem in program.problems):
        assert all(0 <= estimate.probability <= 1 for estimate in bltl.simulate(program, runs=10))


def test_spacing_does_not_make_a_new_atom(load):
    (problem,) = load(walk(formula="G (x<1 -> WX (x < 1))")).problems
    assert len(problem.dfa.partitions) == 1
