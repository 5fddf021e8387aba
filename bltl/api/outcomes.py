"""The public results: those of `bltl.results`, with their views and files."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby
from typing import TYPE_CHECKING

from bltl.api.loading import PathLike, Program, values_of
from bltl.files import write_atomically
from bltl.methods.table import maker_of
from bltl.proof import storage
from bltl.proof.certificate import VERSION
from bltl.report.points import Point
from bltl.results import types
from bltl.results.wording import bound_text
from bltl.syntax.diagnostics import Diagnostic, error

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bltl.methods.sos.script.barriers import Barrier


class Estimate(types.Estimate):
    """A Monte Carlo estimate of the probability. It proves nothing."""

    def __repr__(self) -> str:
        from bltl.report import views

        return views.estimate_line(self)

    def _repr_html_(self) -> str:
        return Estimates([self])._repr_html_()


class Estimates(list[Estimate]):
    def _repr_html_(self) -> str:
        from bltl.report import views

        return views.estimates_html(self)


@dataclass(frozen=True, repr=False, kw_only=True)
class SpecResult(types.SpecResult):
    """What was proved of one spec. Its attributes are the keys of `--json`."""

    _program: Program = field(compare=False)
    _version: int = field(compare=False)  # of the certificate, which says how to round constants

    @classmethod
    def of(cls, result: types.SpecResult, program: Program, version: int = VERSION) -> SpecResult:
        values = values_of(result)
        values["estimate"] = result.estimate and Estimate(**values_of(result.estimate))
        return cls(**values, _program=program, _version=version)

    def barriers(self) -> list[Barrier]:
        """The certificate's polynomials as sympy expressions in the model's variables."""
        from bltl.methods.sos.script.barriers import barriers

        return barriers(self._problem, self._proof.piece)

    def _controller(self) -> str | None:
        proof = self._proof.piece.proof
        if not (self._problem.system.inputs and proof and self._proof.lower > 0):
            return None
        return maker_of(proof).controller_module(self._problem, proof, bound_text(self))

    def save_controller(self, path: PathLike) -> None:
        """Write the controller that `lower` is about, as a module that needs only numpy."""
        if (text := self._controller()) is None:
            hint = "only a system with an `input` gets one, and only with a bound above 0"
            raise error(f"there is no controller for `{self.name}`", hint=hint)
        write_atomically(path, text)

    def plot(self) -> Figure:
        """The proved bound beside the simulated risk, and sample runs among the regions."""
        from bltl.report.overview import overview

        return overview(self)

    def __repr__(self) -> str:
        from bltl.report import views

        return views.result_line(self)

    def _repr_html_(self) -> str:
        from bltl.report import views

        return views.results_html([self])


@dataclass(frozen=True, repr=False)
class Verification(types.Verification):
    """The results of `verify` or `audit`. Index it by a spec's name or position, or iterate."""

    specs: tuple[SpecResult, ...]
    _trouble: Diagnostic | None = field(default=None, compare=False)  # why the workers stopped

    def __getitem__(self, key: str | int) -> SpecResult:
        if isinstance(key, int):
            return self.specs[key]
        return {result.name: result for result in self.specs}[key]

    def __iter__(self) -> Iterator[SpecResult]:
        return iter(self.specs)

    def __len__(self) -> int:
        return len(self.specs)

    def _points(self) -> list[Point]:
        groups = [tuple(group) for _, group in groupby(self.specs, lambda each: id(each._program))]
        return [
            Point(group[0].constants, group, group[0]._program, version=group[0]._version)
            for group in groups
        ]

    def save_certificate(self, path: PathLike) -> None:
        """Write the proofs, for `audit`."""
        first, *others = self._points() or [Point({})]
        if others:
            raise error("a certificate covers one point of a sweep", hint="use `save_report`")
        write_atomically(path, storage.dumps(first.certificate()))

    def save_report(self, path: PathLike) -> None:
        """Write one HTML page that carries the model and the proofs, and can be audited alone."""
        from bltl.report.page import page

        if not self.specs:
            raise error("there is no result to report", hint="the search was stopped too early")
        write_atomically(path, page(self._points(), str(path)))

    def __repr__(self) -> str:
        from bltl.report import views

        return views.verification_lines(self)

    def _repr_html_(self) -> str:
        from bltl.report import views

        return views.results_html(self.specs)
