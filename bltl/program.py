"""A loaded file."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

from bltl.model.elaborate import elaborate
from bltl.model.ir import Module, Spec
from bltl.model.names import File, Loader
from bltl.obligations.problem import Problem, lower
from bltl.obligations.review import review
from bltl.syntax.diagnostics import Diagnostic, Log, at, error, suggest
from bltl.syntax.source import Source


@dataclass(frozen=True)
class Program:
    """What `bltl.load` returns. Only `specs` and `warnings` are public."""

    path: Path
    overrides: Mapping[str, str]
    module: Module
    problems: tuple[Problem, ...]  # of every spec, or of the only one that was asked for
    warnings: tuple[Diagnostic, ...]
    file: File = field(repr=False, compare=False)

    @property
    def source(self) -> Source:
        return self.file.source

    @property
    def specs(self) -> tuple[str, ...]:
        """The names of the specs, in the order of the file."""
        return tuple(spec.name for spec in self.module.specs)

    @property
    def rounded(self) -> bool:
        """Whether a constant that some spec depends on was rounded."""
        return any(spec.rounded for spec in self.module.specs)

    def select(self, name: str | None) -> list[Problem]:
        _check_choice(self.path, self.specs, name)
        lowered = {problem.spec.name: problem for problem in self.problems}
        log = Log()
        for spec in self.module.specs:
            if name in (None, spec.name) and spec.name not in lowered:
                lowered |= _lowered([spec], log)
        log.close()
        return [lowered[each] for each in self.specs if name in (None, each)]

    def with_old_rounding(self) -> Self:
        """The same text as version-1 certificates read it."""
        log = Log()
        with at(None):
            module = elaborate(self.file, self.overrides, log, old_rounding=True)
        lowered = {problem.spec.name for problem in self.problems}
        problems = _lowered([spec for spec in module.specs if spec.name in lowered], log)
        log.close()
        return replace(self, module=module, problems=tuple(problems.values()))


def compile_source(
    source: Source, path: Path, overrides: Mapping[str, str], only: str | None = None
) -> Program:
    """The trusted stages in order: syntax, model, automaton. `only` names the one spec to lower."""
    log = Log()
    with at(None):
        file = Loader(log).load(source, path)
        log.close()
        module = elaborate(file, overrides, log, old_rounding=False)
    problems = _lowered([spec for spec in module.specs if only in (None, spec.name)], log)
    program = Program(path, overrides, module, tuple(problems.values()), log.close(), file)
    if only is not None:
        _check_choice(path, program.specs, only)
    return program


def _lowered(specs: Sequence[Spec], log: Log) -> dict[str, Problem]:
    problems = {}
    for spec in specs:
        with log.collecting(spec.formula_span):
            problem = lower(spec)
            review(problem, log)
            problems[spec.name] = problem
    return problems


def _check_choice(path: Path, specs: Sequence[str], name: str | None) -> None:
    if not specs:
        raise error(f"{path} has no spec", hint="add `spec NAME { formula ...  steps ... }`")
    if name is not None and name not in specs:
        hint = suggest(name, specs, f"its specs are {', '.join(specs)}")
        raise error(f"--spec: {path} has no spec `{name}`", hint=hint)
