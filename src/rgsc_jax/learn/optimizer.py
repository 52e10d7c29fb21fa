"""The optimizers, and the learning rate's schedule."""

from typing import Any

import jax
import optax

from rgsc_jax.settings.growth import grown_after
from rgsc_jax.settings.schema import Config, LearnerConfig

_ADAM_RMS = 0.2
"""The usual size of Adam's steps. Muon's are scaled to it, so that one rate serves both."""


def make_optimizer(config: LearnerConfig, rate: Any = 1.0) -> optax.GradientTransformation:
    """Its state does not depend on the learning `rate`, which may be traced."""
    decay = config.weight_decay
    if config.optimizer == "adam":
        return optax.adamw(rate, weight_decay=decay)
    if config.optimizer == "muon":
        return optax.contrib.muon(
            rate,
            beta=config.momentum,
            weight_decay=decay,
            adam_weight_decay=decay,
            muon_weight_dimension_numbers=_convolutions,
            consistent_rms=_ADAM_RMS,
        )
    return optax.chain(optax.add_decayed_weights(decay), optax.sgd(rate, config.momentum))


def rate_share(config: Config, iteration: int) -> float:
    """The share of the learning rate in that iteration: 1, and then a line towards 0."""
    before = grown_after(config)  # the smaller boards have no cooldown
    if iteration <= before:
        return 1.0
    return cooled(config.learner.cooldown, iteration - before, config.iterations - before)


def cooled(cooldown: float, step: int, steps: int) -> float:
    return min(1.0, (steps - step + 1) / (cooldown * steps + 1))


def _convolutions(params: Any) -> Any:
    """Muon takes the trunk's kernels, each as one matrix, and leaves all else to Adam."""
    matrix = optax.contrib.MuonDimensionNumbers(reduction_axis=(0, 1, 2), output_axis=3)

    def of_the_trunk(path: Any, x: Any) -> bool:
        # In a game of one cell its kernels are 1×1, as those of the heads are.
        return x.ndim == 4 and (x.shape[0] > 1 or path[0].key in ("stem", "blocks"))

    return jax.tree.map_with_path(lambda *leaf: matrix if of_the_trunk(*leaf) else None, params)
