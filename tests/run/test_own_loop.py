"""`iterate`, `--minutes`, an agent that acts, and the warning about a head that has stalled."""

import itertools
import signal
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import rgsc_jax
from rgsc_jax.cli import main
from rgsc_jax.run import effective_settings, minutes
from rgsc_jax.run.failures import stall_warnings
from rgsc_jax.training.agents import is_stalled
from rgsc_jax.training.trainer import Trainer
from tests.helpers import SUPERKO, TINY, assert_trees_equal, keys, states_after, tiny_config
from tests.run.checks import assert_same_run
from tests.tools.web.runs import untrained_run


def test_a_loop_that_is_left_goes_on_exactly(tiny_run, tmp_path):
    config, handler = tiny_config(), signal.getsignal(signal.SIGINT)
    for first in rgsc_jax.iterate(config, tmp_path):
        assert signal.getsignal(signal.SIGINT) is handler
        assert rgsc_jax.load_run(tmp_path).metrics == [first.metrics]
        break
    left_open = rgsc_jax.iterate(config, tmp_path)
    steps = [first, next(left_open), *rgsc_jax.iterate(config, tmp_path)]
    assert [x.metrics["iteration"] for x in steps] == [1, 2, 3]
    assert_same_run(rgsc_jax.load_run(tmp_path), tiny_run)
    for iteration, step in enumerate(steps, start=1):
        stored = rgsc_jax.load_agent(f"{tiny_run.path}@{iteration}")
        assert_trees_equal(step.agent.weights, stored.weights)
    assert not list(rgsc_jax.iterate(config, tmp_path))


def test_leaving_keeps_a_snapshot_also_after_an_error(tmp_path):
    def fail():
        for step in rgsc_jax.iterate(tiny_config(snapshot_every=3), tmp_path):
            raise KeyError(step)

    with pytest.raises(KeyError) as raised:
        fail()
    assert_trees_equal(rgsc_jax.load_agent(tmp_path).weights, raised.value.args[0].agent.weights)


@pytest.mark.slow
def test_minutes_become_stored_iterations_and_the_run_is_that_of_those(
    tiny_run, tmp_path, monkeypatch
):
    # By this clock, compiling takes 20 seconds and so does an iteration.
    ticks = itertools.count(step=20)
    monkeypatch.setattr(minutes, "time", SimpleNamespace(monotonic=lambda: next(ticks)))
    monkeypatch.setattr(effective_settings, "training_seconds", lambda _, done: 20 * done)
    command = ["train", *TINY, "--out", str(tmp_path), "--no-final-match", "--minutes"]
    for _ in range(2):
        assert main([*command, "1.4"]) == 0
        assert_same_run(rgsc_jax.load_run(tmp_path), tiny_run)
    assert main([*command, "2"]) == 0
    run = rgsc_jax.load_run(tmp_path)
    assert run.config.iterations == run.snapshots[-1] == 5
    assert main([*command, "2", "--iterations", "9"]) == 2
    assert main([*command, "1"]) == 0  # it has had that time
    assert len(rgsc_jax.load_run(tmp_path).metrics) == 5
    assert main([*command[:-1], "--iterations", "6"]) == 0
    assert "\nminutes" not in (tmp_path / "config.toml").read_text(), "they no longer hold"


@pytest.mark.parametrize("simulations", [0, 32])
def test_an_agent_plays_whole_games_under_jit(tiny_run, simulations):
    agent = rgsc_jax.load_agent(tiny_run)

    def move(states, key):
        actions = agent.act(key, states, simulations)
        return jax.vmap(agent.env.step)(states, actions), actions

    first = jax.vmap(agent.env.init)(keys(2))
    last, actions = jax.jit(
        lambda x: jax.lax.scan(move, x, jax.random.split(jax.random.key(0), 9))
    )(first)
    line = [agent.action_names[x] for x in actions[: last._step_count[0], 0]]
    asked = agent.search([line[:ply] for ply in range(len(line))], simulations)
    assert last.terminated.all()
    assert asked.move == line
    with pytest.raises(rgsc_jax.UsageError, match="a batch of states"):
        agent.act(keys(1)[0], agent.env.init(keys(1)[0]))


def test_an_agent_does_not_repeat_a_board(tmp_path):
    agent, (*line, repeat) = rgsc_jax.load_agent(untrained_run(tmp_path, "go5")), SUPERKO.split()
    states = states_after(agent._played, [" ".join(line)])
    only = np.isin(agent.action_names, [repeat, "pass"])[None]
    agent.weights.params["policy"]["others"]["bias"] -= 100
    assert agent.act(keys(1)[0], states.replace(legal_action_mask=only)).tolist() == [25]


def test_only_a_flat_or_wrongly_saturated_head_counts_as_stalled():
    outcomes = np.tile(np.float32([1, -1]), 16)
    assert is_stalled(np.full(32, 0.1), outcomes)
    assert is_stalled(np.repeat([0.999, -0.999], 16), outcomes, tanh=True)
    assert not is_stalled(outcomes, outcomes, tanh=True), "it is saturated, but right"
    assert not is_stalled(-0.01 * outcomes, outcomes, tanh=True), "it has only begun"


def test_a_saturated_value_head_is_reported_once_and_recovers():
    trainer, rows = Trainer(tiny_config()), []
    state, warnings, stalls = trainer.init(), [], []
    output = state.learner.weights.params["value"]["output"]
    output["bias"] -= 12  # where a tanh has no slope at all in float32
    positions = trainer.live(state.workers)
    for iteration in range(1, 17):
        share = 10.0 * (iteration > 3)
        state, positions, metrics = trainer.iterate(state, positions, rate_share=share)
        rows.append(metrics | {"iteration": iteration})
        warnings += stall_warnings(rows[-3:], mending=False, support=300)
        stalls.append(metrics["stalled_value"])
    assert (stalls[:3], stalls[8:]) == ([1] * 3, [0] * 8)
    text, other = sorted(warnings, reverse=True)
    assert other.startswith("the regret head"), "at a rate of 0 it stays at its start, a constant"
    assert text.startswith("the value head has stopped learning: since iteration 1")


@pytest.mark.slow
def test_a_run_whose_head_is_stuck_mends_itself_and_says_so(tmp_path, monkeypatch, caplog):
    def saturated(trainer):
        learner = fresh(trainer)
        learner.weights.params["value"]["output"]["bias"] -= 12
        return learner

    fresh, paper = Trainer.init_learner, {"preset": "paper", "search.algorithm": "gumbel"}
    monkeypatch.setattr(Trainer, "init_learner", saturated)
    sizes = {"network": {"blocks": 1, "channels": 8, "hidden": 16}, "search.simulations": 4}
    sizes |= {"selfplay": {"lanes": 2, "states": 144}, "iterations": 10, "method": "alphazero"}
    sizes |= {"learner": {"updates": 16, "batch_size": 32}}
    run = rgsc_jax.train(tiny_config(**paper, **sizes), tmp_path)
    stalls = [row["stalled_value"] for row in run.metrics]
    assert (stalls[:2], stalls[-1], run.config.network.stable_heads) == ([1, 1], 0, True)
    assert caplog.text.count("the run turns on --network.stable-heads") == 1


@pytest.mark.slow
def test_a_run_that_is_killed_before_it_has_timed_itself_goes_on_for_its_time(
    tmp_path, monkeypatch
):
    def killed(*arguments):
        raise KeyboardInterrupt

    ticks, place = itertools.count(step=20), ["--out", str(tmp_path), "--no-final-match"]
    monkeypatch.setattr(minutes, "time", SimpleNamespace(monotonic=lambda: next(ticks)))
    monkeypatch.setattr(effective_settings, "training_seconds", lambda _, done: 20 * done)
    with monkeypatch.context() as patch:
        patch.setattr("rgsc_jax.cli.progress.TrainingDisplay.iterated", killed)
        assert main(["train", *TINY, *place, "--minutes", "3.4"]) == 130
    assert main(["train", *place]) == 0
    assert len(rgsc_jax.load_run(tmp_path).metrics) == 9, "204 s, less 20 to compile, at 20 each"
