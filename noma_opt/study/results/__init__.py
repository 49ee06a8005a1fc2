"""Rows, the run folder that keeps them, and their summaries."""
