"""Value targets that lean on the search's values, and not on the outcome alone."""

import jax
import jax.numpy as jnp
from jax import Array


def lambda_returns(
    value: Array, outcome: Array, player: Array, played: Array, decay: float
) -> Array:
    """[T] G_t = (1 − decay) · V_t + decay · G_(t+1) on a board, with z after the last `played` ply.

    `value` [T], `outcome` [T] and G are seen by the `player` [T], 0 or 1, to move at each ply.
    """

    def join(later: tuple[Array, Array], earlier: tuple[Array, Array]) -> tuple[Array, Array]:
        return earlier[0] * later[0], earlier[1] + earlier[0] * later[1]

    side = 1 - 2 * player
    pulls = jnp.where(played, (1 - decay) * side * (value - outcome), 0.0)
    _, total = jax.lax.associative_scan(join, (jnp.full_like(pulls, decay), pulls), reverse=True)
    return outcome + side * total


def n_step_returns(
    reward: Array, value: Array, left: Array, ends: Array, n: int, discount: float
) -> Array:
    """[T] G_t = Σ over k < n of discount^k · r_(t+k), plus discount^n · V_(t+n).

    `left` [T] counts the plies of the same episode that follow each. If the last of them `ends`
    [T] the episode, nothing is added beyond it. Otherwise, as at a time limit, the sum stops
    before that ply and takes its value.
    """
    plies, ahead = jnp.arange(reward.size), jnp.arange(n)
    steps = jnp.minimum(n, left + ends)
    rewards = jnp.take(reward, plies[:, None] + ahead, mode="clip") * discount**ahead
    rest = discount**steps * jnp.take(value, plies + steps, mode="clip")
    return jnp.sum(rewards, axis=1, where=ahead < steps[:, None]) + jnp.where(steps > left, 0, rest)
