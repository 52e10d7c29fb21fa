"""The games: their rules, boards, notation and records. Importing this package loads no JAX."""

from rgsc_jax.games.registry import make_game, parse_game
