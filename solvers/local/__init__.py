"""Reduction, closed forms and local search: the ``fast`` allocator."""
