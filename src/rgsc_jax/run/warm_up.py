"""The start of fine-tuning: it trains the method's heads alone, and then fills the buffer."""

import dataclasses
import time

import jax
import numpy as np

from rgsc_jax.networks.network import Network, Weights
from rgsc_jax.training.log import Metrics
from rgsc_jax.training.selfplay import Workers
from rgsc_jax.training.trainer import Trainer, TrainState

_STEPS = 4
"""Plies between two looks at the number of games."""


def warm_up(trainer: Trainer, source: Network, trained: Weights) -> tuple[TrainState, Metrics]:
    """The state before the first iteration. Its replay is empty, and its optimizer new."""
    config, plan, method = trainer.config, trainer.config.finetune, trainer.selfplay.method
    learner = trainer.init_learner()
    network, fresh = trainer.selfplay.agent.network, jax.device_get(learner.weights)
    weights = trainer.programs.replicate(network.graft(fresh, source, trained))
    devices = list(trainer.mesh.devices.flat)
    never = dataclasses.replace(config.control, restart_probability=0.0)
    warm = Trainer(dataclasses.replace(trainer.run, control=never), devices, iteration=1)
    fill = trainer if plan.restarts else warm
    trains_heads = method.heads and plan.head_updates
    # An archive that grows has room for the run's own states alone.
    has_buffer = jax.tree.leaves(jax.eval_shape(method.init)) and not config.archive_grows
    fills_buffer = has_buffer and plan.buffer_games
    # Compiled first, so that the time reported is the work's.
    if trains_heads:
        like = warm.abstract_state()
        next(warm.lower())[1].compile()
        inputs = like.learner, like.workers.replay, warm.abstract_scalar()
        warm.programs.update_heads.lower(*inputs).compile()
    if fills_buffer:
        next(fill.lower())[1].compile()

    started, states, control = time.perf_counter(), 0, None
    if trains_heads:
        workers, states = _play(warm, weights, plan.head_games, stream=1)
        heads = trainer.init_learner()._replace(weights=weights)
        weights = warm.learn(heads, workers.replay, plan.head_updates, heads_only=True)[0].weights
        del workers
    if fills_buffer:
        workers, more = _play(fill, weights, plan.buffer_games, stream=2)
        states, control = states + more, workers.control
        del workers
    metrics = {"warmup_states": states, "warmup_seconds": time.perf_counter() - started}

    workers = trainer.init_workers()
    workers = workers if control is None else workers._replace(control=control)
    return trainer.state_of(learner._replace(weights=weights), workers), metrics


def _play(trainer: Trainer, weights: Weights, games: int, stream: int) -> tuple[Workers, int]:
    """New workers once they have finished that many games, and the states that this took."""
    workers, states = trainer.init_workers(stream), 0
    live = trainer.live(workers)
    done, steps = np.zeros(1), min(_STEPS, trainer.config.steps_per_iteration)
    while done.sum() < games or not done.all():
        workers, live, log = trainer.play(weights, workers, live, steps)
        done = np.asarray(log.games)
        states += steps * trainer.config.total_lanes
    return workers, states
