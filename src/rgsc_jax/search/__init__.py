"""Gumbel and PUCT search on mctx trees, with the true rules or MuZero's learnt ones as the model.

Axis letter: N nodes, one more than the simulations.
"""
