"""Regret: how badly a position was misjudged."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import xlogy

MAX_REGRET = 4.0


def regret(action_value: Array, outcome: Array, played: Array) -> Array:
    """[T] R(s_t): the mean over plies i ≥ t of (V_selected(s_i) − z)². Zero where not `played`.

    `action_value` [T] and `outcome` [T] are both seen by the player to move at each ply.
    """
    error = jnp.where(played, (action_value - outcome) ** 2, 0.0)
    remaining = jnp.maximum(_sum_to_end(played.astype(jnp.int32)), 1)
    return jnp.where(played, _sum_to_end(error) / remaining, 0.0)


def policy_regret(policy: Array, prior_logits: Array) -> Array:
    """[] R(s) = KL(the search's policy ‖ its prior) / 4. No later move's luck is in it.

    The quarter keeps all but the rarest within the range of the paper's R.
    """
    terms = xlogy(policy, policy) - policy * jax.nn.log_softmax(prior_logits)
    return jnp.clip(terms.sum() / 4, 0, MAX_REGRET)


def relative_error(value: Array, target: Array) -> Array:
    """(2 · (V − G) / (|V| + |G| + 1))². Like (V − z)², it lies in [0, 4], whatever the returns."""
    return (2 * (value - target) / (jnp.abs(value) + jnp.abs(target) + 1)) ** 2


def horizon_regret(action_value: Array, returns: Array, played: Array, horizon: int) -> Array:
    """[T] R(s_t) in a one-player game: the mean relative error over `horizon` plies from t."""
    error = jnp.where(played, relative_error(action_value, returns), 0.0)

    def sum_ahead(x: Array) -> Array:
        return jax.lax.reduce_window(x, 0.0, jax.lax.add, (horizon,), (1,), [(0, horizon - 1)])

    return sum_ahead(error) / jnp.maximum(sum_ahead(played.astype(jnp.float32)), 1)


def _sum_to_end(x: Array) -> Array:
    return jnp.cumsum(x[::-1])[::-1]
