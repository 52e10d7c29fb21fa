"""The network: Flax NNX modules, and their use as pure functions of the weights."""
