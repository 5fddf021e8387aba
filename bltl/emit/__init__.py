"""Stages as text: listings, dot, cvxpy scripts and SDPA files."""
