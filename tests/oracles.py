"""Independent truths, and the tests' shared tools. Nothing here uses the code under test."""

from pathlib import Path

from hypothesis import strategies as st

TESTS = Path(__file__).parent
ROOT = TESTS.parent
EXAMPLES = ROOT / "examples"


def holds(formula, trace, now=0):
    """LTLf by its definition. A formula is an atom's name or (operator, operands...)."""
    if isinstance(formula, str):
        return {"true": True, "false": False}.get(formula, formula in trace[now])
    op, *parts = formula
    later = range(now, len(trace))
    if isinstance(op, tuple):
        op, first, last = op
        later = range(now + first, min(len(trace), now + last + 1))

    def a(at=now):
        return holds(parts[0], trace, at)

    def b(at=now):
        return holds(parts[1], trace, at)

    def until():
        return any(b(j) and all(a(i) for i in range(now, j)) for j in later)

    return {
        "!": lambda: not a(),
        "&": lambda: a() and b(),
        "|": lambda: a() or b(),
        "->": lambda: not a() or b(),
        "<->": lambda: a() == b(),
        "X": lambda: now + 1 < len(trace) and a(now + 1),
        "WX": lambda: now + 1 == len(trace) or a(now + 1),
        "G": lambda: all(map(a, later)),
        "F": lambda: any(map(a, later)),
        "U": until,
        "W": lambda: until() or all(map(a, later)),
        "R": lambda: all(b(j) or any(a(i) for i in range(now, j)) for j in later),
    }[op]()


def spell(formula):
    if isinstance(formula, str):
        return formula
    op, *parts = formula
    op = f"{op[0]}[{op[1]}, {op[2]}]" if isinstance(op, tuple) else op
    words = [spell(part) for part in parts]
    return f"({op} {words[0]})" if len(words) == 1 else f"({words[0]} {op} {words[1]})"


def formulas(atoms, leaves=6):
    windows = st.tuples(st.sampled_from("GF"), st.integers(0, 2), st.integers(0, 2))
    unary = st.sampled_from(["!", "X", "WX", "G", "F"]) | windows.map(
        lambda w: (w[0], w[1], w[1] + w[2])
    )
    binary = st.sampled_from(["&", "|", "->", "<->", "U", "R", "W"])
    return st.recursive(
        st.sampled_from(atoms),
        lambda inner: st.tuples(unary, inner) | st.tuples(binary, inner, inner),
        max_leaves=leaves,
    )


def walk(
    update="0.5*x + w",
    noise="normal(std = 0.3)",
    extra="",
    initial="x in [-0.2, 0.2]",
    formula="G (x in [-1, 1])",
    steps=3,
    require="",
):
    """A model with one state."""
    return f"""
        system S {{ state x  noise w ~ {noise}  x' = {update}  {extra} }}
        spec s {{ initial {initial}  formula {formula}
                  steps {steps}  {require and f"require {require}"} }}
    """
