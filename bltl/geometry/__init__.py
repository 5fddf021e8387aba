"""Exact reasoning about sets: intervals, linear programs, cells and volumes."""
