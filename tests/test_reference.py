"""The networks that ship with the package."""

import pytest

import rgsc_jax
from rgsc_jax import UsageError
from rgsc_jax.play.players.names import parse_players
from rgsc_jax.run.effective_settings import new_run, settings_warnings
from rgsc_jax.settings.request import Request
from rgsc_jax.settings.snapshot_names import SHIPPED
from tests.run.checks import assert_exports_agree
from tests.tools.web.runs import untrained_run

pytestmark = pytest.mark.slow

GAMES = ("go9", "hex11", "othello10")


def test_they_are_small():
    assert tuple(sorted(path.name for path in SHIPPED.iterdir())) == GAMES
    for game in GAMES:
        assert sum(x.stat().st_size for x in (SHIPPED / game).rglob("*") if x.is_file()) < 10e6


@pytest.mark.parametrize("game", GAMES)
def test_each_beats_random_play_with_no_search(game):
    assert rgsc_jax.match("reference", "random", game=game, games=20, simulations=0).score >= 0.9


@pytest.mark.parametrize(
    ("game", "moves"),
    [("go9", "a2 a1 e5 c1 d1 pass"), ("hex11", "f6 swap f5 b2 e7"), ("othello10", "e4 d4")],
)
def test_each_is_exported_with_its_features(game, moves, tmp_path):
    agent, line = rgsc_jax.load_agent("reference", game), moves.split()
    assert_exports_agree(agent, ["reference", "--game", game], [line, [], line[:1]], tmp_path)


def test_othellos_tactics_are_exported_too(tmp_path):
    run = untrained_run(tmp_path, "othello8", network={"features": True, "tactics": True})
    line = ["e6", "f4", "e3", "f6", "g5", "d6", "e7", "f5"]
    assert_exports_agree(rgsc_jax.load_agent(run), [tmp_path], [line, [], line[:3]], tmp_path)


def test_fine_tuning_takes_its_network_at_any_komi():
    config = rgsc_jax.configure(
        game="go9-komi7", method="rgsc", preset="paper", init_from="Reference"
    )
    settled = new_run(Request.of(config), 1).config
    assert (settled.init_from, settled.network.channels) == ("reference", 32)


def test_fine_tuning_does_not_warn_that_it_has_its_sources_network():
    config = rgsc_jax.configure(game="othello6", method="rgsc", preset="cpu", init_from="reference")
    settled = new_run(Request.of(config), 1).config
    assert settled.network.channels != config.network.channels
    assert not list(settings_warnings(Request.of(config), settled, planned=False))


def test_it_needs_a_game_that_has_one_and_yields_to_a_run_of_that_name(
    tiny_run, tmp_path, monkeypatch
):
    with pytest.raises(UsageError, match="Add --game with one of go9, hex11, oth"):
        rgsc_jax.load_agent("reference")
    with pytest.raises(UsageError, match="no reference network for hex3-noswap"):
        parse_players(["reference", tiny_run])
    (tmp_path / "reference").symlink_to(tiny_run.path)
    monkeypatch.chdir(tmp_path)
    assert parse_players(["reference"])[1] == "hex3-noswap"
