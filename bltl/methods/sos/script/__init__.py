"""Polynomial certificates as text: scripts, listings, SDPA files and sympy expressions."""
