"""Walks over the tree of a certificate."""

from collections.abc import Iterator

from bltl.geometry.intervals import Box
from bltl.proof.certificate import DecompositionProof, Piece
from bltl.proof.checker import halves


def proved_pieces(piece: Piece, box: Box) -> Iterator[tuple[Box, Piece]]:
    if piece.proof:
        yield box, piece
    if split := piece.split:
        below, above = halves(box, split.variable, split.value)
        yield from proved_pieces(split.below, below)
        yield from proved_pieces(split.above, above)


def certificates(proof: object) -> list[object]:
    """The proof of a piece, or the proofs of its obligations."""
    parts = proof.obligations.values() if isinstance(proof, DecompositionProof) else [proof]
    return [part for part in parts if part]
