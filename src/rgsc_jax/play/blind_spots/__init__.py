"""Finding the positions that a network gets wrong, and scoring players on them."""
