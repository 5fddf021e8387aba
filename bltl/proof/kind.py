"""What the checker asks of a kind of certificate.

A kind is a folder here. Its `format.py` holds frozen dataclasses, whose field names are the keys
of the stored format. Its `kinds.py` lists them in `KINDS`, each with its check. A check that
needs numpy is imported only when it is run.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from flint import fmpq

from bltl.algebra.numbers import ZERO
from bltl.geometry.intervals import Box
from bltl.obligations.decomposition import Obligation
from bltl.obligations.problem import Problem

Tick = Callable[[], None]  # a check calls it often; the caller gives up by raising from it


class Refusal(Exception):
    """The certificate does not prove what it claims. The message names the failing condition."""


class Proof:
    """A proposal that bounds the risk of a whole spec, from the starts in one piece."""


class ObligationProof:
    """A proposal that bounds one obligation of the decomposition."""


def never(problem: Problem, proof: Proof) -> bool:
    return False


@dataclass(frozen=True)
class Kind:
    """`derive(problem, box, proof, tick)` is at least the risk from the starts in the box.

    That holds for each start, unless `is_mean` says that it is their mean under a uniform start.
    Drawn states are averaged over in either case. `derive` raises `Refusal` if the proof fails,
    or if the problem has a feature that it does not handle.
    """

    proof: type[Proof]
    derive: Callable[[Problem, Box, Any, Tick], fmpq]
    is_mean: Callable[[Problem, Any], bool] = never
    room: fmpq = ZERO  # the share by which `derive` may differ between machines
    takes_inputs: bool = False
    takes_unbounded: bool = False


@dataclass(frozen=True)
class ObligationKind:
    """`derive(problem, obligation, proof, tick)` is at least the obligation's probability."""

    proof: type[ObligationProof]
    derive: Callable[[Problem, Obligation, Any, Tick], fmpq]
    room: fmpq = ZERO
    takes_undefined: bool = False  # it counts an undefined state as meeting the target
