"""Every kind of certificate that the checker knows."""

from bltl.proof.gaussian import kinds as gaussian
from bltl.proof.kind import Kind, ObligationKind
from bltl.proof.lattice import kinds as lattice
from bltl.proof.polynomial import kinds as polynomial
from bltl.proof.separable import kinds as separable

_ALL: tuple[Kind | ObligationKind, ...] = (
    *polynomial.KINDS,
    *gaussian.KINDS,
    *lattice.KINDS,
    *separable.KINDS,
)

KINDS = {kind.proof: kind for kind in _ALL if isinstance(kind, Kind)}
OBLIGATION_KINDS = {kind.proof: kind for kind in _ALL if isinstance(kind, ObligationKind)}
