"""A network against the exact answers."""

import collections
import dataclasses
import functools
import importlib.util
import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from rgsc_jax.base import UsageError
from rgsc_jax.base.files import read_text
from rgsc_jax.base.pytrees import take
from rgsc_jax.games import make_game
from rgsc_jax.games.game import Game
from rgsc_jax.games.records import Referee, reach
from rgsc_jax.networks.network import Weights
from rgsc_jax.play.examiner import Examiner, mean_with_interval
from rgsc_jax.play.match import play_match, random_openings
from rgsc_jax.play.players.network import NetworkPlayer, NetworkPolicy
from rgsc_jax.play.players.player import DevicePlayer, random_policy
from rgsc_jax.settings import Config
from rgsc_jax.store import Snapshot
from rgsc_jax.store.position_set import Position
from rgsc_jax.store.restore import load_checkpoint
from rgsc_jax.store.snapshots import load_weights
from rgsc_jax.training.build import make_method
from rgsc_jax.training.trainer import TrainState

Report = dict[str, Any]
Line = tuple[int, ...]
Lines = tuple[list[Line], Sequence[object]]  # and their clusters, within which they are alike
MAX_POSITIONS = 100_000


_WINNING_FIRST_MOVES = {
    "hex3-noswap": "..x xxx x..",
    "hex4-noswap": "...x ..x. .x.. x...",
    "hex5-noswap": "....x .xxxx .xxx. xxxx. x....",
    "hex6-noswap": ".....x .xxxxx xxxxxx xxxxxx xxxxx. x.....",
    "hex7-noswap": "......x ..x.xxx .xxxxx. xxxxxxx .xxxxx. xxx.x.. x......",
    "hex8-noswap": ".......x ......xx .xxxxxx. .xxxxxxx xxxxxxx. .xxxxxx. xx...... x.......",
}
"""Row by row, as solved by Enderton (6×6), Hayward et al. (7×7) and Henderson et al. (8×8)."""
_DEPTHS, _AT_EACH_DEPTH = (4, 8, 14, 20), 128


def _solved(line: Any, scores: dict[int, int]) -> Position:
    """With a solver as its judge."""
    judged = {move: float(np.sign(score)) for move, score in scores.items()}
    return Position(line, (0, 0), (), 0, "solver", True, min(judged), 0.0, judged)


@functools.cache
def exact_examiner(game: Game) -> Examiner | None:
    """On positions that are known to be won or lost, if the game has any. For measuring alone."""
    if marks := _WINNING_FIRST_MOVES.get(game.name, "").replace(" ", ""):
        # Only their values are known, so one reply stands for the best.
        known = [([i], {i - 1 if i else 1: -1 if x == "x" else 1}) for i, x in enumerate(marks)]
    elif game.name == "connect4" and importlib.util.find_spec("bitbully"):
        solve, rng, start = game.solver(), np.random.default_rng(0), Referee(game, 1)
        lines = (random_openings(start, _AT_EACH_DEPTH, x, rng).tolist() for x in _DEPTHS)
        known = [(x, solve(x)) for some in lines for x in some]
    else:
        return None
    return Examiner(game, [_solved(*x) for x in known if max(x[1].values())])


def exact_measures(snapshot: Snapshot) -> Iterator[tuple[str, str, float, int]]:
    """The raw value's mean squared error there, and how often its sign is right."""
    game = make_game(snapshot.run.config.game_name)
    if examiner := exact_examiner(game):
        errors = examiner.errors(examiner.ask(NetworkPlayer(game, snapshot, 0)))["value_error"]
        yield "exact_error", "", float(np.mean(errors**2)), len(errors)
        yield "exact_right", "", float(np.sum(errors < 1)), len(errors)


class Audit:
    def __init__(
        self, snapshot: Snapshot, name: str, simulations: int, count: int, seed: int
    ) -> None:
        self._snapshot, self._count, self._seed = snapshot, count, seed
        self._game = game = make_game(name)
        self._solve = functools.cache(game.solver())
        levels = {"network": 0} | ({"search": simulations} if simulations else {})
        trained = snapshot.run.config
        self._policies = {k: NetworkPolicy.of(game, trained, n, 0.0) for k, n in levels.items()}

    def positions(self, file: Path | None) -> Report:
        """On a file's positions, or on those of random games, which are the same for every run."""
        at_random = self._game, DevicePlayer("random", random_policy), self._count, self._seed
        positions = self._read(file) if file else played_positions(*at_random)
        return self.measure(load_weights(self._snapshot), positions)

    def restarts(self) -> Report | None:
        """The latest checkpoint's network where its method restarts, and where it plays."""
        run = self._snapshot.run
        if make_game(self._snapshot.game) is not self._game:  # its restarts are on another board
            return None
        state = load_checkpoint(run, self._snapshot.iteration)
        restarts = state and restart_positions(run.config, state, self._count, self._seed)
        if not state or not restarts:
            return None
        weights = jax.device_get(state.learner.playing)
        as_trained = dataclasses.replace(self._policies["network"], config=run.config.search)
        played = played_positions(self._game, as_trained.player(weights), self._count, self._seed)
        return {"restart": self.measure(weights, restarts), "played": self.measure(weights, played)}

    def measure(self, weights: Weights, positions: Lines) -> Report:
        lines, clusters = positions
        examiner = Examiner(self._game, solved := [_solved(x, self._solve(x)) for x in lines])
        chance = np.array([np.mean([not x.cost_of(move) for move in x.judged]) for x in solved])
        report: Report = {
            "positions": len(lines),
            "distinct": len(set(lines)),
            "mean_ply": float(np.mean([len(line) for line in lines])),
            "critical": int((chance < 1).sum()),
            "random_keeps_result": float(chance.mean()),
        }
        for name, policy in self._policies.items():
            errors = examiner.errors(examiner.ask(policy.player(weights)))
            keeps = 1 - errors["blunders"]
            critical = float(keeps[chance < 1].mean()) if report["critical"] else None
            report[name] = {
                **mean_with_interval("keeps_result", keeps, clusters, most=1),
                "keeps_result_critical": critical,
                **mean_with_interval("value_mse", errors["value_error"] ** 2, clusters, most=4),
            }
        return report

    def _read(self, file: Path) -> Lines:
        if not self._game.drops:
            raise UsageError(f"--positions holds Connect Four, and this run is {self._game.name}.")
        entries = read_pons(file)
        lines = [line for _, line, _ in entries]
        for number, line, _ in itertools.compress(entries, ~reach(self._game, lines).sound):
            full = max(collections.Counter(line).values()) > 6
            cause = "a column gets a seventh disc" if full else "the game is already over"
            raise UsageError(f"{file}, line {number}: {cause}. Mend or remove the line.")
        for number, line, score in entries:
            solved = max(self._solve(line).values())
            if score is not None and np.sign(score) != np.sign(solved):
                raise UsageError(
                    f"{file}, line {number}: its score is {score}, and the solver's is {solved}. "
                    "Score for the side to move, and count columns from 1."
                )
        return lines, lines


def played_positions(game: Game, player: DevicePlayer, count: int, seed: int) -> Lines:
    """A uniform draw from the states of new games that `player` plays against itself."""
    games = list(play_match(game, player, player, 2 * max(8, count // 8), seed, opening_plies=0))
    states = [(index, ply) for index, x in enumerate(games) for ply in range(len(x.moves))]
    drawn = [states[i] for i in np.random.default_rng(seed).permutation(len(states))[:count]]
    return [games[index].moves[:ply] for index, ply in drawn], [index for index, _ in drawn]


def restart_positions(config: Config, state: TrainState, count: int, seed: int) -> Lines | None:
    """Restarts as the run's method would draw them now, or None if it never restarts."""
    always = dataclasses.replace(config.control, restart_probability=1.0)
    method = make_method(dataclasses.replace(config, control=always))
    choose = jax.jit(jax.vmap(lambda *x: method.choose_start(*x)[1], (None, 0)))
    if method.overrides("refine_start"):  # its starts are not stored
        return None
    control, rng = jax.device_get(state.workers.control), np.random.default_rng(seed)
    lines: list[Line] = []
    for worker in range(config.workers):
        keys = rng.integers(2**32, size=(-(-count // config.workers), 2), dtype=np.uint32)
        moves, lengths = jax.device_get(choose(take(control, worker), keys))
        lines += [tuple(row[:length].tolist()) for row, length in zip(moves, lengths, strict=True)]
    return (lines, lines) if any(lines) and config.control.restart_probability else None


def read_pons(path: Path) -> list[tuple[int, Line, int | None]]:
    """Each line's number, its Connect Four position as columns from 1, and any score after it."""
    positions = []
    for number, text in enumerate(read_text(path, max_megabytes=8).split("\n"), start=1):
        text = text.split("#")[0].replace("−", "-")
        words = re.sub(r"""[\s,;"']+""", " ", text).strip()
        if not words:
            continue
        found = re.fullmatch(r"([1-7]{1,42})(?: ([-+]?[0-9]{1,2}))?", words)
        if not found:
            raise UsageError(
                f"{path}, line {number}: {text.strip()[:50]!r} is not a position. Write the "
                "columns played, 1 to 7, then optionally the score, as in `4453 -2`."
            )
        moves = tuple(int(column) - 1 for column in found[1])
        positions.append((number, moves, int(found[2]) if found[2] else None))
        if len(positions) > MAX_POSITIONS:
            raise UsageError(f"{path} is over the limit of {MAX_POSITIONS:,} positions. Split it.")
    if not positions:
        raise UsageError(f"{path} holds no position. Give a file with one on each line.")
    return positions
