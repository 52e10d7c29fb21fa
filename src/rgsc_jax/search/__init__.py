"""Gumbel and PUCT search on mctx trees, with the game's true rules as the model.

Axis letter: N nodes, one more than the simulations.
"""
