"""Optimising allocators. Get them by name, with `noma_opt.get_allocator`."""
