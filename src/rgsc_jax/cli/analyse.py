"""Show a network's best moves in a position, or the moves where a recorded game turned."""

import argparse
from typing import TYPE_CHECKING, Any

from rgsc_jax.base import UsageError
from rgsc_jax.cli import shared
from rgsc_jax.cli.shared import Parser
from rgsc_jax.play.players.names import NETWORK_HELP, parse_network
from rgsc_jax.settings import MAX_SIMULATIONS, Rule

if TYPE_CHECKING:
    from rgsc_jax.play.players.analyst import Review

_SIMULATIONS = Rule(64, "for each position; 0 is the raw network (64)", 0, MAX_SIMULATIONS)
_MOVES_SHOWN = 8


def add_arguments(parser: Parser) -> None:
    parser.add_argument("player", metavar="PLAYER", help=NETWORK_HELP)
    parser.add_argument("--game", help="needed for reference, or for another size")
    parser.add_argument("--moves", metavar='"e5 c4"', default="", help="from the start or --fen")
    shared.add_match_flags(parser, "fen", "seed")
    shared.add_record_flags(parser, "FILE", "a recorded game")
    parser.add_rule("--number", Rule(1, "which game of that file (1)", 1, 10**9))
    parser.add_rule("--simulations", _SIMULATIONS)
    shared.add_json_flag(parser)


def run(arguments: argparse.Namespace) -> int:
    snapshot, name = parse_network(arguments.player, arguments.game)
    path, settings = shared.record_path(arguments, name), shared.match_settings(arguments)
    if path and (arguments.moves or settings.fen):
        raise UsageError(f"give {'--fen' if settings.fen else '--moves'} or a record, not both.")
    shared.share_the_accelerator()

    from rgsc_jax.games import make_game
    from rgsc_jax.games.records.reader import RecordedGame, read_record
    from rgsc_jax.games.records.record import Record, View, play_lists
    from rgsc_jax.games.records.referee import SetUp

    game = make_game(name).without_move_limit()
    if path:
        sgf = read_record(path, game, number=arguments.number)
    else:
        set_up = SetUp(fen=settings.fen, seed=settings.seed)
        names = arguments.moves.replace(",", " ").split()
        record = Record(play_lists(game, [names], set_up=set_up), View(game))
        if record.ended:
            raise UsageError("the game is over in this position, so there is no move to find.")
        sgf = RecordedGame([record], [""], ("", ""), 1)

    from rgsc_jax.play.players.analyst import Analyst, Review, remarks

    analyst = Analyst.of(game, snapshot)
    for text in remarks(analyst, sgf):
        shared.note(f"rgsc: note: {text}")
    review = Review.of(analyst, sgf, arguments.simulations)
    found = {"game": name, "player": str(snapshot), "simulations": arguments.simulations}
    found["value_scale"] = game.value_scale(snapshot.run.config.learner.margin_share)
    found |= _last_position(review) | (_course(review) if path else {})
    if arguments.json:
        shared.print_json(found)
        return 0
    print(found["position"], end="\n\n")
    _print_position(found)
    print(found["value_scale"])
    if path:
        _print_turns(found["turning_points"])
    return 0


def _last_position(review: "Review") -> dict[str, Any]:
    referee, found = review.records[-1].referee, review.analysis
    game, going = referee.game, not referee.ended[0]
    order = found.candidates(-1) if going else []
    moves = [{"move": referee.name(action), **found.facts(-1, action)} for action in order]
    heads = {name: found.heads.get(name) for name in ("regret", "ranking")}
    return {
        "position": referee.describe(),
        "to_move": "The player" if game.solo else game.notation.colours[referee.colour],
        "move": moves[0]["move"] if moves else None,
        "value": review.value(-1, referee.colour),
        **{name: float(x[-1]) if going and x is not None else None for name, x in heads.items()},
        "moves": moves,
    }


def _course(review: "Review") -> dict[str, Any]:
    game = review.records[0].referee.game
    names = "number", "colour", "move", "best", "value_before", "value_after"
    named = (x._replace(colour=game.notation.colours[x.colour]) for x in review.turns())  # type: ignore[arg-type]
    turns = [dict(zip(names, x, strict=False)) for x in named]
    values = [review.value(index) for index in range(len(review.records))]
    return {"turning_points": turns, "black_values": values}


def _print_position(found: dict[str, Any]) -> None:
    if found["move"] is None:
        print(f"The game is over. Its result for {found['to_move']} is {found['value']:+zg}.")
        return
    print(
        f"{found['to_move']} to move. After {found['simulations']} simulations the best move is "
        f"{found['move']}, with a value of {found['value']:+z.2f}."
    )
    if found["regret"] is not None and found["ranking"] is not None:
        print(f"Predicted regret {found['regret']:.2f}, ranking score {found['ranking']:+z.2f}.")
    rows = [
        (x["move"], x["visits"], f"{x['value']:+z.2f}" if x["visits"] else "", f"{x['prior']:.1%}")
        for x in found["moves"][:_MOVES_SHOWN]
    ]
    shared.print_table([("move", "visits", "value", "prior"), *rows])


def _print_turns(turns: list[dict[str, Any]]) -> None:
    if not turns:
        print("\nThe game turned at no move: none lost its player much value.")
        return
    print("\nWhere the game turned, with the value for the player who moved:")
    rows = [("move", "by", "played", "better", "before", "after")]
    for number, colour, move, best, before, after in (x.values() for x in turns):
        better = "none seen" if best == move else best
        rows.append((number, colour, move, better, f"{before:+z.2f}", f"{after:+z.2f}"))
    shared.print_table(rows)
