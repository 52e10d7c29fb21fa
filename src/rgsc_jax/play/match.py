"""A match: pairs of games from shared openings with the colours exchanged, or games at odds."""

import functools
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rgsc_jax.base import UsageError
from rgsc_jax.base.pytrees import take
from rgsc_jax.games.game import BLACK, Game, State
from rgsc_jax.games.records import USUAL, Referee, SetUp
from rgsc_jax.games.records.collection import record_files
from rgsc_jax.games.records.reader import read_games
from rgsc_jax.games.records.record import read_result
from rgsc_jax.play.players.player import RESIGN, Player, random_action
from rgsc_jax.play.scores import Played

_MOST_OPENINGS = 2048  # that are made at once


class Origin(NamedTuple):
    set_up: SetUp = USUAL
    line: tuple[int, ...] = ()


class Origins(NamedTuple):
    """They are taken in turn."""

    places: tuple[Origin, ...] = (Origin(),)
    at_odds: bool = False  # if so the first player moves first, and colours are not exchanged


def handicap_start(game: Game, stones: int) -> Origins:
    return Origins((Origin(SetUp.handicap(game, game.handicap_cells(stones))),), at_odds=True)


def recorded_starts(game: Game, path: Path, games: int) -> Origins:
    """The ends of the records in a file or folder, with their komi. One record alone is odds."""
    records = ((x, y.records[-1]) for x in record_files(path, game) for y in read_games(x, game))
    places = []
    for file, last in itertools.islice(records, max(2, games // 2)):
        if last.ended:
            raise UsageError(f"a game in {file} is over, so no match can start from it.")
        places.append(Origin(last.referee.set_up, tuple(last.line)))
    if not places:
        raise UsageError(f"{path} holds no .{game.notation.records} file.")
    at_odds = len(places) == 1 and not path.is_dir()
    if games % 2 and not at_odds:
        raise UsageError(f"each opening is played from both sides. Use --games {games + 1}.")
    return Origins(tuple(places), at_odds)


def random_openings(
    origin: Referee, count: int, plies: int | None, rng: np.random.Generator, longest: bool = False
) -> np.ndarray:
    """[count, plies] random moves from `origin` to distinct unfinished positions, or repeats.

    By default they are as short as gives `count` positions, since random moves unbalance a game.
    Those of a very long match, which are made in parts, are the `longest`.
    """
    game = origin.game
    size, unit = (game.cells, "cells") if game.cells > 1 else (game.max_plies, "longest game")
    if plies == 0:
        return np.zeros((count, 0), int)
    if plies is not None and plies > size // 2:
        raise UsageError(f"--opening-plies is at most {size // 2}, half of {game.name}'s {unit}.")
    most = plies or min(8, max(1, size // 4))
    keys = rng.integers(2**32, size=(4 * count + 64, most, 2), dtype=np.uint32)
    moves, positions, spoilt = jax.device_get(_random_lines(game, origin.states, keys))
    openings = moves[:count, :0]
    for length in range(plies or 1, most + 1):
        usable = np.flatnonzero(~spoilt[:, :length].any(axis=1))
        if not len(usable):
            if plies:
                raise UsageError(f"no random opening lasted {plies} plies. Lower --opening-plies.")
            break
        _, firsts = np.unique(positions[usable, length - 1], axis=0, return_index=True)
        openings = moves[np.resize(usable[np.sort(firsts)], count), :length]
        if len(firsts) >= count and not longest:
            break
    return openings


@functools.partial(jax.jit, static_argnums=0)
@functools.partial(jax.vmap, in_axes=(None, None, 0))
def _random_lines(game: Game, origin: State, keys: Array) -> tuple[Array, Array, Array]:
    # A pass or a swap is left to the players.
    placements = jnp.arange(game.num_actions) < game.num_actions - bool(game.extra_action)

    def play(state: State, key: Array) -> tuple[State, tuple[Array, Array, Array]]:
        action = random_action(key, state.legal_action_mask & placements)
        state = game.step(state, action)  # with no placement it is illegal, and ends the line
        return state, (action, game.position_key(state), state.terminated)

    return jax.lax.scan(play, take(origin, 0), keys)[1]


def play_match(
    game: Game,
    first: Player,
    second: Player,
    games: int,
    seed: int,
    opening_plies: int | None = None,
    origins: Origins = Origins(),  # noqa: B008 - it is immutable
) -> Iterator[Played]:
    """Yields each game as soon as it can, partners next to each other."""
    if game.has_chance and opening_plies:
        raise UsageError(f"chance varies the games of {game.name}. Leave out --opening-plies.")
    rng, batch = np.random.default_rng(seed), min(first.batch_limit, second.batch_limit)

    def play(some: list[_Opening], as_black: bool) -> list[Played]:
        keys = np.array([x.key for x in some], np.uint32) if game.has_chance else None
        referee = Referee.after(game, [x.line for x in some], some[0].set_up, keys)
        as_black = referee.colour == BLACK if origins.at_odds else as_black
        players = (first, second) if as_black else (second, first)
        return _results(*_settled(referee, players, rng), some, as_black)

    count = games if origins.at_odds else games // 2
    openings = _openings(game, origins, count, opening_plies, rng)
    for _, alike in itertools.groupby(openings, lambda x: x.set_up):
        while some := list(itertools.islice(alike, batch)):
            as_black = play(some, True)
            if origins.at_odds:
                yield from as_black
                continue
            yield as_black[0]  # an outside engine may not survive its next game
            as_white = play(some, False)
            yield as_white[0]
            for pair in zip(as_black[1:], as_white[1:], strict=True):
                yield from pair


class _Opening(NamedTuple):
    set_up: SetUp = USUAL
    line: tuple[int, ...] = ()
    random_plies: int = 0  # the last of that line
    key: tuple[int, ...] = ()  # with chance, a pair shares this in place of an opening


def _openings(
    game: Game, origins: Origins, count: int, plies: int | None, rng: np.random.Generator
) -> Iterator[_Opening]:
    for index, (set_up, line) in enumerate(origins.places[:count]):
        own = len(range(index, count, len(origins.places)))
        for size in (min(_MOST_OPENINGS, own - x) for x in range(0, own, _MOST_OPENINGS)):
            if game.has_chance:
                keys = rng.integers(2**32, size=(size, 2), dtype=np.uint32)
                yield from (_Opening(key=tuple(x)) for x in keys.tolist())
                continue
            origin = Referee.after(game, [line], set_up)
            for moves in random_openings(origin, size, plies, rng, longest=size < own).tolist():
                yield _Opening(set_up, (*line, *moves), len(moves))


def _settled(
    referee: Referee, players: tuple[Player, Player], rng: np.random.Generator
) -> tuple[Referee, np.ndarray, str | None]:
    """The games played out, [B] which were resigned, and any dispute that is left.

    Only an engine counts for itself, and it plays one game at a time. In Go it may have passed
    over dead stones, which we count as alive. So play goes on, and it is asked to capture them.
    """
    resigned, game = _play_out(referee, players, rng), referee.game
    claims = {} if resigned.any() else _claims(referee, players)
    passed = game.free_play and referee.lines[0][-2:] == [game.cells] * 2
    if claims and passed and all([players[x].begin_cleanup() for x in claims]):  # noqa: C419 - each
        referee = Referee.after(game, [referee.lines[0][:-2]], referee.set_up)
        resigned = _play_out(referee, players, rng)
        claims = {} if resigned.any() else _claims(referee, players)
        # From here every stone is alive, so an engine that now concedes too much is not believed.
        ours = referee.black_rewards[0]
        claims = {k: x for k, x in claims.items() if (x[0] - ours) * (-1) ** k > 0}
    for player in players:
        player.game_ended()
    return referee, resigned, next((text for _, text in claims.values()), None)


def _play_out(
    referee: Referee, players: tuple[Player, Player], rng: np.random.Generator
) -> np.ndarray:
    resigned, colour = np.zeros_like(referee.ended), referee.colour
    while not referee.ended.all():
        due = (referee.colours == colour) & ~referee.ended  # an extra turn puts a game out of step
        if due.any():
            actions = players[colour].move(referee, rng)
            resigns = (actions == RESIGN) & due
            referee.black_rewards[resigns] = -1 if colour == BLACK else 1
            referee.ended |= resigns
            resigned |= resigns
            referee.play(actions, waiting=~due)
        colour = 1 - colour
    return resigned


def _claims(referee: Referee, players: tuple[Player, Player]) -> dict[int, tuple[int, str]]:
    """By colour, Black's reward and the words of each count that differs from ours."""
    texts = [player.own_count(referee) or "" for player in players]
    return {
        colour: (result[0], f"{players[colour].name} counts {text}")
        for colour, text in enumerate(texts)
        if (result := read_result(text)) and result[0] != referee.black_rewards[0]
    }


def _results(
    referee: Referee,
    resigned: np.ndarray,
    dispute: str | None,
    openings: list[_Opening],
    as_black: bool,
) -> list[Played]:
    return [
        Played(
            moves=tuple(referee.lines[index]),
            opening_plies=opening.random_plies,
            first_is_black=as_black,
            black_reward=float(referee.black_rewards[index]),
            stones=tuple(referee.stones[index].ravel().tolist()),
            resigned=bool(resigned[index]),
            movers=tuple(referee.movers[index]),
            names=tuple(referee.names[index]),
            set_up=referee.set_up,
            dispute=dispute,
            chance=opening.key,
        )
        for index, opening in enumerate(openings)
    ]
