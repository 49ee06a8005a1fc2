"""Load allocators, and run users' code apart from the study."""
