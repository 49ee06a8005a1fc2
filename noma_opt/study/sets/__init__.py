"""Problem sets in a study: export them, and score outside powers on them."""
