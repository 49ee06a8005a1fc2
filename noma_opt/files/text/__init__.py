"""Text files: their encoding, their cells, and the matrix among them."""
