"""The native solver's linear algebra in C. It is optional: stacked.py does the same in numpy."""
