"""A file has the meaning that its author intended, or it is refused or warned of."""

import hashlib
import random
import re
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from flint import ctx, fmpq
from oracles import walk

import bltl
from bltl import limits
from bltl.algebra import graph, sets
from bltl.model.elaborate import elaborate
from bltl.model.names import Loader, read
from bltl.program import compile_source
from bltl.syntax.diagnostics import Log

LIBRARY = "const limit = 4  def wave(v) = sin(pi*v)/limit  region Low = height <= limit"
DECLARATIONS = [
    "const gain = 0.5",
    "const edges = [1, 2]",
    "def square(arg) = gain*arg^2",
    "region Near = speed - gain <= edges[1]",
    "pattern soon(goal) = F[0, 2] goal",
    """system S { state height, speed  noise gust ~ normal(std = gain)
        let push = saturation(-speed, -1, 1) + sum(edges[idx] for idx in 1..2)
        height' = height + wave(speed)  speed' = square(speed) + push + gust }""",
]
SPEC = """spec s { initial height == 0 and speed == gain  steps 3
    formula G Low & soon(Near) & G !(speed + height >= 2) & G (square(height) <= 9)
        & (gain - speed < 1) U (edges[2] > height) & G (speed - 1 < gain) }"""
IMPORTS = 'import std.dynamics  import "library.bltl"\n'
OWN = ["gain", "edges", "square", "arg", "Near", "soon", "goal", "speed", "gust", "push", "idx"]
NEW = [
    "X",
    "WX",
    "F",
    "G",
    "U",
    "R",
    "W",
    "pi",
    "step",
    "limit",
    "v",
    "u",
    "dead_zone",
    "min",
    "sin",
]


def meaning(path):
    """The model without its names, or None if the file is refused."""
    try:
        file = Loader(log := Log()).load(read(path), path)
        log.close()
        module = elaborate(file, {}, log, old_rounding=False)
        log.close()
    except bltl.BltlError:
        return None
    (spec,) = module.specs
    laws = [noise.distribution for noise in spec.system.noises]
    formula = [(f.op, f.window, f.atom and f.atom.labels.sets) for f in spec.formula.walk()]
    return [state.update for state in spec.system.states], laws, spec.initial.region, formula


@pytest.fixture
def original(write):
    write(LIBRARY, "library.bltl")
    found = meaning(write(IMPORTS + "\n".join([*DECLARATIONS, SPEC])))
    assert found
    return found


def renamed(text, old, new):
    return re.sub(rf"\b{old}\b", new, text)


def test_renaming_gives_the_same_model_or_an_error(write, original):
    text, kept = "\n".join([*DECLARATIONS, SPEC]), 0
    for old in OWN:
        for new in NEW:
            found = meaning(write(IMPORTS + renamed(text, old, new)))
            assert found in (None, original), (old, new)
            kept += found is not None
    assert kept > len(OWN) * len(NEW) * 3 // 4


def test_moving_declarations_to_an_import_gives_the_same_model_or_an_error(write, original):
    rng, kept = random.Random(0), 0
    for _ in range(50):
        names = rng.choice(OWN), rng.choice(NEW)
        *parts, spec = (renamed(text, *names) for text in [*DECLARATIONS, SPEC])
        moved = [part for place, part in enumerate(parts) if rng.random() < 0.9 - place / 10]
        write(IMPORTS + "\n".join(moved), "moved.bltl")
        rest = [part for part in parts if part not in moved]
        found = meaning(write(IMPORTS + 'import "moved.bltl"\n' + "\n".join([*rest, spec])))
        assert found in (None, original), (names, moved)
        kept += found is not None
    assert kept > 20


@pytest.mark.parametrize(
    ("library", "member"),
    [
        ("const limit = 1  region Safe = x <= limit", "let limit = 50"),
        ("const limit = 1  def f(v) = v/limit  region Safe = f(x) <= 1", "let limit = 50"),
        ('import "deep.bltl"  region Safe = x <= limit', "state limit  limit' = 50"),
        ("region Inner = x <= 1  region Safe = Inner", "let Inner = x <= 50"),
        ("region Safe = x <= pi", "state pi  pi' = 50"),
    ],
)
def test_a_system_does_not_capture_the_names_of_an_import(write, load, library, member):
    write("const limit = 1", "deep.bltl")
    write(library, "library.bltl")
    with pytest.raises(bltl.BltlError, match=r"may be the `.*` of system S"):
        load('import "library.bltl"' + walk(extra=member, formula="G Safe"))


def test_an_imported_system_does_not_capture_the_names_of_its_user(write, load):
    write("system S { state x  let limit = 50  x' = x + limit }", "plant.bltl")
    spec = 'import "plant.bltl"  spec s { initial x == 0  formula G (x < limit)  steps 1 }'
    assert load(spec).warnings == ()
    with pytest.raises(bltl.BltlError, match="rename one"):
        load("const limit = 1  " + spec)


def test_a_set_value_has_one_reading(write, load):
    write("const k = 1  const gain = 2", "library.bltl")
    with pytest.raises(bltl.BltlError, match="means one thing"):
        load('import "library.bltl"  const k = 3' + walk("gain*x"), gain="2*k")


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("const A = exp(0.1*[[-1, 0], [0, -2]])", "entry by entry"),
        ("const A = sqrt(eye(2))", "entry by entry"),
        ("const A = 1 + 0.1*eye(2)", "added to every entry"),
        ("const A = dot(eye(2), eye(2))", "is one number"),
        ("const k = sum(i for i in 3..1)", "is empty"),
        (walk(noise="exponential(2)"), "is the rate"),
        (walk(initial="[x, x] in [[0, 1], [2, 3]]"), "corner"),
        (walk("sum(x for x in 1..2)"), "the index `x` hides"),
        ('import "library.bltl"  const k = 2' + walk("twice"), "hides the definition"),
        ('import "library.bltl"  const pi = 3' + walk("turn"), "the built-in `pi`"),
        ('import "library.bltl"' + walk("x + step"), "not the built-in"),
    ],
    ids=lambda value: value if len(value) < 25 else "",
)
def test_what_other_tools_read_differently_is_warned_of(write, load, text, warning):
    write("const k = 1  const twice = 2*k  const turn = 2*pi  const step = 0.1", "library.bltl")
    assert any(warning in each.message for each in load(text).warnings)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("sin(pi)", "0"),
        ("sin(-7*pi/6) + cos(angles[2]) + tan(3/4*pi)", "0"),
        ("cos(pi - pi/3) + sin(radians(270))", "-3/2"),
        ("sum(cos(2*pi*i/4)^2 for i in 1..4) + pi/(2*pi)", "5/2"),
        ("sqrt(1/9) + (8/27)^(2/3) + exp(0) + log(1) + atan(0) + sign(-3)", "7/9"),
        ("inv([[3, 1], [0, 1]])[1, 2] + norm([1/3, 0])", "0"),
    ],
)
def test_rational_constants_are_exact(load, text, value):
    program = load("const angles = [0, pi/3]  def radians(a) = a*pi/180" + walk(text))
    assert program.problems[0].system.states[0].update is graph.Number(fmpq(value))
    assert not program.rounded


@pytest.mark.parametrize(
    "text",
    ["pi", "sin(pi*x)", "sin(pi/4)", "sin(pi + 1)", "root^2", "expm([[1]])", "[pi, 1][step + 1]"],
)
def test_only_specs_with_a_rounded_constant_say_so(load, text):
    program = load(f"""const root = sqrt(2)
        system A {{ state x  x' = {text} }}  system B {{ state x  x' = sqrt(x) }}
        spec a for A {{ initial x == 0  formula G (x < 1)  steps 1 }}
        spec b for B {{ initial x == 0  formula G (x < 1)  steps 1 }}
        spec c for B {{ initial x == 0  formula G (x < root)  steps 1 }}""")
    assert [problem.rounded for problem in program.problems] == [True, False, True]


def test_the_old_rounding_is_that_of_version_1(load):
    program = load(walk("sqrt(1/9)*x + cos(pi/2)")).with_old_rounding()
    ((_, poly),) = program.problems[0].system.states[0].pieces
    assert poly.slopes[0] == fmpq(int("3" * 30), 10**30)
    assert 0 < abs(poly.offset) < fmpq(1, 10**29)
    assert program.rounded


def test_pieces_keep_the_order_of_version_1(load):
    update = """abs(x - 1) + (max(x, 0) + min(x, 0)) - 2*min(max(x*x, 1), 3)*abs(x)
        + x/(if x > 2 then 2 else -1) - abs(x - 1) + (if x < -3 then abs(x + 4) else abs(x + 4))"""
    pieces = load(walk(update)).problems[0].system.states[0].pieces
    text = str([(sets.text(guard, "x"), poly.text("x")) for guard, poly in pieces])
    assert (
        hashlib.sha256(text.encode()).hexdigest()[:16] == "633f2697f69ec668"
    )  # from the first release


def test_threads_get_the_same_model_and_leave_the_precision(write):
    path = write(walk("sum(sqrt(i + 0.5)*sin(i) for i in 1..15)*x"))

    def update(_):
        return bltl.load(path).problems[0].system.states[0].update

    before = ctx.prec
    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(update, range(16))) == {update(0)}
    assert ctx.prec == before


def start_of(region):
    return f"""system S {{ state x, y, z  x' = x  y' = y  z' = z }}
        spec s {{ initial {region}  formula G (x < 9)  steps 1 }}"""


@pytest.mark.parametrize(
    "region",
    [
        "x^2 + y^2 <= 1 and x + y >= 1.41421356237310",
        "x^4 - 4*x^2 + 4 <= -1e-14",
        "x^2 == 2 and x^4 == 4.00000000000001",
        "x^2 + y^2 == 3 and x*y > 1.5",
        "sin(x) >= 1 + 1e-20",
        "y == log(x) and x <= 0",
        "x - sign(x - 0.3) + 2*sign(x - 0.3)^3 == 0.3000001",
    ],
)
def test_a_barely_empty_initial_set_is_refused(load, region):
    with pytest.raises(bltl.BltlError, match="the initial set"):
        load(start_of(region))


@pytest.mark.parametrize(
    "region",
    [
        "x^2 + y^2 == 3",
        "x^2 + y^2 + z^2 == 7 and x*y == 1 and z > 1",
        "x^2 == 2 and y == x and z^3 == 5",
        "x^2 + y^2 <= 2 and x + y >= 2",
        "x^2 in [2, 2 + 1e-20]",
        "x == 0.3 and y == cos(x) and z == sin(y)",
        "x*exp(x) == 2",
        "!(sqrt(x) < 3) and atan(y) > 1.5",
    ],
)
def test_a_thin_initial_set_is_proved_to_have_a_point(load, region):
    assert load(start_of(region)).problems[0].inhabited


def test_only_the_chosen_spec_is_lowered(write):
    path = write(walk() + "spec huge { formula F[0, 90000] (x > 1)  steps 5 }")
    program = compile_source(read(path), path, {}, only="s")
    assert program.specs == ("s", "huge")
    assert [problem.spec.name for problem in program.select("s")] == ["s"]
    with pytest.raises(bltl.BltlError, match="automaton"):
        program.select(None)


def test_loading_and_lowering_honour_a_deadline(write):
    path = write(walk() + "spec other { formula F (x > 1)  steps 5 }")
    program = compile_source(read(path), path, {}, only="s")
    with limits.deadline(time.monotonic()):
        with pytest.raises(limits.OutOfTime):
            compile_source(read(path), path, {})
        with pytest.raises(limits.OutOfTime):
            program.select("other")
