"""The probe: it finds suspect positions, and keeps and describes those that the judge confirms."""

import dataclasses
import itertools
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from rgsc_jax.base import write_output
from rgsc_jax.base.pytrees import take
from rgsc_jax.games import make_game
from rgsc_jax.games.game import Game, State
from rgsc_jax.games.records import Moves, Referee, write_record
from rgsc_jax.networks.network import Weights
from rgsc_jax.play.duels import Duel, Games, Terms, play_pairs
from rgsc_jax.play.examiner import BAD_MOVE, reach_each, referee_at
from rgsc_jax.play.players.network import NetworkPolicy
from rgsc_jax.play.players.player import BATCH, batch_limit, in_batches
from rgsc_jax.search.model import follow
from rgsc_jax.settings import Config
from rgsc_jax.store import Snapshot
from rgsc_jax.store.position_set import PARTS, Position, PositionSet
from rgsc_jax.store.snapshots import load_weights

_DRAWS = 8
"""With chance, a move's value is the mean over this many, which all moves of a position share."""
BAD_VALUE = 0.75  # a position is kept if its move is a blunder, or its value is this far off
_WEAKER = {"random play": 1.0, "its own policy with 30% random moves": 0.3}
_BEFORE_THE_DROP, _THEN, _HELD_OUT_EVERY = 3, 6, 4
_HOPELESS = 1024  # games with no loss, after which the time is better spent on judging
_JUDGED_AT_ONCE, _MOST_POSITIONS = 64, 4000


@dataclass(frozen=True)
class Judge:
    """The network's own search, far deeper than in play, after each legal move. So a move that
    the policy overlooks is judged as fairly as its favourite."""

    policy: NetworkPolicy

    @classmethod
    def of(cls, game: Game, trained: Config, simulations: int) -> "Judge":
        policy = NetworkPolicy.of(game, trained, simulations, 0.0, rollout_weight=0.0)
        # A blind spot is often a reply that the policy rules out, so Q must outweigh the prior.
        search = dataclasses.replace(
            policy.config,
            algorithm="gumbel",
            considered_actions=max(2, min(16, simulations // 2)),
            value_scale=2.0,
            rescale_values=False,
            no_repeats=trained.agent == "alphazero",
        )
        return cls(dataclasses.replace(policy, config=search))

    @property
    def draws(self) -> int:
        return _DRAWS if self.policy.agent.game.random_steps else 1

    def __call__(self, weights: Weights, keys: Array, states: State, moves: Array) -> Array:
        """[B] the value of each move, for its mover."""
        game, share = self.policy.agent.game, self.policy.agent.margin_share
        after, reward, discount = follow(game, game.imagined(states, keys), moves, share)
        value = self.policy.judge(weights, keys, after)[1]
        return reward + jnp.where(after.terminated, 0, discount * value)

    def values(
        self, weights: Weights, states: State, asked: np.ndarray, rng: np.random.Generator
    ) -> list[dict[int, float]]:
        """For each of [N] states on the host, the value of each move that [N, A] `asked` marks."""
        rows, moves = (np.repeat(x, self.draws) for x in np.nonzero(asked))
        keys = rng.integers(2**32, size=(len(asked), self.draws, 2), dtype=np.uint32)
        jobs = keys[rows, np.arange(len(rows)) % self.draws], take(states, rows), moves
        limit = batch_limit(self.policy.game_bytes)
        means = in_batches(self, weights, jobs, limit).reshape(-1, self.draws).mean(axis=1)
        found: list[dict[int, float]] = [{} for _ in asked]
        for (row, move), value in zip(np.argwhere(asked).tolist(), means.tolist(), strict=True):
            found[row][move] = round(value, 3)
        return found


class Suspect(NamedTuple):
    key: tuple[int, ...]
    moves: tuple[int, ...]
    then: tuple[int, ...]
    origin: int
    source: str


class Probe:
    def __init__(self, snapshot: Snapshot, name: str, seed: int, tell: Callable[[str], None]):
        self._snapshot, self._game_name, self._seed, self._tell = snapshot, name, seed, tell
        self._game = game = make_game(name)
        self._raw = NetworkPolicy.of(game, snapshot.run.config, 0, 0.0)
        self._weights, self._rng = load_weights(snapshot), np.random.default_rng(seed)
        self._origins = itertools.count()

    def run(self, minutes: float, simulations: int | None) -> PositionSet:
        """Games take two fifths of the time. Each step takes at least one batch."""
        end = time.monotonic() + 60 * minutes
        about: dict[str, Any] = {"player": str(self._snapshot), "seed": self._seed, "losses": {}}
        sources = []
        for (name, share), part in zip(_WEAKER.items(), (0.7, 0.2), strict=True):
            terms = Terms(self._weights, self._weights, random_share=share)
            lost, results = self._lost_games(terms, part * 24 * minutes, f"lost to {name}")
            about["losses"][name] = {"lost": int((results < 0).sum()), "games": len(results)}
            sources.append(lost)
        keys, games = self._play(Terms(self._weights, self._weights, 1.0))
        own = [self._suspect(keys, games, *at, "overturned by search") for at in self._some(games)]
        legal = reach_each(self._game, own).states.legal_action_mask.sum(1)
        draws = Judge.of(self._game, self._snapshot.run.config, 1).draws
        usual = int(np.clip(2 ** round(np.log2(400 / draws / legal.mean())), 16, 128))
        about["simulations"] = simulations = simulations or usual
        judge = Judge.of(self._game, self._snapshot.run.config, simulations)
        sources.append(self._most_doubtful(judge, own))
        positions, about["judged"] = self._confirm(judge, sources, end)
        return PositionSet(self._game_name, about, sorted(positions, key=lambda x: -x.cost))

    def _play(self, terms: Terms) -> tuple[np.ndarray, Games]:
        """A batch with each colour."""
        duel = Duel(self._game, self._raw.agent.network)
        keys = self._rng.integers(2**32, size=(BATCH // 2, 2), dtype=np.uint32)
        return np.tile(keys, (2, 1)), play_pairs(duel, terms, keys)

    def _lost_games(
        self, terms: Terms, seconds: float, source: str
    ) -> tuple[list[Suspect], np.ndarray]:
        """From each, the moves up to the largest fall of the network's value. Also all results."""
        end, suspects, results = time.monotonic() + seconds, list[Suspect](), np.zeros(0)
        while not len(results) or (time.monotonic() < end and len(suspects) < _MOST_POSITIONS):
            if len(results) >= _HOPELESS and not suspects:
                break
            keys, games = self._play(terms)
            for index in np.flatnonzero((games.result < 0) & games.own.any(axis=1)):
                plies, origin = np.flatnonzero(games.own[index]), next(self._origins)
                drop = np.argmin(np.diff(games.values[index, plies], append=-1))
                for ply in plies[max(0, drop + 1 - _BEFORE_THE_DROP) : drop + 1]:
                    suspects.append(self._suspect(keys, games, index, ply, origin, source))
            results = np.append(results, games.result)
            self._tell(f"{source}: {(results < 0).sum():,} of {len(results):,} games")
        return suspects, results

    def _some(self, games: Games) -> Iterator[tuple[int, int, int]]:
        """Four of the network's moves from each game, with the game's index and its origin."""
        for index, own in enumerate(games.own):
            origin = next(self._origins)
            for ply in self._rng.permutation(np.flatnonzero(own))[:4]:
                yield index, ply, origin

    def _suspect(
        self, keys: np.ndarray, games: Games, index: Any, ply: Any, origin: int, source: str
    ) -> Suspect:
        line = tuple(games.moves[index, : games.length[index] - 1].tolist())
        key = tuple(keys[index].tolist()) if self._game.has_chance else (0, 0)
        return Suspect(key, line[:ply], line[ply : ply + _THEN], origin, source)

    def _most_doubtful(self, judge: Judge, suspects: list[Suspect]) -> list[Suspect]:
        """The quarter in which a search of the network's move departs most from its value."""
        self._tell(f"searching {len(suspects):,} positions of its games against itself")
        states, moves, values = self._opinions(suspects)
        asked = moves[:, None] == np.arange(self._game.num_actions)
        searched = [sum(x.values()) for x in judge.values(self._weights, states, asked, self._rng)]
        return [suspects[x] for x in np.argsort(-np.abs(values - searched))[: len(moves) // 4 + 1]]

    def _confirm(
        self, judge: Judge, sources: list[list[Suspect]], end: float
    ) -> tuple[list[Position], int]:
        """Also how many were judged. The first source, the rarest losses, has half of the turns."""
        first = iter(sources[0])
        turns = itertools.zip_longest(*[first] * (len(sources) - 1), *sources[1:])
        distinct: dict[tuple, Suspect] = {}
        for suspect in filter(None, itertools.chain.from_iterable(turns)):
            distinct.setdefault(suspect[:2], suspect)
        waiting, kept, parts = list(distinct.values()), list[Position](), dict[int, bool]()
        for done in range(0, len(waiting), _JUDGED_AT_ONCE):
            some = waiting[done : done + _JUDGED_AT_ONCE]
            states, moves, values = self._opinions(some)
            verdicts = judge.values(self._weights, states, states.legal_action_mask, self._rng)
            for x, move, value, judged in zip(some, moves, values, verdicts, strict=True):
                facts = False, int(move), round(float(value), 3), judged
                position = Position(x.moves, x.key, x.then, x.origin, x.source, *facts)
                if position.cost >= BAD_MOVE or abs(value - position.best_value) >= BAD_VALUE:
                    held_out = parts.setdefault(x.origin, len(parts) % _HELD_OUT_EVERY == 1)
                    kept.append(position._replace(held_out=held_out))
            self._tell(f"judging: {done + len(some):,} of {len(waiting):,}, {len(kept):,} kept")
            if time.monotonic() > end or len(kept) >= _MOST_POSITIONS:
                break
        return kept, done + len(some)

    def _opinions(self, suspects: list[Suspect]) -> tuple[Any, np.ndarray, np.ndarray]:
        """Their states, and the network's move and value in each."""
        states = reach_each(self._game, suspects).states
        keys = np.zeros((len(suspects), 2), np.uint32)  # nothing is random at temperature 0
        return states, *in_batches(self._raw.judge, self._weights, (keys, states))


def verdict(referee: Referee, index: int, x: Position) -> str:
    played, better = (referee.name(move, index) for move in (x.played, x.better))
    colour = referee.game.notation.colours[referee.colours[index]]
    advice = f". Better is {better} ({x.best_value:+.2f}): a cost of {x.cost:.2f}"
    advice = advice if x.cost else ", the best move"
    return (
        f"{colour} plays {played} (worth {x.judged[x.played]:+.2f}){advice}. "
        f"The network's value is {x.value:+.2f}.\nFound at ply {len(x.moves)}, {x.source}."
    )


def as_text(game: Game, positions: Sequence[Position]) -> list[str]:
    referee = referee_at(game, positions)
    return [f"{referee.describe(i)}\n{verdict(referee, i, x)}" for i, x in enumerate(positions)]


def write_as_records(directory: Path, game: Game, positions: Sequence[Position]) -> None:
    """A collection for each part, in which a game ends at its position. Some games have none."""
    if not game.has_records:
        return
    referee, texts = referee_at(game, positions), dict[str, list[str]]()
    for index, x in enumerate(positions):
        comment = {len(x.moves): verdict(referee, index, x)}
        name = {"GN": f"position {index + 1}"}
        text = write_record(game, Moves.of(referee, index), name, comment)
        texts.setdefault(PARTS[x.held_out], []).append(text)
    for part, games in texts.items():
        write_output(directory / f"{part}.{game.notation.records}", "".join(games))
