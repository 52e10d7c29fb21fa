"""Many recorded games, read for training. Those that cannot be used are counted by cause."""

import collections
import contextlib
import functools
import itertools
import re
import string
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

from rgsc_jax.base import UsageError
from rgsc_jax.base.files import read_bytes
from rgsc_jax.games.game import BLACK, Game
from rgsc_jax.games.openings import Opening
from rgsc_jax.games.records.reader import check_has_records, replay, texts_in, transcript_of
from rgsc_jax.games.records.record import read_result
from rgsc_jax.games.records.referee import reach
from rgsc_jax.games.records.transcript import Transcript, Unusable, cell_named

MAX_MEGABYTES = 256
_SUFFIXES = {"sgf": (".sgf", ".sgfs", ".hsgf"), "pgn": (".pgn",)}
_BATCH = 512


class Collection(NamedTuple):
    lines: Opening  # [G] legal moves from the initial position, which stop where the game ends
    black_rewards: np.ndarray  # [G]
    skipped: dict[str, int]


def read_collection(
    path: Path, game: Game, progress: Callable[[int], None], needs_results: bool = True
) -> Collection:
    """From a file, or from those in a folder and below it. `progress` gets the games so far."""
    mend = "Leave out --records." if needs_results else "Give a set of `rgsc probe`."
    check_has_records(game, mend)
    skipped: collections.Counter[str] = collections.Counter()
    parts, games = [], _games(path, game, skipped)
    while batch := list(itertools.islice(games, _BATCH)):
        lines, stated = zip(*batch, strict=True)
        found = reach(game, lines)
        illegal = ~found.legal
        rewards = np.where(np.isnan(stated), found.black_reward, stated).astype(np.float32)
        unknown = ~illegal & np.isnan(rewards) & needs_results
        skipped["an illegal move"] += int(illegal.sum())
        skipped["no result on the board"] += int(unknown.sum())
        kept = ~illegal & ~unknown
        parts.append((found.starts.moves[kept], found.plies[kept], rewards[kept]))
        progress(sum(len(part[1]) for part in parts))
    causes = dict((+skipped).most_common())
    if not any(len(part[1]) for part in parts):
        none = f"It holds no .{game.notation.records} file"
        why = f"Skipped: {describe_skipped(causes)}" if causes else none
        raise UsageError(f"{path} has no game of {game.name} to learn from. {why}.")
    *line, outcomes = jax.tree.map(lambda *x: np.concatenate(x), *parts)
    return Collection(Opening(*line), outcomes, causes)


def describe_skipped(causes: dict[str, int]) -> str:
    return ", ".join(f"{count:,} ({cause})" for cause, count in causes.items())


def _games(
    path: Path, game: Game, skipped: collections.Counter[str]
) -> Iterator[tuple[list[int], float]]:
    """The moves, not yet checked, and Black's reward or NaN."""
    for text in _texts(path, game, skipped):
        try:
            transcript = transcript_of(text, game)
            if transcript.set_up.stones or transcript.set_up.fen:
                raise Unusable("a set-up position", "")
            if not transcript.moves:
                raise Unusable("no moves", "")
            line, exchanged = _line(transcript, game)
            yield line[: game.max_plies], _reward(transcript, game) * (-1) ** exchanged
        except Unusable as error:
            skipped[error.kind] += 1


def record_files(path: Path, game: Game) -> list[Path]:
    """A file, or those in a folder and below it. A set's held-out part is read only by its name."""
    suffixes = _SUFFIXES[game.notation.records]
    found = (x for x in path.rglob("*") if x.suffix.lower() in suffixes and not x.is_dir())
    return sorted(x for x in found if x.stem.lower() != "held-out") if path.is_dir() else [path]


def _texts(path: Path, game: Game, skipped: collections.Counter[str]) -> Iterator[str]:
    for file in record_files(path, game):
        try:
            texts = texts_in(read_bytes(file, MAX_MEGABYTES), str(file), game)
            yield from itertools.chain([next(texts, "")], texts)
        except UsageError:
            if file == path:
                raise
            skipped["a file that cannot be read"] += 1


def _line(transcript: Transcript, game: Game) -> tuple[list[int], bool]:
    """Also whether the colours are exchanged in it. Most records need no referee, who is slow.

    Where a pass is a choice, none is made up: the line ends before a colour moves twice.
    """
    if game.notation.records == "pgn":  # whose reader has checked each move
        return [game.action_named(x, None, colour) or 0 for colour, x in transcript.moves], False
    if game.free_play:
        colours = enumerate(colour for colour, _ in transcript.moves)
        twice = next((ply for ply, colour in colours if colour != (BLACK + ply) % 2), None)
        transcript = transcript._replace(moves=transcript.moves[:twice])
    if game.notation.hexagonal:  # some sites allow a pass, which our rules do not
        placed = itertools.takewhile(lambda x: x[1].lower() not in ("", "pass"), transcript.moves)
        transcript = transcript._replace(moves=list(placed))
    with contextlib.suppress(KeyError):
        actions, line = _plain_moves(game), list[int]()
        for colour, value in transcript.moves:
            if colour != (BLACK + len(line)) % 2:
                line.append(actions["pass"])
            line.append(actions[value.lower()])
            if game.free_play and line[-3:-1] == [game.cells] * 2:
                del line[-3:-1]  # play goes on as if the two passes had not been made
        return line, False
    *_, last = replay(transcript._replace(last_turn=None, rules=""), game.without_move_limit())
    return last.line, last.view.exchanged


@functools.cache
def _plain_moves(game: Game) -> dict[str, int]:
    if not game.cell_actions or game.extra_turns:
        return {}
    pairs = map("".join, itertools.product(string.ascii_lowercase, repeat=2))
    cells = {pair: cell for pair in pairs if (cell := cell_named(game, pair)) is not None}
    passes = dict.fromkeys(("", "tt"), game.cells) if game.extra_action == "pass" else {}
    swaps = {"swap-pieces": game.cells} if game.extra_action == "swap" else {}
    return cells | passes | swaps | {name: action for action, name in enumerate(game.action_names)}


def _reward(transcript: Transcript, game: Game) -> float:
    """A win by points is counted again with our komi, unless its margin belies the record's own."""
    if re.search(r"(?i)\+\s*[tf]", transcript.result):  # time or forfeit says nothing of the board
        return np.nan
    reward, lead = read_result(transcript.result) or (np.nan, None)
    komi = transcript.set_up.komi
    if lead is None or komi is None or game.komi is None or (lead + komi) % 1:
        return reward
    return np.sign(lead + komi - game.komi)
