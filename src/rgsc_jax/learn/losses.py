"""Each agent's total loss on a batch, with the metrics to log."""

import functools
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import optax
from jax import Array

from rgsc_jax.core import losses
from rgsc_jax.learn.methods.checked import CheckedMethod
from rgsc_jax.learn.networks.heads import Prediction
from rgsc_jax.learn.networks.muzero import MuZeroNet
from rgsc_jax.learn.networks.support import relative_error, two_hot
from rgsc_jax.learn.replay import Batch
from rgsc_jax.learn.sequences import Sequence
from rgsc_jax.learn.stalls import is_stalled
from rgsc_jax.settings.schema import LearnerConfig

Losses = tuple[Array, dict[str, Array]]
"""The weighted sum of the losses, and the metrics to log."""

_SETS = {"adjacent": losses.adjacent_sets, "dealt": losses.dealt_sets}


@dataclass(frozen=True)
class Objective:
    config: LearnerConfig
    method: CheckedMethod

    def of_positions(
        self, prediction: Prediction, batch: Batch, owners: Array | None, unit: float | None = None
    ) -> Losses:
        """AlphaZero's. With one player the value is unbounded, and has a `unit`."""
        value = prediction.value, batch.outcome
        tanh_heads = {} if unit else {"value": value}
        if owners is not None and batch.owners is not None:
            known = batch.owners.any(axis=1, keepdims=True)  # not in a record that stops early
            tanh_heads["owner"] = owners * known, batch.owners
        terms = {"policy": losses.policy_loss(prediction.logits, batch.legal, batch.policy)}
        terms |= {name: losses.squared_error(*pair) for name, pair in tanh_heads.items()}
        stalls = {name: is_stalled(*pair, tanh=True) for name, pair in tanh_heads.items()}
        if unit:
            terms["value"], stalls["value"] = relative_error(*value, unit), is_stalled(*value)
        return self._total(terms, stalls, prediction, batch.targets)

    def of_sequences(self, network: MuZeroNet, batch: Sequence) -> Losses:
        """MuZero's. The K unrolled steps together weigh as much as the first position."""
        latents = [network.represent(batch.observation)]
        for action in batch.actions.T:  # no scan, in which a convolution's gradient is slow on CPU
            # Half the gradient goes on from each step to the one before, so its total is bounded.
            before = optax.scale_gradient(latents[-1], 0.5) if len(latents) > 1 else latents[0]
            latents.append(network.advance(before, action))
        stacked, unroll = jnp.stack(latents, axis=1), len(latents) - 1
        predicted, value_logits = jax.vmap(network.predict)(stacked)
        shares = jnp.array([1] + [1 / unroll] * unroll) / 2

        # No move is masked: below the root, the prior is all that search knows of what is legal.
        policy = optax.softmax_cross_entropy(predicted.logits, batch.policies)
        if value_logits is None:
            value = (predicted.value - batch.values) ** 2
        else:
            value = _categorical_loss(value_logits, batch.values)
        terms = {
            "policy": (policy * shares).sum(axis=1).mean(),
            "value": (value * batch.has_value * shares).sum(axis=1).mean(),
        }
        if (logits := jax.vmap(network.reward_logits)(stacked[:, 1:])) is not None:
            terms["reward"] = (_categorical_loss(logits, batch.rewards) * batch.has_reward).mean()
        stalled = is_stalled(predicted.value[:, 0], batch.values[:, 0], value_logits is None)
        first = network.predict(latents[0]).prediction
        return self._total(terms, {"value": stalled}, first, batch.targets)

    def _total(self, terms: dict, stalls: dict, prediction: Prediction, targets: dict) -> Losses:
        """With the losses of the method's heads."""
        config, metrics = self.config, {}
        weights = {name: getattr(config, f"{name}_weight") for name in terms} | self.method.weights
        for head in self.method.heads:
            loss = functools.partial(self.method.head_loss, head)
            pair = prediction.heads[head.name], targets[head.name]
            stalls[head.name] = is_stalled(*pair)
            if head.in_sets:
                sets = _SETS[config.ranking_sets](*pair, config.ranking_group)
                terms[head.name] = jax.vmap(loss)(*sets).mean()
                # The ranking loss never stops rewarding a wider spread, so it is worth watching.
                metrics[f"{head.name}_spread"] = pair[0].std()
            else:
                terms[head.name] = loss(*pair)
        metrics |= {f"loss_{name}": x for name, x in terms.items()}
        metrics |= {f"stalled_{name}": x for name, x in stalls.items()}
        return jnp.stack([weights[name] * x for name, x in terms.items()]).sum(), metrics


def _categorical_loss(logits: Array, target: Array) -> Array:
    """[...] the cross-entropy of [..., bins] logits from an unbounded value or reward."""
    return optax.softmax_cross_entropy(logits, two_hot(target, logits.shape[-1]))
