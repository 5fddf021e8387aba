"""The sentences that describe a result, shared by the terminal and the report."""

from collections.abc import Iterator, Mapping
from math import log10

from bltl.algebra.numbers import rational, show
from bltl.results.rounding import lower_text, risk_text, upper_text
from bltl.results.types import Estimate, Part, SpecResult
from bltl.syntax.source import counted, shorten


def point_text(values: Mapping[str, float]) -> str:
    if len(values) > 3 and len(set(values.values())) == 1:
        return f"{next(iter(values.values())):.12g} in every state"
    return shorten(", ".join(f"{name} = {value:.12g}" for name, value in values.items()), 300)


def bound_text(result: SpecResult) -> str:
    bound, require = result._proof.lower, result._problem.spec.require
    text = lower_text(bound)
    if require is not None and bound >= require > rational(text):
        text = show(require)  # rounding must not make a met requirement look missed
    return text


def _upper_bound(result: SpecResult) -> str:
    upper, require = result._proof.upper, result._problem.spec.require
    assert upper is not None
    text = upper_text(upper)
    if require is not None and upper < require <= rational(text):
        text = repr(result.upper)  # rounding must not hide a refutation
    origin = f" from {point_text(result.counterexample)}" if result.counterexample else ""
    return f"probability at most {text}{origin}"


def headline(result: SpecResult) -> str:
    if result.verdict == "refuted":
        return _upper_bound(result)
    risk = 1 - result._proof.lower
    return f"probability at least {bound_text(result)}" + f" (risk at most {risk_text(risk)})" * (
        0 < 10 * risk < 1
    )


def estimate_text(estimate: Estimate) -> str:
    digits = min(12, max(2, 2 - int(log10(max(estimate.high - estimate.low, 1e-12)))))
    ends = f"{estimate.low:.{digits}f} to {estimate.high:.{digits}f}"
    interval = f"{100 * estimate.confidence:g}% interval {ends}"
    return f"{estimate.probability:.{digits}f} ({interval}, {estimate.runs:,} runs)"


def estimate_origin(estimate: Estimate) -> str:
    start = f"from {point_text(estimate.start)}" if estimate.start else "from drawn starts"
    return start + f", holding {point_text(estimate.disturbances)}" * bool(estimate.disturbances)


def facts(result: SpecResult) -> Iterator[tuple[str, str]]:
    if result.verdict == "refuted":
        yield "lower bound", bound_text(result)
    elif result.upper is not None:
        yield "upper bound", _upper_bound(result)
    if (require := result._problem.spec.require) is not None:
        yield "required", show(require)
    yield "formula", result.formula
    yield "start", result.start
    yield "trace", f"{counted(result.horizon, 'state')}, {counted(result.horizon - 1, 'step')}"
    yield "domain", result.domain
    if result._problem.system.disturbances:
        yield "disturbances", "the worst, chosen afresh at each step"
    if result.constants:
        yield (
            "constants",
            ", ".join(f"{name} = {value}" for name, value in result.constants.items()),
        )
    if result.checked:
        how = (
            result.pieces[0].method
            if len(result.pieces) == 1 and not result.obligations
            else result.method
        )
        pieces = f", {len(result.pieces)} pieces" * (len(result.pieces) > 1)
        how = "the negated formula, bounded from below" if result.verdict == "refuted" else how
        yield "proof", f"{how}{pieces}; checked exactly; {result.seconds:.1f} s"
    if result.estimate:
        yield (
            "simulated",
            f"{estimate_text(result.estimate)} {estimate_origin(result.estimate)}; not a proof",
        )


def part_risk(part: Part) -> str:
    return risk_text(rational(repr(part.risk)))


def part_method(part: Part) -> str:
    return part.method or f"no certificate: {part.note}"
