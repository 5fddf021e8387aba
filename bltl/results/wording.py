"""The sentences that describe a result, shared by the terminal and the report."""

from collections.abc import Iterator, Mapping
from math import log10

from bltl.algebra.numbers import rational, show
from bltl.methods import table
from bltl.proof.certificate import Piece
from bltl.results.pieces import certificates, proved_pieces
from bltl.results.rounding import lower_text, risk_text, upper_text
from bltl.results.types import Estimate, Part, SpecResult
from bltl.syntax.source import Span, counted, shorten

_SHOWN = 20  # coordinates of a point


def place_text(span: Span) -> str:
    return f"{span.source.name}:{span.line}:{span.column}"


def point_text(values: Mapping[str, float] | Mapping[str, str]) -> str:
    """A long list ends between two values, so that none is shown cut short."""
    texts = {name: v if isinstance(v, str) else f"{v:.12g}" for name, v in values.items()}
    if len(texts) > 3 and len(set(texts.values())) == 1:
        return f"{next(iter(texts.values()))} in every state"
    entries = [f"{name} = {text}" for name, text in texts.items()]
    more = [f"and {len(entries) - _SHOWN} more"] if len(entries) > _SHOWN else []
    return ", ".join(entries[:_SHOWN] + more)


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
    start = result.exact_counterexample
    origin = f" from {point_text(start)}" if start else ""
    return f"probability at most {text}{origin}"


def headline(result: SpecResult) -> str:
    if result.verdict == "refuted":
        return _upper_bound(result)
    risk = 1 - result._proof.lower
    return f"probability at least {bound_text(result)}" + f" (risk at most {risk_text(risk)})" * (
        0 < 10 * risk < 1
    )


def _digits(estimate: Estimate) -> int:
    return min(12, max(2, 2 - int(log10(max(estimate.high - estimate.low, 1e-12)))))


def probability_text(estimate: Estimate) -> str:
    return f"{estimate.probability:.{_digits(estimate)}f}"


def estimate_text(estimate: Estimate) -> str:
    digits = _digits(estimate)
    ends = f"{estimate.low:.{digits}f} to {estimate.high:.{digits}f}"
    interval = f"{100 * estimate.confidence:g}% interval {ends}"
    return f"{estimate.probability:.{digits}f} ({interval}, {estimate.runs:,} runs)"


def estimate_origin(estimate: Estimate) -> str:
    point = estimate.exact_start or estimate.start
    start = f"from {point_text(point)}" if point else "from drawn starts"
    return start + f", holding {point_text(estimate.disturbances)}" * bool(estimate.disturbances)


def _proof_text(result: SpecResult) -> str:
    refutation = result._proof.refutation
    if result.verdict == "refuted" and refutation:
        return f"the negated formula, bounded from below; {_checking(refutation.piece)}"
    if result._proof.lower == 0:
        return "none, as every probability is at least 0"
    how = result.method
    if len(result.pieces) == 1 and not result.obligations:
        how = result.pieces[0].method
    elif len(result.pieces) > 1:
        kinds = dict.fromkeys(part.method.split(",")[0] for part in result.pieces)
        how = f"{' and '.join(kinds)}, {len(result.pieces)} pieces"
    return f"{how}; {_checking(result._proof.piece)}"


def _checking(piece: Piece) -> str:
    proofs = (part for _, each in proved_pieces(piece, {}) for part in certificates(each.proof))
    ways = {table.maker_of(proof).checking for proof in proofs}
    return ways.pop() if len(ways) == 1 else "checked"


def facts(result: SpecResult) -> Iterator[tuple[str, str]]:
    if result.verdict == "refuted":
        yield "lower bound", bound_text(result)
    elif result.upper is not None:
        yield "upper bound", _upper_bound(result)
    if (require := result._problem.spec.require) is not None:
        yield "required", show(require)
    yield "formula", result.formula
    yield "start", result.start
    if result._problem.spec.unbounded:
        yield "trace", "of any length"
    else:
        yield "trace", f"{counted(result.horizon, 'state')}, {counted(result.horizon - 1, 'step')}"
    yield "domain", result.domain
    if result._problem.system.disturbances:
        yield "disturbances", "the worst, chosen afresh at each step"
    refuted = result.verdict == "refuted"
    if result._problem.system.inputs and (refuted or result.lower > 0):
        yield "inputs", "under any controller" if refuted else "under the certificate's controller"
    if result.constants:
        yield (
            "constants",
            ", ".join(f"{name} = {shorten(value, 80)}" for name, value in result.constants.items()),
        )
    if result.checked:
        yield "proof", f"{_proof_text(result)}; {result.seconds:.1f} s"
    if result.estimate:
        yield (
            "simulated",
            f"{estimate_text(result.estimate)} {estimate_origin(result.estimate)}; not a proof",
        )


def part_risk(part: Part) -> str:
    return risk_text(rational(repr(part.risk)))


def part_method(part: Part) -> str:
    return part.method or f"no certificate: {part.note}"
