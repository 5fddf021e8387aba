"""Lattice certificates: the format, and the sweep that checks them. docs/lattice.md has proofs."""
