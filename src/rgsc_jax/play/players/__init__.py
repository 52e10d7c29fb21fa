"""Whatever chooses moves: a network, random play, UCT, alpha-beta, solvers, and their names."""
