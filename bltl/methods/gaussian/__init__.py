"""Proposals for Gaussian certificates."""
