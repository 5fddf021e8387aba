"""How a kind of certificate supplies its part of what `bltlc compile` prints."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from bltl.geometry.intervals import Box
from bltl.methods.options import Options
from bltl.obligations.decomposition import Obligation
from bltl.obligations.problem import Problem

if TYPE_CHECKING:
    from bltl.methods.scripts.model import Model


@dataclass(frozen=True)
class Section:
    """A kind's text, by its place in the script. All but the theorems is Python."""

    bounds: dict[str, str]  # by entry: the body of a function that returns a risk and a note
    theorems: list[str] = field(default_factory=list)
    tables: list[str] = field(default_factory=list)  # after the model
    conditions: list[str] = field(default_factory=list)  # after the property
    library: list[str] = field(default_factory=list)  # at the end


@dataclass(frozen=True)
class Entry:
    """One bound in a script: on a piece of the initial set, or on one of its obligations."""

    name: str
    title: str
    obligation: Obligation | None
    scribe: Scribe | None
    content: Any  # the scribe's own; without a scribe, the reason why the risk counts as 1


class Scribe(ABC):
    """`solved` and `unsolved` give the content of an entry, or a string that says why not."""

    solves_programs = False  # if so, it has `unsolved`, `listing` and `sdpa`
    repeats_all = False  # whether it can write every proof that its method finds
    reads_groups = False  # if so, the script's `update` can compute some states alone

    @abstractmethod
    def section(self, model: Model, entries: Sequence[Entry]) -> Section:
        """For those of a script's entries that are its own."""

    def obstacle(self, content: Any) -> str:
        """Why a script cannot repeat the content, if it cannot."""
        return ""

    @abstractmethod
    def solved(self, problem: Problem, box: Box, obligation: Obligation | None, proof: Any) -> Any:
        """What a script needs to find this proof again."""

    def whole(self, options: Options) -> bool:
        """Whether `unsolved` takes the whole spec, rather than one obligation at a time."""
        return False

    def unsolved(self, problem: Problem, obligation: Obligation | None, options: Options) -> Any:
        """The program that `verify` solves when it is given a method and a degree."""
        raise NotImplementedError

    def listing(self, content: Any) -> Iterable[str]:
        raise NotImplementedError

    def sdpa(self, content: Any, title: str) -> Iterable[str]:
        """No lines, if there is nothing to solve."""
        raise NotImplementedError
