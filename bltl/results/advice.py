"""What to say after a weak bound. Each sentence rests on something that the search saw.

Options to try stand between backticks, as they would be typed.
"""

from __future__ import annotations

from collections.abc import Iterator
from math import ceil, floor, log10
from typing import TYPE_CHECKING

from bltl.algebra import sets
from bltl.geometry.cell import Cell
from bltl.geometry.cover import each_cell
from bltl.geometry.intervals import LINE
from bltl.limits import TooLarge
from bltl.methods import table
from bltl.methods.interface import NO_TIME, Obstacle
from bltl.results import wording
from bltl.results.types import Estimate, SpecResult

if TYPE_CHECKING:
    from bltl.methods.options import Options
    from bltl.obligations.problem import Problem
    from bltl.search.search import Finding

_LOOSE = 3  # a proved risk this many times the simulated one is worth a word
_FALLING = 1.1  # the least factor in the risk that counts as progress
_STALLED = 4  # proposals in a row without progress
_AMPLE_SECONDS = 10  # in which a method that suits the model usually proves something
_MORE_TIME = 4  # the least factor worth advising, as each step up costs several times the last


def advice(result: SpecResult, finding: Finding, options: Options) -> Iterator[str]:
    if finding.ending == "interrupted":
        yield "Interrupted; this is the best bound that had been checked."
        return
    if finding.ending == "lost":
        yield f"The workers were lost: {finding.trouble}. This is the best bound that was checked."
        return
    if options.upper and result.upper in (None, 1.0):
        yield "No upper bound below 1 was proved."
    if not _weak(result, options):
        return
    estimate, require = result.estimate, result.require
    if result._problem.system.inputs and result.lower > 0:
        estimate = None  # it speaks of one controller, and another may do better
    doubt = _doubt(result, estimate, options) if estimate else ""
    if doubt:
        yield doubt
    elif estimate and require is not None and estimate.probability < require:
        yield "The requirement may be false: it is within the simulation's error of the truth."
    if all(name in finding.obstacles for name in table.names(options.method)):
        yield from _no_method(finding, options)
    elif finding.trouble:
        yield f"Work was lost, as {finding.trouble}."
    elif not doubt:
        yield from _held_back(result, estimate, finding, options)


def _weak(result: SpecResult, options: Options) -> bool:
    if result.verdict != "bounded":
        return result.verdict == "unknown"
    if result.lower == 0:
        return True
    if options.fixed or not result.estimate:
        return False
    return result.risk > _LOOSE * (1 - result.estimate.low)


def _doubt(result: SpecResult, estimate: Estimate, options: Options) -> str:
    """Whether the simulation says that no search could have succeeded."""
    origin = wording.estimate_origin(estimate)
    if estimate.probability == 0:
        return f"Every simulated run {origin} violates the formula, so look at the model first."
    if result.require is None or estimate.high >= result.require:
        return ""
    share = wording.probability_text(estimate)
    text = f"The requirement is probably false: {origin}, only {share} of the runs succeed."
    if options.fixed:
        return f"{text} To look for a refutation, try `--method auto` without --degree."
    return text + _lesser(result)


def _lesser(result: SpecResult) -> str:
    return f" What was proved meets `--require {wording.bound_text(result)}`." * (result.lower > 0)


def _placed(name: str, obstacle: Obstacle) -> str:
    place = f" ({wording.place_text(obstacle.span)})" if obstacle.span else ""
    hint = f"; {obstacle.hint}" if obstacle.hint else ""
    return f"{name}: {obstacle.reason}{place}{hint}."


def _obstacles(finding: Finding) -> Iterator[str]:
    """Methods that share an obstacle share a line."""
    names: dict[Obstacle, list[str]] = {}
    for name, obstacle in finding.obstacles.items():
        if obstacle.reason:
            names.setdefault(obstacle, []).append(name)
    for obstacle, group in names.items():
        yield _placed(", ".join(group), obstacle)


def _others_fit(problem: Problem, options: Options) -> bool:
    for method in table.methods():
        try:
            if method.name not in table.names(options.method) and not method.obstacle(
                problem, options
            ):
                return True
        except TooLarge:
            continue
    return False


def _no_method(finding: Finding, options: Options) -> Iterator[str]:
    if options.method == "auto":
        yield "No method fits this spec."
    else:
        other = " Another does: try `--method auto`." * _others_fit(finding.problem, options)
        yield f"The chosen method does not fit this spec.{other}"
    yield from _obstacles(finding)


def _held_back(
    result: SpecResult, estimate: Estimate | None, finding: Finding, options: Options
) -> Iterator[str]:
    reasons = {name: reason for name, reason in finding.reasons.items() if reason != NO_TIME}
    if finding.ending == "time":
        yield _more_time(estimate, finding, options)
        if result.lower > 0:
            return
    elif options.fixed:
        yield "There was no search. Try `--method auto` without --degree."
    elif finding.ending == "size":
        yield f"The certificate has reached its size limit.{_lesser(result)}"
    elif options.method != "auto" and _others_fit(finding.problem, options):
        yield "The chosen method stopped improving. Others fit this spec: try `--method auto`."
    elif options.degree:
        yield "The search stopped improving at this degree. Try it without --degree."
    else:
        yield f"Every method that fits stopped improving.{_easier(result, finding.problem)}"
    for name, reason in reasons.items():
        yield f"{name}: {reason}."
    if options.method == "auto" and not options.degree:
        yield from _obstacles(finding)


def _more_time(estimate: Estimate | None, finding: Finding, options: Options) -> str:
    seconds = max(_MORE_TIME * options.time_limit, options.time_limit + 2 * (finding.wanted or 0))
    unit = 10 ** max(1, floor(log10(seconds)))
    more = f"`--time-limit {ceil(seconds / unit) * unit}`"
    # More time is judged by what the last such increase gave.
    early = options.time_limit / _MORE_TIME
    before = min((risk for when, risk in finding.history if when <= early), default=None)
    now = min((risk for _, risk in finding.history), default=1.0)
    since = sum(when > early for when, _ in finding.history)
    if before is not None and before > _FALLING * now:
        fall = f"from {before:.3g} after {early:.3g} s to {now:.3g}"
        text = f"Time ran out while the risk was still falling, {fall}. Try {more}."
    elif now == 1 and options.time_limit >= _AMPLE_SECONDS:
        text = f"Time ran out, but no attempt had proved anything; {more} may not help."
    elif before is not None and since >= _STALLED:
        text = f"Time ran out, but the bound had stalled after {early:.3g} s; {more} may not help."
    elif finding.wanted and NO_TIME not in finding.reasons.values():
        text = f"Time ran out: the next attempt needs about {ceil(finding.wanted)} s. Try {more}."
    else:
        text = f"Time ran out before the search could get further. Try {more}."
    if estimate and estimate.violations:
        text += f" No search can prove much more than {wording.probability_text(estimate)}."
    return text


def _easier(result: SpecResult, problem: Problem) -> str:
    if result.require is not None and result.lower > 0:
        return _lesser(result)
    initial = problem.spec.initial
    free = [axis for axis in range(problem.dimension) if not initial or axis not in initial.drawn]
    first = next(each_cell(sets.relaxed(problem.start), Cell({})), None)
    if not first or all(first.bounds.get(axis, LINE).bounded for axis in free):
        return ""
    return " The starts are unbounded: a bounded `initial` set may help."
