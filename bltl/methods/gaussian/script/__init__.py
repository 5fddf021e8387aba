"""Gaussian certificates as a part of a script."""
