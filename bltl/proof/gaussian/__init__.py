"""Gaussian certificates: their format and their check."""
