"""The losses, each a mean over the batch."""

import jax
import jax.numpy as jnp
import optax
from jax import Array

from rgsc_jax.networks.muzero import MuZeroNet
from rgsc_jax.networks.resnet import Prediction
from rgsc_jax.networks.support import two_hot
from rgsc_jax.search.model import mask_logits
from rgsc_jax.settings.schema import LearnerConfig
from rgsc_jax.training.replay import Batch
from rgsc_jax.training.sequences import Sequence

Losses = tuple[Array, dict[str, Array]]
"""The weighted sum of the losses that the network has heads for, and the metrics to log."""


def policy_loss(logits: Array, legal: Array, target: Array) -> Array:
    """Cross-entropy from the search's policy, over the legal moves."""
    return -jnp.sum(target * jax.nn.log_softmax(mask_logits(logits, legal)), axis=-1).mean()


def squared_error(prediction: Array, target: Array) -> Array:
    """The value loss (v − z)², the regret-value loss (g − R)², and the owners' loss."""
    return jnp.mean((prediction - target) ** 2)


def categorical_loss(logits: Array, target: Array) -> Array:
    """[...] the cross-entropy of [..., bins] logits from an unbounded value or reward."""
    return optax.softmax_cross_entropy(logits, two_hot(target, logits.shape[-1]))


def ranking_loss(ranking: Array, regret: Array, group: int) -> Array:
    """L_rank = −logsumexp over S of (log_softmax(γ) + R), where S is `group` adjacent samples."""
    ranking, regret = ranking.reshape(-1, group), regret.reshape(-1, group)
    return -jax.nn.logsumexp(jax.nn.log_softmax(ranking) + regret, axis=-1).mean()


def dealt_ranking_loss(ranking: Array, regret: Array, group: int) -> Array:
    """The same as the paper's code is said to have it. Each S spans the whole range of R, and each
    R is multiplied by the square of its place between the least and the greatest in its S."""
    order = jnp.argsort(regret).reshape(group, -1).T
    ranking, regret = ranking[order], regret[order]
    low, high = regret[:, :1], regret[:, -1:]
    place = (regret - low) / jnp.maximum(high - low, 1e-8)
    return ranking_loss(ranking, regret * place**2, group)


def total_loss(
    prediction: Prediction, batch: Batch, config: LearnerConfig, owners: Array | None = None
) -> Losses:
    """AlphaZero's."""
    losses = {
        "policy": policy_loss(prediction.logits, batch.legal, batch.policy),
        "value": squared_error(prediction.value, batch.outcome),
    }
    if owners is not None and batch.owners is not None:
        known = batch.owners.any(axis=1, keepdims=True)  # not in a record that stops early
        losses["owner"] = squared_error(owners * known, batch.owners)
    return _with_regret_heads(losses, prediction, batch.regret, config)


def unrolled_loss(network: MuZeroNet, batch: Sequence, config: LearnerConfig) -> Losses:
    """MuZero's. The K unrolled steps together weigh as much as the first position."""
    latents = [network.represent(batch.observation)]
    for action in batch.actions.T:  # not a scan, in which a convolution's gradient is slow on CPU
        # Half the gradient goes on from each step to the one before, so its total stays bounded.
        before = optax.scale_gradient(latents[-1], 0.5) if len(latents) > 1 else latents[0]
        latents.append(network.advance(before, action))
    stacked, unroll = jnp.stack(latents, axis=1), len(latents) - 1
    heads = jax.vmap(network.predict)(stacked)
    shares = jnp.array([1] + [1 / unroll] * unroll) / 2

    # No move is masked: below the root, the prior is all that search knows of what is legal.
    policy = optax.softmax_cross_entropy(heads.prediction.logits, batch.policies)
    if heads.value_logits is None:
        value = (heads.prediction.value - batch.values) ** 2
    else:
        value = categorical_loss(heads.value_logits, batch.values)
    losses = {
        "policy": (policy * shares).sum(axis=1).mean(),
        "value": (value * batch.has_value * shares).sum(axis=1).mean(),
    }
    if (logits := jax.vmap(network.reward_logits)(stacked[:, 1:])) is not None:
        losses["reward"] = (categorical_loss(logits, batch.rewards) * batch.has_reward).mean()
    return _with_regret_heads(losses, network.predict(latents[0]).prediction, batch.regret, config)


def _with_regret_heads(
    losses: dict[str, Array], prediction: Prediction, regret: Array, config: LearnerConfig
) -> Losses:
    extras = {}
    if prediction.ranking is not None and prediction.regret is not None:
        rank = dealt_ranking_loss if config.ranking_sets == "dealt" else ranking_loss
        losses["ranking"] = rank(prediction.ranking, regret, config.ranking_group)
        losses["regret"] = squared_error(prediction.regret, regret)
        # The ranking loss never stops rewarding a wider spread, so it is worth watching.
        extras["ranking_spread"] = prediction.ranking.std()
    terms = [getattr(config, f"{name}_weight") * loss for name, loss in losses.items()]
    return jnp.stack(terms).sum(), {f"loss_{name}": x for name, x in losses.items()} | extras
