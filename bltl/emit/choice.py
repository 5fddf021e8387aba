"""Which programs go into a script: the best that a search can find among those it can write."""

import time
from collections.abc import Callable
from dataclasses import replace

from bltl.emit.programs import Programs, settled
from bltl.emit.script import script, writable
from bltl.emit.stages import programs_of, solves_programs
from bltl.methods import table
from bltl.methods.options import Options
from bltl.obligations.problem import Problem
from bltl.results.rounding import lower_text
from bltl.results.types import SpecResult
from bltl.syntax.diagnostics import error

_RIVAL_SHARE = 0.25  # of the time limit, for the kinds that no script can repeat
_BEYOND = ("inputs", "unbounded")


def _omissions(programs: Programs) -> list[str]:
    pairs = zip(programs.entries, writable(programs).entries, strict=True)
    return [
        f"{entry.name} counts as 1 in the script: {written.content}"
        for entry, written in pairs
        if not written.scribe and (entry.scribe or not entry.obligation)
    ]


def best_script(
    problem: Problem, options: Options, file_name: str, search: Callable[[Options], SpecResult]
) -> tuple[str, list[str]]:
    """The script, and notes for the user."""
    for feature in (problem.features[key] for key in _BEYOND if key in problem.features):
        message = f"a script cannot hold a proof of this spec: {feature.reason}"
        raise error(message, feature.span, "`verify --certificate` saves one for `audit` to check")
    if options.fixed and options.method != "auto" and solves_programs(options.method):
        programs = programs_of(problem, options)
        return script(programs, file_name), _omissions(programs)
    began, limit = time.monotonic(), options.time_limit
    scripted = options.method == "auto" or table.method(options.method).scribe()
    scribes = (method.scribe() for method in table.methods(options.method))
    rivalled = not all(scribe and scribe.repeats_all for scribe in scribes)
    own = replace(
        options,
        method=options.method if scripted else "auto",
        time_limit=limit * (1 - _RIVAL_SHARE * rivalled),
        scripted=True,
    )
    found = search(own)
    programs = settled(problem, found._proof.piece)
    notes = _omissions(programs)
    if not any(entry.scribe for entry in programs.entries) and not found.lower:
        notes.append("no program that a script can hold gave a bound, so the script prints 0")
    if rivalled:
        left = min(limit - (time.monotonic() - began), limit * _RIVAL_SHARE if scripted else limit)
        rival = search(replace(options, time_limit=max(left, limit / 100)))
        others = settled(problem, rival._proof.piece).entries
        if rival.risk < found.risk and any(not e.scribe and not e.obligation for e in others):
            notes.append(
                f"the script's programs prove {lower_text(found._proof.lower)}; `bltlc verify` "
                f"proves {lower_text(rival._proof.lower)} ({rival.method}), "
                "which no script can repeat"
            )
    return script(programs, file_name), notes
