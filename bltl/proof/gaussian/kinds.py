"""The Gaussian proofs, each with its check."""

from bltl.proof.gaussian import check
from bltl.proof.gaussian.format import GaussianProof
from bltl.proof.kind import Kind, ObligationKind

KINDS: tuple[Kind | ObligationKind, ...] = (ObligationKind(GaussianProof, check.derive),)
