"""Problem sets in a study: export them, race on them, and score outside powers on them."""
