"""Keyed rows, and the run folder that keeps them."""
