"""Exact numbers, polynomials, expressions, sets and distributions."""
