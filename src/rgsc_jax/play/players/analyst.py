"""What a trained network makes of positions and records, for Python, the commands and the page."""

import functools
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import mctx
import numpy as np
from jax import Array
from scipy.special import softmax

from rgsc_jax.base import RunError
from rgsc_jax.base.pytrees import take
from rgsc_jax.games.game import BLACK, Game, State
from rgsc_jax.games.records import Record
from rgsc_jax.games.records.reader import RecordedGame
from rgsc_jax.networks.network import Network, Weights
from rgsc_jax.play.players.network import NetworkPolicy
from rgsc_jax.play.players.player import batch_limit, in_batches, padded_size
from rgsc_jax.search.search import SearchResult
from rgsc_jax.settings import Config, on_board_of
from rgsc_jax.store import Snapshot
from rgsc_jax.store.snapshots import load_weights
from rgsc_jax.training.build import make_network

_predict = jax.jit(Network.predict, static_argnums=0)
_STAGE_SECONDS = 0.02
_LONGEST_VARIATION = 12
_MOST_TURNS = 5
_LEAST_LOSS = 0.1, 0.25
"""Of another move, and of the network's own choice, whose fault it saw only afterwards."""


class Analysis(NamedTuple):
    """Of [B] positions, each for its player to move."""

    action: np.ndarray  # [B] the move to play
    value: np.ndarray  # [B] the value head's, or after search the Q of that move
    policy: np.ndarray  # [B, A] the prior, or after search its improvement; 0 if illegal
    prior: np.ndarray  # [B, A]
    visits: np.ndarray  # [B, A]
    q: np.ndarray  # [B, A] NaN without a visit
    legal: np.ndarray  # [B, A] bool
    heads: dict[str, np.ndarray]  # [B] the outputs of the method's heads

    def candidates(self, index: int = 0) -> list[int]:
        """One position's legal moves, the best first."""
        one = take(self, index)
        legal = np.flatnonzero(one.legal).tolist()
        return sorted(legal, key=lambda x: (x != one.action, -one.visits[x], -one.prior[x]))

    def facts(self, index: int, action: int) -> dict[str, Any]:
        visits, prior = int(self.visits[index, action]), float(self.prior[index, action])
        value = float(self.q[index, action]) if visits else None
        return {"visits": visits, "value": value, "prior": prior}


class Analyst:
    """Its `states` are [B] unfinished ones, as `Referee.lawful_states` gives them."""

    def __init__(self, game: Game, config: Config, weights: Weights) -> None:
        self.game, self.config = game, config
        self.network = make_network(on_board_of(config, game.name))
        self.weights = jax.device_put(weights)

    @classmethod
    def of(cls, game: Game, snapshot: Snapshot) -> "Analyst":
        return cls(game, snapshot.run.config, load_weights(snapshot))

    @property
    def narrowest_win(self) -> float:
        """What a sure win is worth at the least. With margins it is below 1."""
        return 1 - self.config.learner.margin_share * self.game.has_margins

    def evaluate(self, states: State) -> Analysis:
        """The network alone."""
        prediction = jax.device_get(_predict(self.network, self.weights, states.observation))
        logits, value, heads = prediction.logits, prediction.value, prediction.heads
        if not (np.isfinite(logits).all() and np.isfinite(value).all()):
            raise RunError("this network's outputs are not finite: its training had diverged.")
        legal = np.asarray(states.legal_action_mask)
        prior = softmax(np.where(legal, logits, -np.inf), axis=1)
        visits, q = np.zeros(legal.shape, np.int32), np.full_like(prior, np.nan)
        return Analysis(prior.argmax(axis=1), value, prior, prior, visits, q, legal, heads)

    def search(self, states: State, simulations: int) -> Analysis:
        """The run's own kind of search, with no noise. A large batch is taken in parts."""
        if not simulations:
            return self.evaluate(states)
        policy, count = self.policy(simulations), len(states.terminated)
        size = min(padded_size(count), 1 << batch_limit(policy.game_bytes).bit_length() - 1)
        jobs = np.zeros((count, 2), np.uint32), states
        return self.evaluate(states)._replace(
            **in_batches(_Whole(policy), self.weights, jobs, size)
        )

    def policy(
        self, simulations: int, temperature: float = 0.0, anytime: bool = False
    ) -> NetworkPolicy:
        """Sequential halving plans for all its simulations, so a search that may stop is PUCT."""
        contempt = 0 if anytime else None
        return NetworkPolicy.of(self.game, self.config, simulations, temperature, contempt)


class IncrementalSearch:
    """A search that goes on in stages, and can be asked for its findings after each."""

    def __init__(
        self, analyst: Analyst, policy: NetworkPolicy, states: State, seed: int = 0
    ) -> None:
        keys = np.tile(np.array([0, seed], np.uint32), (len(states.terminated), 1))
        self._fixed = policy, analyst.weights, keys
        self._alone, self._tree = analyst.evaluate(states), _plant(*self._fixed, states)
        self._true_rules = analyst.config.agent != "muzero"
        self.simulations = 0

    def think(self, wanted: int) -> None:
        grown = _grow(*self._fixed, self._tree, self.simulations, wanted)
        self._tree = jax.block_until_ready(grown)
        self.simulations = wanted

    def stages(self, wanted: int) -> Iterator[None]:
        """Thinks on, and pauses many times a second."""
        step = 1
        while self.simulations < wanted:
            started = time.monotonic()
            self.think(min(wanted, self.simulations + step))
            step = step * 2 if time.monotonic() - started < _STAGE_SECONDS else max(1, step // 2)
            yield

    def analysis(self) -> Analysis:
        return self._alone._replace(**jax.device_get(_conclude(*self._fixed, self._tree)))

    def variation(self, action: int) -> list[int]:
        """That move of the first position, and the most visited replies."""
        tree, line = self._tree, [action]
        arrays = tree.children_visits, tree.children_index, tree.embeddings.state.terminated
        visits, children, ended = (np.asarray(x)[0] for x in arrays)
        node = children[tree.ROOT_INDEX, action]
        # MuZero's replies may be illegal.
        while self._true_rules and len(line) < _LONGEST_VARIATION and node > 0 and not ended[node]:
            if not visits[node].any():
                break
            line.append(int(visits[node].argmax()))
            node = children[node, line[-1]]
        return line


@functools.partial(jax.jit, static_argnums=0)
def _plant(policy: NetworkPolicy, weights: Weights, keys: Array, states: State) -> mctx.Tree:
    return policy.search.plant(policy.agent.model(weights), keys, states)


@functools.partial(jax.jit, static_argnums=0, donate_argnums=3)
def _grow(
    policy: NetworkPolicy, weights: Weights, keys: Array, tree: mctx.Tree, done: int, wanted: int
) -> mctx.Tree:
    return policy.search.grow(policy.agent.model(weights), keys, tree, done, wanted)


@functools.partial(jax.jit, static_argnums=0)
def _conclude(policy: NetworkPolicy, weights: Weights, keys: Array, tree: mctx.Tree) -> dict:
    return _findings(policy.search.conclude(policy.agent.model(weights), keys, tree))


@dataclass(frozen=True)
class _Whole:
    """The same search in one call, which a game with chance needs."""

    policy: NetworkPolicy

    def __call__(self, weights: Weights, keys: Array, states: State) -> dict:
        return _findings(self.policy.search(self.policy.agent.model(weights), keys, states))


def _findings(x: SearchResult) -> dict:
    n = x.tree.children_visits[:, x.tree.ROOT_INDEX]
    q = jnp.where(n > 0, x.tree.summary().qvalues, jnp.nan)
    return {"action": x.action, "value": x.action_value, "policy": x.policy, "q": q, "visits": n}


class Turn(NamedTuple):
    number: int  # of the move, from 1
    colour: int
    played: str
    best: str
    before: float  # the value for the mover
    after: float
    best_cell: int | None


class Review(NamedTuple):
    records: Sequence[Record]
    analysis: Analysis  # [N], which means nothing where the game is over
    black_reward: int | None  # by the record, which knows of dead stones that our count does not

    @classmethod
    def of(cls, analyst: Analyst, sgf: RecordedGame, simulations: int) -> "Review":
        records, stated = sgf.records, sgf.black_reward if analyst.game.free_play else None
        each = [record.referee.lawful_states() for record in records]
        states = jax.tree.map(lambda *x: np.concatenate(x), *each)
        padded = take(states, np.arange(padded_size(len(each))) % len(each))
        return cls(records, take(analyst.search(padded, simulations), slice(len(each))), stated)

    def value(self, index: int, colour: int = BLACK) -> float:
        referee = self.records[index].referee
        if referee.ended[0]:  # the network is never trained on such a position
            reward = referee.black_rewards[0] if self.black_reward is None else self.black_reward
            return float(reward) * (-1) ** colour
        return float(self.analysis.value[index]) * (-1) ** (referee.colour ^ colour)

    def turns(self) -> list[Turn]:
        """The moves that cost their player the most, in the order of the game."""
        turns = []
        for index, record in enumerate(self.records[1:]):
            before = self.records[index].referee
            # A record may leave out a pass, or go on after the end.
            was_going = record.line and not before.ended[0]
            if was_going and record.referee.movers[0][-1] == before.colour:
                values = self.value(index, before.colour), self.value(index + 1, before.colour)
                best = int(self.analysis.action[index])
                names = record.referee.names[0][-1], before.name(best)
                turns.append(Turn(index + 1, before.colour, *names, *values, before.cell_of(best)))
        costly = [x for x in turns if x.before - x.after >= _LEAST_LOSS[x.played == x.best]]
        return sorted(sorted(costly, key=lambda x: x.after - x.before)[:_MOST_TURNS])


def remarks(analyst: Analyst, sgf: RecordedGame) -> list[str]:
    """What the reader of a review should know."""
    last, notes = sgf.records[-1], []
    komi, trained = last.referee.komi, analyst.network.game.komi
    if komi != trained:
        notes.append(
            f"This game's komi is {komi:g}, and it is counted so. The network was trained for "
            f"{trained:g}."
        )
    if last.view.exchanged:
        notes.append(
            "The players of this game swapped sides. Each keeps a colour here, so the board is "
            "the record's, mirrored in the long diagonal with the colours exchanged."
        )
    if sgf.games_in_file > 1:
        notes.append(f"The file holds {sgf.games_in_file} games.")
    return notes
