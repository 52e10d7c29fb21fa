"""One network for every size, and a run that learns on smaller boards first."""

import json
import shutil

import jax
import numpy as np
import pytest

import rgsc_jax
from rgsc_jax import Rgsc, SearchControl, UsageError, configure
from rgsc_jax.cli import main
from rgsc_jax.games import make_game
from rgsc_jax.play.engines.gtp_server import GtpServer
from rgsc_jax.play.engines.thinking import NetworkEngine
from rgsc_jax.play.players.analyst import Analyst
from rgsc_jax.run.effective_settings import settle
from rgsc_jax.run.minutes import TimeBudget
from rgsc_jax.settings import growth
from rgsc_jax.settings.request import Request
from rgsc_jax.store.directory import RunDirectory
from rgsc_jax.store.run import find_snapshot
from rgsc_jax.store.snapshots import load_weights
from rgsc_jax.tools.studies.sweep_file import describe_growth, read_sweep
from rgsc_jax.tools.web.app import make_app
from rgsc_jax.training.build import make_network
from rgsc_jax.training.trainer import rate_share
from tests.helpers import ROOT, assert_trees_equal, timeless, tiny_config
from tests.run.checks import full_state, stored_prbs

slow = pytest.mark.slow


def asked(**settings):
    return Request.of(configure(**{"game": "hex11", "method": "rgsc", "preset": "cpu"} | settings))


def growing(**settings):
    return tiny_config(**{"game": "hex4-noswap", "grow": [3], "iterations": 4} | settings)


@pytest.fixture(scope="module")
def grown(tmp_path_factory):
    return rgsc_jax.train(growing(), tmp_path_factory.mktemp("grown"))


@pytest.mark.parametrize(
    "sizes", ["go5 go13", "othello6 othello10", "hex3 hex11", "gomoku5 gomoku9"]
)
def test_the_recipes_network_has_the_same_weights_at_every_size(sizes):
    networks = [make_network(asked(game=game).config) for game in sizes.split()]
    small, large = (jax.tree.map(lambda x: x.shape, network.shapes) for network in networks)
    assert small == large
    assert not asked(game=sizes.split()[1], preset="paper").config.network.any_size


def test_the_boards_have_their_iterations_and_only_the_last_cools_down():
    config = asked(grow="5, 7", iterations=32).new_run(1).config
    assert config.grow == "5:10,7:10"
    games = [growth.at_iteration(config, x).game for x in (0, 1, 10, 11, 20, 21, 99)]
    assert games == ["hex5"] * 3 + ["hex7"] * 2 + ["hex11"] * 2
    assert [rate_share(config, x) for x in (10, 20, 21, 32)] == [1, 1, 1, 1 / 7]
    assert growth.work_left(config, 19) == pytest.approx(1 + 12 * 121 / 49)


def test_a_longer_run_adds_only_to_the_last_board_and_other_boards_conflict():
    stored = asked(iterations=40).new_run(1)
    for settings in ({}, {"grow": "5,7,9"}):
        resumed = asked(iterations=60, **settings).resumed(stored).config
        assert (resumed.grow, resumed.iterations) == ("5:10,7:10,9:10", 60)
    assert asked(iterations=3).resumed(stored).config == stored.config
    assert asked(iterations=60, grow="none").resumed(stored).config.grow == "none", "a conflict"
    short = asked(iterations=3).new_run(1)
    assert asked(iterations=60).resumed(short).config.grow == short.config.grow == "none"


def test_where_the_presets_grow():
    class Mine(SearchControl): ...

    class Ours(Rgsc): ...

    trunk = {"trunk": f"{ROOT}/examples/transformer.py:Transformer"}
    for settings in ({"preset": "fast"}, {"method": Ours}, {"method": "katago-fork"}):
        assert asked(**settings).config.grow == "5,7,9", settings
    for settings in (
        *({"preset": "paper"}, {"method": Mine}, {"agent": "muzero"}, {"network": trunk}),
        *({"init_from": "reference"}, {"game": "connect4"}, {"game": "hex7"}),
    ):
        assert asked(**settings).config.grow == "none", settings


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        *(({"grow": x}, "Give rising sizes") for x in ("7,5", "5,5", "5:2,7", "five", True, "5:0")),
        ({"grow": "5,11"}, "each must be below 11"),
        ({"grow": 2}, "hex needs a size from 3"),
        ({"game": "othello10", "grow": "5"}, "an even size"),
        ({"game": "connect4", "grow": "3"}, "connect4 cannot grow"),
        ({"agent": "muzero", "grow": "5"}, "MuZero cannot grow"),
        ({"grow": "5,7", "iterations": 2}, "Raise --iterations above 2"),
        ({"grow": "5", "network": {"any_size": False}}, "needs --network.any-size"),
    ],
)
def test_growth_that_cannot_be_is_refused(settings, message):
    with pytest.raises(UsageError, match=message):
        asked(**settings)


@pytest.mark.parametrize("resumed_after", [0, 100, 200, 290])
@pytest.mark.parametrize(("grow", "counts"), [("5,7", [120] * 3), ("5:22,7:40", [22, 40, 199])])
def test_minutes_are_shared_among_the_boards_by_their_cells(
    grow, counts, resumed_after, tmp_path, monkeypatch
):
    now, sizes = [0.0], []
    monkeypatch.setattr("time.monotonic", lambda: now[0])
    stored, budget = settle(asked(game="go9", grow=grow), RunDirectory(tmp_path), TimeBudget(31))
    config, final = stored.config, False
    while len(sizes) < config.iterations:
        size = int(growth.at_iteration(config, len(sizes) + 1).game[2:])
        if size not in sizes or len(sizes) == resumed_after:
            budget.start(len(sizes))
        sizes.append(size)
        now[0] += size**2 / 10
        if not final:
            config, final = budget.plan(config, len(sizes))
            assert rate_share(config, len(sizes)) == 1, "the length is fixed before the cooldown"
        if grow == "5,7" or size == 9:  # the time left is told rightly from the first iteration
            left = growth.work_left(config, len(sizes)) * size**2 / 10
            assert now[0] + left == pytest.approx(31 * 60, abs=10)
    assert sizes == np.repeat([5, 7, 9], counts).tolist()
    assert now[0] == pytest.approx(31 * 60, abs=5)


def test_every_sweep_of_ours_says_whether_it_grows(tmp_path):
    for file in (*ROOT.glob("experiments/sweeps/*.toml"), *ROOT.glob("examples/*.toml")):
        trials = read_sweep(file, {}).trials
        assert all("grow" in x.values for x in trials if x.values["preset"] in ("cpu", "fast")), (
            file
        )
    (tmp_path / "a.toml").write_text(
        'base = {game = "go9", method = "rgsc", preset = "cpu"}\n'
        'variants = {a = {}, b.grow = "none"}'
    )
    assert (
        describe_growth(read_sweep(tmp_path / "a.toml", {})) == "Runs that grow: go9 from 5,7 in a."
    )


@slow
def test_all_that_a_growing_run_stores_says_its_size(grown):
    assert [row["board_size"] for row in grown.metrics] == [3, 3, 4, 4]
    games = [row["games"] for row in grown.metrics]
    assert games == sorted(set(games))
    for iteration, size in ((2, 3), (3, 4)):
        entries = json.loads((grown.path / f"buffers/{iteration}.json").read_text())
        assert {entry["board_size"] for entry in entries} == {size}
        assert (grown.path / f"snapshots/{iteration}/game.txt").read_text() == f"hex{size}-noswap\n"
    before, after = (load_weights(find_snapshot(grown, x)).params["stem"] for x in (2, 3))
    assert 0 < np.abs(before["conv"]["kernel"] - after["conv"]["kernel"]).max() < 0.03


@slow
def test_it_resumes_exactly_after_every_iteration(grown, tmp_path):
    for _ in range(4):
        for _ in rgsc_jax.iterate(growing(), tmp_path):
            break
    run = rgsc_jax.load_run(tmp_path)
    assert (timeless(run.metrics), stored_prbs(run)) == (
        timeless(grown.metrics),
        stored_prbs(grown),
    )
    assert_trees_equal(full_state(run), full_state(grown))
    shutil.rmtree(tmp_path / "checkpoints/4")
    shutil.rmtree(tmp_path / "snapshots/4")
    assert_trees_equal(full_state(rgsc_jax.train(growing(), tmp_path)), full_state(grown))


@slow
def test_the_network_plays_trains_on_and_is_served_at_another_size(grown, tiny_run, tmp_path):
    assert rgsc_jax.match(grown, tiny_run, game="hex3-noswap", games=4).games == 4
    with pytest.raises(UsageError, match="fits only that size"):
        rgsc_jax.match(grown, tiny_run, game="hex4-noswap")
    with pytest.raises(UsageError, match="another game"):
        rgsc_jax.load_agent(grown, "hex5")
    assert rgsc_jax.load_agent(grown, "hex5-noswap").evaluate([["e5"]]).policy.shape == (1, 25)

    plan = {"head_updates": 0, "buffer_games": 0}
    smaller = growing(game="hex3-noswap", grow="none", init_from=grown, iterations=1, finetune=plan)
    tuned = rgsc_jax.train(smaller, tmp_path)
    assert_trees_equal(load_weights(find_snapshot(tuned, 0)), load_weights(find_snapshot(grown)))

    page = make_app(grown, "hex5-noswap").test_client()
    assert page.get("/api/run").json["board"]["rows"] == 5
    gallery = page.get("/api/buffer?iteration=1").json
    entry = gallery["entries"][0]
    assert (gallery["board"]["rows"], len(entry["stones"])) == (3, 9)
    moves = page.post("/api/analysis?snapshot=4", json=entry | {"simulations": 0}).json["moves"]
    assert len(moves) == 9 - len(entry["moves"])
    assert main(["export", str(grown.path), "--game", "hex5-noswap", "--out", f"{tmp_path}/x"]) == 0
    assert json.loads((tmp_path / "x.json").read_text())["input"]["shape"][1:3] == [5, 5]


@slow
def test_it_answers_gtps_boardsize(grown):
    def engine_for(game):
        return NetworkEngine(Analyst.of(game, find_snapshot(grown)), 0, 0.0, 0)

    game = make_game("hex4-noswap")
    server = GtpServer(game, engine_for(game), print, engine_for)
    commands = (
        "play b e5",
        "boardsize 5 5",
        "play b e5",
        "genmove w",
        "boardsize 20",
        "boardsize 4 5",
    )
    assert "".join(reply[0] for reply in server.serve(commands)) == "?===??"
