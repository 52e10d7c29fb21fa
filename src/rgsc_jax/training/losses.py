"""The four losses, each a mean over the batch."""

import jax
import jax.numpy as jnp
from jax import Array

from rgsc_jax.networks.resnet import Prediction
from rgsc_jax.search.model import mask_logits
from rgsc_jax.settings.schema import LearnerConfig
from rgsc_jax.training.replay import Batch


def policy_loss(logits: Array, legal: Array, target: Array) -> Array:
    """Cross-entropy from the search's policy, over the legal moves."""
    return -jnp.sum(target * jax.nn.log_softmax(mask_logits(logits, legal)), axis=-1).mean()


def squared_error(prediction: Array, target: Array) -> Array:
    """The value loss (v − z)², and the regret-value loss (g − R)²."""
    return jnp.mean((prediction - target) ** 2)


def ranking_loss(ranking: Array, regret: Array, group: int) -> Array:
    """L_rank = −logsumexp over S of (log_softmax(γ) + R), where S is `group` adjacent samples."""
    ranking, regret = ranking.reshape(-1, group), regret.reshape(-1, group)
    return -jax.nn.logsumexp(jax.nn.log_softmax(ranking) + regret, axis=-1).mean()


def total_loss(
    prediction: Prediction, batch: Batch, config: LearnerConfig
) -> tuple[Array, dict[str, Array]]:
    """The weighted sum of the losses that the network has heads for, and the metrics to log."""
    losses = {
        "loss_policy": policy_loss(prediction.logits, batch.legal, batch.policy),
        "loss_value": squared_error(prediction.value, batch.outcome),
    }
    extras = {}
    if prediction.ranking is not None and prediction.regret is not None:
        losses["loss_ranking"] = ranking_loss(
            prediction.ranking, batch.regret, config.ranking_group
        )
        losses["loss_regret"] = squared_error(prediction.regret, batch.regret)
        # The ranking loss never stops rewarding a wider spread, so it is worth watching.
        extras["ranking_spread"] = prediction.ranking.std()
    weights = config.policy_weight, config.value_weight, config.ranking_weight, config.regret_weight
    terms = [weight * loss for weight, loss in zip(weights, losses.values(), strict=False)]
    return jnp.stack(terms).sum(), losses | extras
