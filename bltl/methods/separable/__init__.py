"""Proposals for separable barriers."""
