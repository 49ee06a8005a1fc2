"""Errors, limits, arrays, compilation and the terminal: nothing here knows of NOMA."""
