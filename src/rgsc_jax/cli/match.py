"""Play a match between two players."""

import argparse
import dataclasses

from rgsc_jax.base import RunError
from rgsc_jax.base.files import check_writable
from rgsc_jax.cli import shared
from rgsc_jax.cli.shared import Parser
from rgsc_jax.play.players.names import MATCH_RULES, PLAYERS_HELP, parse_players
from rgsc_jax.play.scores import MatchResult, summarise
from rgsc_jax.store import Snapshot


def add_arguments(parser: Parser) -> None:
    parser.add_argument("players", nargs=2, metavar="PLAYER", help=PLAYERS_HELP)
    parser.add_argument("--game", help="needed when neither player is a run, or for another size")
    shared.add_match_flags(parser, *MATCH_RULES)
    shared.add_record_flags(parser, "DIR", "save each game there")
    shared.add_json_flag(parser)


def run(arguments: argparse.Namespace) -> int:
    settings = shared.match_settings(arguments)
    specs, name = parse_players(arguments.players, arguments.game)
    if folder := shared.record_path(arguments, name):
        check_writable(folder, "--pgn" if arguments.pgn else "--sgf")
    shared.share_the_accelerator()

    from rgsc_jax.games import make_game
    from rgsc_jax.play.named_players import open_players, play_recorded, result_of

    game, finished = make_game(name), []
    has_network = any(isinstance(x, Snapshot) for x in specs)
    simulations = settings.simulations_for(specs) if has_network else None
    stopped: BaseException | None = None
    with shared.termination_as_interrupt(), open_players(game, specs, settings) as players:
        try:
            games = play_recorded(game, players, settings, folder)
            for played in shared.with_progress(games, settings.games, "Playing"):
                finished.append(played.brief())
                if played.dispute:
                    ours = f"we count {result_of(game, played)} in game {len(finished)}"
                    shared.note(f"rgsc: note: {ours}, and {played.dispute}. It is in no score.")
        except (RunError, OSError, KeyboardInterrupt) as error:
            stopped = error
    for player in players:
        for text in player.notes:
            shared.note(f"rgsc: note: {text}")
    start = settings.start or settings.fen
    if start and len(finished) > 1 and len({x.moves for x in finished}) == 1:
        shared.note("rgsc: note: all games were the same. Add --temperature or --opening-plies.")

    if finished and arguments.json:
        context = {"game": name, "players": list(map(str, specs)), "simulations": simulations}
        cause = None if stopped is None else str(stopped) or "interrupted"
        shared.print_json(context | dataclasses.asdict(summarise(finished, cause)))
    elif finished:
        searched = "" if simulations is None else f", networks searching {simulations} simulations"
        searched += f", the first with contempt {settings.contempt}" if settings.contempt else ""
        searched += f", the first giving {settings.handicap} stones" if settings.handicap else ""
        searched += f", from {start}" if start else ""
        print(f"{specs[0]} against {specs[1]} at {name}{searched}")
        print(describe(summarise(finished)))
    if stopped:
        shared.note(f"rgsc: the match stopped after {len(finished)} of {settings.games} games.")
        raise stopped
    return 0


def describe(result: MatchResult) -> str:
    if result.elo_low is None:
        elo = f"at most {result.elo_high:+z.0f} (no point won)"
    elif result.elo_high is None:
        elo = f"at least {result.elo_low:+z.0f} (no point lost)"
    else:
        elo = f"{result.elo:+z.0f} ({result.elo_low:+z.0f} to {result.elo_high:+z.0f})"
    resigned = f", {result.resignations} by resignation" if result.resignations else ""
    disputed = f", besides {result.disputed} that an engine disputes" if result.disputed else ""
    return (
        f"  {result.wins} wins, {result.draws} draws, {result.losses} losses in {result.games} "
        f"games ({result.distinct_games} distinct{resigned}{disputed})\n"
        f"  score {result.score:.1%} (95% interval {result.score_low:.1%} to "
        f"{result.score_high:.1%}), Elo {elo}"
    )
