"""Measure a player's mean return in a one-player game."""

import argparse
import dataclasses
from typing import TYPE_CHECKING

from rgsc_jax.cli import shared
from rgsc_jax.cli.shared import Parser
from rgsc_jax.games import make_game
from rgsc_jax.play.players.names import parse_players
from rgsc_jax.play.scores import digits_for
from rgsc_jax.settings import RULES, Rule
from rgsc_jax.store import Snapshot

if TYPE_CHECKING:
    from rgsc_jax.play.duels import ReturnSummary


def add_arguments(parser: Parser) -> None:
    parser.add_argument("player", metavar="PLAYER", help="random, or a run: DIR or DIR@ITERATION")
    parser.add_argument("--game", help="needed when the player is not a run")
    parser.add_rule("--episodes", Rule(200, "each from the initial state (200)", 2, 1_000_000))
    limit = RULES["selfplay.time_limit"]
    text = f"plies after which an episode is cut short (the run's own, or {limit.default:,})"
    parser.add_rule("--time-limit", dataclasses.replace(limit, help=text), default=None)
    shared.add_match_flags(parser, "simulations", "temperature", "seed")
    shared.add_json_flag(parser)


def run(arguments: argparse.Namespace) -> int:
    settings, limit = shared.match_settings(arguments), RULES["selfplay.time_limit"].default
    (spec,), name = parse_players([arguments.player], arguments.game, solo=True)
    if isinstance(spec, Snapshot):
        limit = spec.run.config.selfplay.time_limit
    shared.share_the_accelerator()
    from rgsc_jax.play.named_players import mean_return

    limit = min(arguments.time_limit or limit, make_game(name).max_plies)
    summary = mean_return(name, spec, settings, arguments.episodes, limit)
    simulations = settings.simulations_for([spec]) if isinstance(spec, Snapshot) else None
    if arguments.json:
        context = {"game": name, "player": str(spec), "simulations": simulations}
        shared.print_json(context | {"time_limit": limit} | dataclasses.asdict(summary))
        return 0
    searched = "" if simulations is None else f", searching {simulations} simulations"
    print(f"{spec} at {name}{searched}, for at most {limit:,} plies\n{describe(summary)}")
    return 0


def describe(x: "ReturnSummary") -> str:
    form = f"z.{max(2, digits_for(max(abs(x.mean_return), x.margin)))}f"
    interval = "all were equal, so there is no interval"
    if x.return_low is not None:
        interval = f"95% interval {x.return_low:{form}} to {x.return_high:{form}}"
    return (
        f"  mean return {x.mean_return:{form}} ({interval}) in {x.episodes} episodes of "
        f"{x.mean_length:.0f} plies, {x.cut_short} cut short"
    )
