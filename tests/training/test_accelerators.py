"""What a GPU needs of the programs, shown on CPU devices."""

import dataclasses
import functools
import re
from types import SimpleNamespace

import jax
import numpy as np
import pytest

from rgsc_jax import RunError, configure
from rgsc_jax.cli import main
from rgsc_jax.games import make_game
from rgsc_jax.methods.interface import Now
from rgsc_jax.run.failures import explaining_failures
from rgsc_jax.tools.plans.hlo import Program
from rgsc_jax.training import launches
from rgsc_jax.training import trainer as trainers
from rgsc_jax.training.agents import Agent
from rgsc_jax.training.build import make_agent, make_method, make_selfplay
from rgsc_jax.training.trainer import Trainer
from tests.helpers import assert_trees_equal, hashed_network, random_weights, tiny_config

slow = functools.partial(pytest.param, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    "settings",
    [
        {"game": "hex3", "method": "rgsc", "control": {"branching": True, "capacity": 3}},
        slow({"game": "go5", "method": "rgsc-surprise"}),
        slow({"game": "othello4", "method": "go-exploit", "control": {"variant": "gesr"}}),
        slow({"game": "hex3", "method": "katago-fork", "control": {"fork_probability": 0.5}}),
        slow({"game": "minatar-breakout", "method": "rgsc", "agent": "muzero"}),
    ],
    ids=lambda x: f"{x['game']}-{x['method']}",
)
def test_fewer_launches_give_the_results_of_handling_games_one_by_one(settings, monkeypatch):
    monkeypatch.setattr(launches, "_MOST_PER_LANE", 4)  # so that starts lie between them
    config = configure(
        preset="smoke", workers=3, selfplay={"lanes": 22, "states": 66 * 90}, **settings
    )
    game, agent, weights = make_game(config.game), make_agent(config), None
    if game.solo:
        weights = random_weights(agent.network)
    else:
        network, heads = hashed_network(game), agent.network.heads
        evaluate = network if heads else lambda x: network(x)._replace(heads={})
        agent = Agent(game, SimpleNamespace(evaluator=lambda weights: evaluate))
    both = [make_selfplay(config, make_method(config), few) for few in (False, True)]

    def played(selfplay):
        workers = selfplay.init(jax.random.PRNGKey(0))
        positions = selfplay.live(workers.lanes, workers.control)
        return selfplay.play(
            weights, workers, positions, (0, config.steps_per_iteration), Now.of(config.control)
        )

    (workers, positions), (others, faster) = (
        jax.device_get(jax.jit(functools.partial(played, dataclasses.replace(x, agent=agent)))())
        for x in both
    )
    ended = positions.endings.first_ply.reshape(3, 22, -1)
    assert (ended >= 0).sum(axis=1).max() > 2, "several of a worker's games end in one step"
    assert (ended > 0).sum() > 10, "restarts"
    assert (faster.waypoints is not None) == ("rgsc" in config.method and not game.solo)
    assert_trees_equal(positions[:2], faster[:2])
    jax.tree.map(
        functools.partial(np.testing.assert_allclose, rtol=1e-5, atol=1e-6), workers, others
    )


@pytest.mark.slow
def test_a_batch_that_three_devices_do_not_divide_is_still_shared_out():
    trainer = Trainer(tiny_config(workers=3), jax.devices()[:3])
    text = dict(trainer.lower())["update"].compile().as_text()
    reduced = "".join(re.findall(r"= (.*?) all-reduce\(", text))
    assert "f32[3,3,8,8]" in reduced, "the gradient of a convolution's kernel"
    assert "f32[11,3,3,8]" in text
    assert "f32[32,3,3,8]" not in text, "no device has the activations of the whole batch"


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["cpu", "fast"])
def test_an_update_on_several_devices_has_at_most_two_all_reduces(preset):
    trainer = Trainer(configure(game="othello6", method="rgsc", preset=preset))
    assert trainer.mesh.size == 4
    text = dict(trainer.lower())["update"].compile().as_text()
    assert 1 <= Program(text).collectives()["all-reduce"] <= 2


def test_short_calls_show_progress_and_change_nothing(monkeypatch):
    def iterate():
        state, shares = trainer.init(), []
        state, *_ = trainer.iterate(state, trainer.live(state.workers), progress=shares.append)
        return state, shares

    trainer = Trainer(tiny_config())
    whole, once = iterate()
    monkeypatch.setitem(trainers._EVALUATIONS_PER_CALL, True, 70)
    parts, often = iterate()
    assert (once, often) == ([1], [7 / 18, 14 / 18, 1])
    assert_trees_equal(parts, whole)


def test_updates_are_in_proportion_to_what_replay_holds():
    assert configure(game="pgx:chess", method="rgsc", preset="fast").learner.paced_updates
    trainer = Trainer(tiny_config())
    trainer.config = tiny_config(learner={"paced_updates": True, "updates": 36})
    state = trainer.init()
    state, positions, first = trainer.iterate(state, trainer.live(state.workers))
    assert first["updates"] == -(-first["replay_size"] // 4) < 36
    assert trainer.iterate(state, positions)[2]["updates"] == 36


@pytest.mark.parametrize(
    ("environment", "in_a_pod"),
    [
        ({"TPU_WORKER_HOSTNAMES": "a,b", "JAX_PLATFORMS": "tpu"}, True),
        ({"TPU_PROCESS_BOUNDS": "2,2,1"}, True),
        ({"TPU_VISIBLE_CHIPS": "0"}, True),
        ({"TPU_VISIBLE_CHIPS": "0", "JAX_PLATFORMS": "tpu"}, False),
        ({"TPU_VISIBLE_CHIPS": "0", "TPU_WORKER_HOSTNAMES": "localhost"}, False),
        ({}, False),
    ],
)
def test_a_command_on_one_host_of_a_pod_takes_the_cpu(environment, in_a_pod, monkeypatch):
    def run(arguments):
        return environment.get("JAX_PLATFORMS")

    monkeypatch.setattr("os.environ", environment)
    for command in ("match", "rate", "report", "export", "analyse"):
        monkeypatch.setattr(f"rgsc_jax.cli.{command}.run", run)
    for words in ("match a b", "rate a", "report a", "export a --out b", "analyse a"):
        assert (main(words.split()) == "cpu") == in_a_pod


@pytest.mark.parametrize(
    ("cause", "said"),
    [
        ("INTERNAL: cuDNN launch failure", "^XLA failed: INTERNAL: cuDNN launch failure"),
        ("UNKNOWN: Gloo all-reduce failed: Connection closed by peer", "^another process has"),
    ],
)
def test_an_error_in_a_cluster_has_its_own_cause(cause, said, monkeypatch):
    monkeypatch.setattr(jax, "process_count", lambda: 2)
    with pytest.raises(RunError, match=said), explaining_failures("run", None):
        raise jax.errors.JaxRuntimeError(cause)
