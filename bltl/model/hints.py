"""What to say about a name that is not defined."""

import re
from collections.abc import Collection
from functools import cache

from bltl.model.names import standard_modules
from bltl.syntax.diagnostics import suggest

# Names from MATLAB, numpy and textbooks, with what means the same here.
_SAME = {
    "ln": "log", "arctan": "atan", "arctan2": "atan2", "sgn": "sign", "signum": "sign",
    "fabs": "abs", "absolute": "abs", "maximum": "max", "minimum": "min", "length": "len",
    "inverse": "inv", "product": "prod", "Inf": "inf", "infinity": "inf", "gaussian": "normal",
    "gauss": "normal", "lognorm": "lognormal", "expon": "exponential", "binom": "binomial",
}  # fmt: skip
_FORMS = {
    "e": "exp(1)", "sinh": "(exp(x) - exp(-x))/2", "cosh": "(exp(x) + exp(-x))/2",
    "asin": "atan2(x, sqrt(1 - x^2))", "acos": "atan2(sqrt(1 - x^2), x)",
    "arcsin": "atan2(x, sqrt(1 - x^2))", "arccos": "atan2(sqrt(1 - x^2), x)",
    "atanh": "log((1 + x)/(1 - x))/2", "asinh": "log(x + sqrt(x^2 + 1))",
    "cot": "cos(x)/sin(x)", "sec": "1/cos(x)", "csc": "1/sin(x)",
    "sinc": "if x == 0 then 1 else sin(pi*x)/(pi*x)",
    "sind": "sin(x*pi/180)", "cosd": "cos(x*pi/180)", "tand": "tan(x*pi/180)",
    "deg2rad": "x*pi/180", "rad2deg": "x*180/pi", "log10": "log(x)/log(10)",
    "log2": "log(x)/log(2)", "log1p": "log(1 + x)", "expm1": "exp(x) - 1", "exp2": "2^x",
    "pow": "x^p", "power": "x^p", "square": "x^2", "sqr": "x^2", "hypot": "norm([x, y])",
    "clip": "min(max(x, lo), hi)", "clamp": "min(max(x, lo), hi)", "sat": "min(max(x, lo), hi)",
    "relu": "max(x, 0)", "sigmoid": "1/(1 + exp(-x))", "mean": "sum(v)/len(v)",
    "trace": "sum(A[i, i] for i in 1..len(A))", "factorial": "prod(i for i in 1..n)",
    "where": "if c then a else b",
}  # fmt: skip
_ADVICE = {
    "c2d": "write `expm(A*dt)` and, after `import std.control`, `zoh(A, B, dt)`",
    "lqr": "for a discrete-time plant, `import std.control` gives `dlqr(A, B, Q, R)`",
    "kalman": "for a discrete-time plant, `import std.control` gives `dlqe(A, C, W, V)`",
    **dict.fromkeys(
        ("randn", "normrnd", "mvnrnd"), "declare `noise w ~ normal(std = 1)`, and use `w`"
    ),
    **dict.fromkeys(("rand", "unifrnd"), "declare `noise w ~ uniform(0, 1)`, and use `w`"),
    **dict.fromkeys(
        ("sqrtm", "logm", "pinv", "chol", "eig", "place", "det", "kron", "lyap", "dlyap"),
        'there is no such function; compute the result elsewhere, and `load("file.mat", "name")`',
    ),
}


def unknown_name(name: str, own: Collection[str], built_in: Collection[str], otherwise: str) -> str:
    """A near spelling is offered only among the user's own names. Functions that are spelt nearly
    alike, such as `exp` and `expm`, differ, so a built-in is offered only if it means the same."""
    if module := _standard_names().get(name):
        return f"add `import {module}`"
    if alike := [known for known in sorted(own) if known.lower() == name.lower()]:
        return f"did you mean `{alike[0]}`?"
    if (same := _SAME.get(name, name.lower())) in built_in and same != name:
        return f"write `{same}`"
    if name in _FORMS:
        return f"write it out: `{_FORMS[name]}`"
    if name in _ADVICE:
        return _ADVICE[name]
    if name.endswith("T") and name[:-1] in own:  # also `Aᵀ`
        return f"for a transpose, write `transpose({name[:-1]})`"
    if swapped := [known for known in sorted(built_in) if _is_slip_for(name, known)]:
        return f"did you mean `{swapped[0]}`?"
    standard = _standard_names()
    mine = [known for known in own if known not in standard or _is_slip_for(name, known)]
    return suggest(name, mine, otherwise)


def _is_slip_for(name: str, known: str) -> bool:
    """Two neighbouring letters swapped or, in a long word, an inner letter dropped or doubled."""
    slips = {known[:i] + known[i + 1] + known[i] + known[i + 2 :] for i in range(len(known) - 1)}
    if len(known) >= 6:
        slips |= {known[:i] + known[i + 1 :] for i in range(1, len(known) - 1)}
        slips |= {known[:i] + known[i - 1 :] for i in range(1, len(known))}
    return name != known and name in slips


@cache
def _standard_names() -> dict[str, str]:
    return {
        name: module
        for module, path in standard_modules().items()
        for name in re.findall(r"^(?:def|pattern) (\w+)", path.read_text("utf-8"), re.MULTILINE)
    }
