"""Plan, run, store and summarise a comparison of allocators."""
