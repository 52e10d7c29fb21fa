"""Show a network's best moves in a position, or the moves where a recorded game turned."""

import argparse
from typing import TYPE_CHECKING, Any

from rgsc_jax.base.errors import UsageError
from rgsc_jax.cli import shared
from rgsc_jax.cli.parsing import Parser
from rgsc_jax.play.players.names import (
    NETWORK_HELP,
    check_moves_fix_positions,
    common_game,
    parse_network,
)
from rgsc_jax.settings.rule import Rule
from rgsc_jax.settings.schema import MAX_SIMULATIONS

if TYPE_CHECKING:
    from rgsc_jax.play.players.review import Review

_SIMULATIONS = Rule(64, "for each position; 0 is the raw network (64)", 0, MAX_SIMULATIONS)
_MOVES_SHOWN = 8


def add_arguments(parser: Parser) -> None:
    parser.add_argument("player", metavar="PLAYER", help=NETWORK_HELP)
    parser.add_argument("--game", help="needed for reference, or for another size")
    parser.add_argument("--moves", metavar='"e5 c4"', default="", help="from the initial position")
    parser.add_path("--sgf", "FILE", "a recorded game")
    parser.add_rule("--number", Rule(1, "which game of that file (1)", 1, 10**9))
    parser.add_rule("--simulations", _SIMULATIONS)
    shared.add_json_flag(parser)


def run(arguments: argparse.Namespace) -> int:
    if arguments.moves and arguments.sgf:
        raise UsageError("give --moves or --sgf, not both.")
    snapshot, name = parse_network(arguments.player, arguments.game)
    check_moves_fix_positions(common_game([snapshot], name))
    shared.share_the_accelerator()

    from rgsc_jax.games import make_game
    from rgsc_jax.games.records.diagram import diagram
    from rgsc_jax.games.records.move_lists import play_lists
    from rgsc_jax.games.records.record import Record, View
    from rgsc_jax.games.records.sgf_reader import SgfGame, read_sgf

    game = make_game(name).without_move_limit()
    if arguments.sgf:
        sgf = read_sgf(arguments.sgf, game, number=arguments.number)
    else:
        record = Record(play_lists(game, [arguments.moves.replace(",", " ").split()]), View(game))
        if record.ended:
            raise UsageError("the game is over after these moves, so there is no move to find.")
        sgf = SgfGame([record], [""], ("", ""), 1)

    from rgsc_jax.play.players.analyst import Analyst
    from rgsc_jax.play.players.review import Review, remarks

    analyst = Analyst.of(game, snapshot)
    for text in remarks(analyst, sgf):
        shared.note(f"rgsc: note: {text}")
    review = Review.of(analyst, sgf, arguments.simulations)
    found = {"game": name, "player": str(snapshot), "simulations": arguments.simulations}
    found["value_scale"] = game.value_scale(snapshot.run.config.learner.margin_share)
    found |= _last_position(review) | (_course(review) if arguments.sgf else {})
    if arguments.json:
        shared.print_json(found)
        return 0
    if game.moves_are_points:
        print(diagram(game, sgf.records[-1].referee.stones[0]), end="\n\n")
    _print_position(found)
    print(found["value_scale"])
    if arguments.sgf:
        _print_turns(found["turning_points"])
    return 0


def _last_position(review: "Review") -> dict[str, Any]:
    referee, found = review.records[-1].referee, review.analysis
    names, going = referee.game.action_names, not referee.ended[0]
    order = found.candidates(-1) if going else []
    moves = [{"move": names[action], **found.facts(-1, action)} for action in order]
    heads = {name: found.heads.get(name) for name in ("regret", "ranking")}
    return {
        "to_move": referee.game.notation.colours[referee.colour],
        "move": moves[0]["move"] if moves else None,
        "value": review.value(-1, referee.colour),
        **{name: float(x[-1]) if going and x is not None else None for name, x in heads.items()},
        "moves": moves,
    }


def _course(review: "Review") -> dict[str, Any]:
    game = review.records[0].referee.game
    turns = [
        {
            "number": turn.number,
            "colour": game.notation.colours[turn.colour],
            "move": game.action_names[turn.played],
            "best": game.action_names[turn.best],
            "value_before": turn.before,
            "value_after": turn.after,
        }
        for turn in review.turns()
    ]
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
