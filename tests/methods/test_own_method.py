"""A researcher's regret, heads and settings, through the public names alone."""

import dataclasses
import functools
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import rgsc_jax
from rgsc_jax import Head, Opening, Rgsc, RunError, SearchControl, UsageError, configure
from rgsc_jax.cli import main
from rgsc_jax.settings.presets import PRESETS
from rgsc_jax.settings.remarks import departures
from rgsc_jax.store.buffers import read_buffer
from rgsc_jax.training.build import make_network
from rgsc_jax.training.trainer import Trainer
from tests.helpers import ROOT, random_weights, tiny_config

BLUNDERS = f"{ROOT}/examples/blunders.py:Blunders"
MUZERO = {"agent": "muzero", "muzero": {"unroll": 1, "support": 3}}
AGENTS = [{}, MUZERO, MUZERO | {"game": "minatar-breakout"}]


class Empty(Rgsc): ...


def programs_of(config):
    return [lowered.as_text() for _, lowered in Trainer(config).lower()]


@pytest.mark.parametrize(
    "agent", [AGENTS[0], *(pytest.param(x, marks=pytest.mark.slow) for x in AGENTS[1:])]
)
def test_an_empty_subclass_is_the_same_program_as_rgsc(agent):
    assert programs_of(tiny_config(method=Empty, **agent)) == programs_of(tiny_config(**agent))


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("agent", ["alphazero", "muzero"])
def test_each_name_is_one_algorithm_in_every_preset(preset, agent):
    def rule(method):
        control = configure(game="hex9", method=method, preset=preset, agent=agent).control
        return control.regret, control.candidate, *dataclasses.astuple(control)[:3]

    assert rule("rgsc") == rule(Empty) == ("outcome", "ranking", 0.5, 0.1, 0.5)
    assert rule("rgsc-surprise") == ("policy", "drawn", 0.8, 1, 0.8)


def test_the_header_names_the_departures():
    def header(**settings):
        return departures(
            configure(**{"game": "go9", "method": "rgsc", "preset": "paper"} | settings)
        )

    assert header()[1] == "All other settings are the paper's."
    method, system = header(control={"ema": 0.25, "branching": True}, learner={"cooldown": 0.5})
    assert method.endswith(": ema 0.25 (paper: 0.5).")
    assert system.endswith(
        ": control.branching True (paper: False), learner.cooldown 0.5 (paper: 0.0)."
    )
    assert "regret policy (paper: outcome)" in header(method="rgsc-surprise")[0]


@pytest.mark.slow
@pytest.mark.parametrize("agent", AGENTS)
def test_surprise_trains_no_heads_and_fills_its_buffer_with_played_states(agent):
    trainer = Trainer(tiny_config(method="rgsc-surprise", **agent))
    state = trainer.init()
    state, _, metrics = trainer.iterate(state, trainer.live(state.workers))
    assert not {"ranking", "regret"} & state.learner.weights.params.keys()
    assert (metrics["prb_candidates_played"], metrics["start_ply"] > 0) == (1, True)
    buffer = jax.device_get(state.workers.control.buffer)
    assert buffer.items.opening.length[buffer.filled].min() > 0


class Known(Rgsc):
    """Its regret and its head's target can be told from the moves alone."""

    @dataclasses.dataclass
    class Settings:
        step: float = 0.1
        weight: float = 0.0

    heads = (
        Head("half", lambda x: x.played / 2, "own.weight", lambda x, y: abs(x - y)),
        *Rgsc.heads,
    )

    def regret(self, plies):
        return self.own.step * jnp.arange(len(plies.played))


@pytest.mark.parametrize("agent", [{}, pytest.param(MUZERO, marks=pytest.mark.slow)])
def test_a_regret_a_head_and_a_setting_reach_the_buffer_the_network_and_the_run(agent, tmp_path):
    settings = {"own": {"step": 0.25, "weight": 5}, "learner": {"learning_rate": 0.02}}
    config = tiny_config(
        method=Known,
        iterations=6,
        snapshot_every=6,
        control={"candidate": "played"},
        **settings,
        **agent,
    )
    run = rgsc_jax.train(config, tmp_path)
    entries = read_buffer(tmp_path / "buffers", 6)
    assert entries
    assert [x.priority for x in entries] == [0.25 * len(x.moves) for x in entries]
    assert run.metrics[-1]["loss_half"] < 0.15
    trained = rgsc_jax.load_agent(run)
    assert trained.evaluate([["b2", "a1"]]).heads["half"] == pytest.approx(0.5, abs=0.25)
    assert rgsc_jax.load_run(tmp_path).config.own == {"step": 0.25, "weight": 5.0}
    with pytest.raises(UsageError, match=r"own\.step is 0\.25 there and 0\.1 here"):
        rgsc_jax.train(dataclasses.replace(config, own={"step": 0.1, "weight": 5.0}), tmp_path)


def test_fine_tuning_carries_each_heads_features_by_its_name():
    old, new = (make_network(tiny_config(method=x)) for x in ("rgsc", Known))
    trained, fresh = (
        jax.tree.map(np.abs, random_weights(x, seed)) for seed, x in enumerate((old, new))
    )
    planes = np.random.default_rng(0).random((4, 3, 3, 4)) < 0.4
    before, after = (
        old.predict(trained, planes),
        new.predict(new.graft(fresh, old, trained), planes),
    )
    del after.heads["half"]
    jax.tree.map(functools.partial(np.testing.assert_allclose, rtol=1e-5), after, before)


def test_a_setting_is_read_from_a_flag_a_file_or_a_call(tmp_path, capsys):
    (tmp_path / "a.toml").write_text(f'game = "hex3"\nmethod = "{BLUNDERS}"\n[Own]\nMIX = 1\n')
    assert configure(file=tmp_path / "a.toml").own == {"mix": 1.0}
    assert configure(game="hex3", method=BLUNDERS).own.mix == 0.5
    flags = "plan", "--config", str(tmp_path / "a.toml"), "--preset", "smoke"
    assert main([*flags, "--own.mix", "0.25"]) == 0
    assert "mix=0.25" in capsys.readouterr().out
    for flag, message in {
        "--own.mixx=1": "Did you mean 'own.mix'?",
        "--own.mix=much": "own.mix must be a number, not 'much'",
        "--own.mix=nan": "own.mix must lie in",
    }.items():
        assert main([*flags, flag]) == 2
        assert message in capsys.readouterr().err
    with pytest.raises(UsageError, match="declare none"):
        tiny_config(own={"mix": 1})


def method_with(parent=Rgsc, **parts):
    return type("Mine", (parent,), parts)


def with_head(*head, **options):
    return method_with(heads=(*Rgsc.heads, Head(*head, **options)))


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (
            method_with(regret=lambda _, x: x.outcome.sum()),
            "Mine.regret must return array[9]. It returns array[].",
        ),
        (
            method_with(regret=lambda _, x: None),
            "Mine.regret must return array[9]. It returns None.",
        ),
        (method_with(regret=lambda _, x: x.value), "cannot call Mine.regret: AttributeError"),
        (with_head("a", lambda x: x.outcome[:, None]), "the target of the head 'a' must return"),
        (
            with_head("a", lambda x: x.outcome, loss=jnp.outer),
            "the loss of the head 'a' must return",
        ),
        (with_head("a", lambda x: x.outcome, "own.none"), "the weight of the head 'a' must be"),
        (with_head("value", lambda x: x.outcome), "cannot have a head named 'value'"),
        (with_head("regret", lambda x: x.outcome), "cannot have a head named 'regret'"),
        (with_head("stem", lambda x: x.outcome), "has a part named 'stem' already"),
        (method_with(heads=Head("a", abs)), "Mine.heads must be a tuple"),
        (method_with(heads=()), "chooses its candidates with the ranking head"),
        (method_with(take_game=lambda *_: None), "Mine.take_game must return RgscState("),
        (method_with(SearchControl, report=lambda _, x: (x, {"a": 1})), "Mine.report must give"),
        (
            method_with(
                SearchControl, choose_start=lambda _, x, key: (x, Opening.initial(3), None)
            ),
            "Mine.choose_start must return None, Opening(moves=array[9]",
        ),
    ],
    ids=lambda x: x[:30] if isinstance(x, str) else "",
)
def test_a_wrong_answer_is_named_before_anything_is_written(method, message, tmp_path):
    with pytest.raises(UsageError, match=re.escape(message)):
        rgsc_jax.train(tiny_config(method=method), tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "message"),
    [
        (method_with(regret=lambda _, x: x.outcome), "Mine.regret gave a number that is negative"),
        (with_head("a", lambda x: jnp.log(x.outcome)), "head 'a' gave a number that is not finite"),
    ],
)
def test_a_bad_number_is_named(method, message, tmp_path):
    with pytest.raises(RunError, match=message):
        rgsc_jax.train(tiny_config(method=method), tmp_path)
