"""No bound may pass the exact probability, found by listing every run of a small system."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cache

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import formulas, holds, spell

import bltl

HALF = Fraction(1, 2)
UPDATES = {
    "x/2 + w": lambda x, w: x / 2 + w,
    "x + w": lambda x, w: x + w,
    "w - x^2/2": lambda x, w: w - x * x / 2,
    "x*w + 1/2": lambda x, w: x * w + HALF,
    "(if x < 0 then x + 1 else x - 1/2) + w": lambda x, w: (x + 1 if x < 0 else x - HALF) + w,
    "abs(x)/2 + w^2 - 1/2": lambda x, w: abs(x) / 2 + w * w - HALF,
}
NOISES = [
    ((-1, Fraction(1, 10)), (0, Fraction(4, 5)), (1, Fraction(1, 10))),
    ((-HALF, HALF), (HALF, HALF)),
    ((0, Fraction(9, 10)), (2, Fraction(1, 10))),
]
ATOMS = {
    "x >= 1": lambda x: x >= 1,
    "x > 1/2": lambda x: x > HALF,
    "x in [-1, 1]": lambda x: -1 <= x <= 1,
    "x^2 < 2": lambda x: x * x < 2,
    "x < -1/2": lambda x: x < -HALF,
}
COMMON = [
    ("G", "a"),
    ("G", ("!", "a")),
    ("U", "b", "a"),
    ("G", ("->", "a", ("WX", ("!", "a")))),
    ("F", "b"),
]


@dataclass(frozen=True)
class Model:
    update: str
    noise: tuple
    a: str
    b: str
    formula: tuple
    horizon: int
    start: str
    domain: str
    disturbed: bool

    def text(self):
        values, weights = (", ".join(map(str, column)) for column in zip(*self.noise, strict=True))
        return f"""
            system S {{
              state x  noise w ~ discrete(values = [{values}], probs = [{weights}])
              disturbance d in [0, {"1/4" if self.disturbed else 0}]
              x' = {self.update} {"+ d" * self.disturbed}  {self.domain}
            }}
            region a = {self.a}  region b = {self.b}
            spec s {{ initial {self.start}  formula {spell(self.formula)}  horizon {self.horizon} }}
        """.replace("disturbance d in [0, 0]", "")

    def probability(self, x, choose=min):
        """The disturbance sees the past, and takes whichever end `choose` prefers."""

        @cache
        def value(trace, x):
            if self.domain and not -2 <= x <= Fraction(3, 2):
                return int("stops" in self.domain and holds(self.formula, trace))
            trace += (frozenset(name for name in "ab" if ATOMS[getattr(self, name)](x)),)
            if len(trace) == self.horizon:
                return int(holds(self.formula, trace))
            step = UPDATES[self.update]
            pushes = [0, Fraction(1, 4)] if self.disturbed else [0]
            return choose(
                sum(p * value(trace, step(x, w) + d) for w, p in self.noise) for d in pushes
            )

        return value((), Fraction(x))


MODELS = st.builds(
    Model,
    st.sampled_from(sorted(UPDATES)),
    st.sampled_from(NOISES),
    st.sampled_from(sorted(ATOMS)),
    st.sampled_from(sorted(ATOMS)),
    st.sampled_from(COMMON) | formulas(["a", "b"], leaves=4),
    st.integers(2, 5),
    st.sampled_from(["x == 0", "x in [-1/2, 1/2]", "~ uniform(x in [-1/2, 1/2])"]),
    st.sampled_from(["", "domain x in [-2, 3/2]", "domain x in [-2, 3/2] exit stops"]),
    st.booleans(),
)


@pytest.mark.parametrize(
    ("options", "examples"),
    [
        ({"method": "decomposition", "degree": 6}, 60),
        ({"method": "product", "degree": 6}, 100),
        ({"time_limit": 4}, 15),
        ({"time_limit": 4, "require": 0.95}, 15),
    ],
    ids=["decomposition", "product", "search", "refutation"],
)
def test_bounds_enclose_the_exact_probability(load, tmp_path, options, examples):
    informative = []

    @settings(max_examples=examples)
    @given(MODELS)
    def check(model):
        program = load(model.text())
        found = bltl.verify(program, **options)
        (result,) = found.specs
        if "uniform" in model.start:
            # The probability is a step function of the start, with few and small steps.
            exact, slack = (
                sum(model.probability(Fraction(2 * i - 199, 400)) for i in range(200)) / 200,
                0.02,
            )
        else:
            starts = [0] if "==" in model.start else [Fraction(i, 8) for i in range(-4, 5)]
            exact, slack = min(map(model.probability, starts)), 0
        assert result.exact_lower <= exact + Fraction(slack)
        if result.upper is not None:
            start = result.counterexample and Fraction(repr(result.counterexample["x"]))
            assert result.upper >= (
                exact - Fraction(slack) if start is None else model.probability(start)
            )
        informative.append(0 < result.lower < 1 or result.upper is not None)
        found.save_certificate(tmp_path / "proof.json")
        (audited,) = bltl.audit(program, tmp_path / "proof.json").specs
        assert (audited.checked, audited.lower, audited.upper) == (True, result.lower, result.upper)

    check()
    assert sum(informative) >= 2
