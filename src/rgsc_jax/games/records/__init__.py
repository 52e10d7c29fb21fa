"""Games as lists of moves: a referee for them, SGF, and files of positions."""
