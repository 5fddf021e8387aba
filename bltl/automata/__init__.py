"""LTLf formulas to minimal automata."""
