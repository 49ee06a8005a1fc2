"""Bounds and the tree: the ``global`` allocator."""
