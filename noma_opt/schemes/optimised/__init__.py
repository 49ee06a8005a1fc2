"""The schemes that optimise their analog beams and their vectors, and their shared search."""
