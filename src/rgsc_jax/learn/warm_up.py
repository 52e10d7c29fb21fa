"""The start of fine-tuning: trained weights, then the method's heads alone, then a filled PRB."""

import dataclasses
import math
import time

import jax
import numpy as np

from rgsc_jax.learn.networks.network import Network, Weights
from rgsc_jax.learn.selfplay import Workers
from rgsc_jax.learn.trainer import Metrics, Trainer, TrainState
from rgsc_jax.settings.schema import Config

_STEPS = 4
"""Plies between two looks at the number of games."""


def warm_up(trainer: Trainer, source: Network, trained: Weights) -> tuple[TrainState, Metrics]:
    """The state before the first iteration. Its replay is empty, and its optimizer new."""
    config, plan, method = trainer.config, trainer.config.finetune, trainer.selfplay.method
    learner = trainer.init_learner()
    network, fresh = trainer.selfplay.agent.network, jax.device_get(learner.weights)
    weights = trainer.programs.replicate(network.graft(fresh, source, trained))
    devices = list(trainer.mesh.devices.flat)
    warm, fill = (Trainer(_warm_config(config, x), devices) for x in (False, plan.restarts))
    trains_heads = method.heads and plan.head_updates
    # An archive that grows has room for the run's own states alone.
    has_buffer = jax.tree.leaves(jax.eval_shape(method.init)) and not config.archive_grows
    fills_buffer = has_buffer and plan.buffer_games
    # Compiled first, so that the time reported is the work's.
    if trains_heads:
        like = warm.abstract_state()
        next(warm.lower())[1].compile()
        warm.programs.update_heads.lower(
            like.learner, like.workers.replay, warm.abstract_scalar()
        ).compile()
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


def _warm_config(config: Config, restarts: bool) -> Config:
    """Short iterations, with a replay of the usual size."""
    states = _STEPS * config.total_lanes
    window = config.learner.replay_iterations * config.states_per_iteration
    replace = dataclasses.replace
    return replace(
        config,
        control=config.control if restarts else replace(config.control, restart_probability=0.0),
        selfplay=replace(config.selfplay, states=states),
        learner=replace(config.learner, replay_iterations=math.ceil(window / states)),
        gate=replace(config.gate, games=0),
    )


def _play(trainer: Trainer, weights: Weights, games: int, stream: int) -> tuple[Workers, int]:
    """New workers once they have finished that many games, and the states that this took."""
    workers, states = trainer.init_workers(stream), 0
    positions = trainer.positions(workers)
    done = np.zeros(1)
    while done.sum() < games or not done.all():
        workers, positions, *_ = trainer.programs.play(weights, workers, positions)
        done = np.asarray(trainer.programs.replicate(workers.games))
        states += trainer.config.states_per_iteration
    return workers, states
