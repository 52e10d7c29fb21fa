"""AlphaGo's start: recorded games take self-play's place, and the usual update learns from them."""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rgsc_jax.base.mesh import SHARDED, per_device
from rgsc_jax.base.pytrees import select, take, tile
from rgsc_jax.core.losses import mask_logits
from rgsc_jax.games.env import State
from rgsc_jax.games.openings import Opening
from rgsc_jax.games.records.collection import Collection
from rgsc_jax.networks.network import Network, Weights
from rgsc_jax.training.lanes import Lane, Ply
from rgsc_jax.training.learner import LearnerState, cooled
from rgsc_jax.training.log import Metrics
from rgsc_jax.training.replay import Replay, Sample, add_game, pack
from rgsc_jax.training.trainer import Trainer

_HELD_OUT_SHARE, _MOST_HELD_OUT = 0.05, 500
_MOST_GAMES = 512  # in one worker's replay at a time
_JUDGED_AT_ONCE = 32


class Games(NamedTuple):
    lines: Opening
    black_rewards: Any  # on the host until a round takes them


def hold_out(lines: Opening, seed: int) -> np.ndarray:
    """[G] bool. A game's states share its outcome, so it is held out whole, with its copies."""
    played = np.where(np.arange(lines.moves.shape[1]) < lines.length[:, None], lines.moves, -1)
    kinds: dict[bytes, int] = {}
    kind_of = np.array([kinds.setdefault(row.tobytes(), len(kinds)) for row in played])
    count = min(_MOST_HELD_OUT, math.ceil(_HELD_OUT_SHARE * len(kinds)), len(kinds) - 1)
    return np.isin(kind_of, np.random.default_rng(seed).permutation(len(kinds))[:count])


class SupervisedTrainer:
    """Each round fills replay with fresh games and passes over them once.

    A round depends on the seed and its number alone, so a resumed start equals an unbroken one.
    """

    def __init__(self, trainer: Trainer, collection: Collection) -> None:
        self._trainer, config = trainer, trainer.config
        games, held = Games(*collection[:2]), hold_out(collection.lines, config.seed)
        self.taught, self.held_out = take(games, ~held), take(games, held)
        self._replay = trainer.init_workers().replay
        lengths, batch = np.asarray(self.taught.lines.length), config.learner.batch_size
        room = self._replay.samples.outcome.shape[1] / lengths.mean()
        self._shape = config.workers, int(np.clip(room, 1, _MOST_GAMES))
        enough = math.ceil(config.supervised.passes * lengths.sum() / batch)
        self.updates = min(config.supervised.updates, enough)
        self._each = math.ceil(math.prod(self._shape) * lengths.mean() / batch)
        self.rounds = math.ceil(self.updates / self._each)
        self._writer = trainer.selfplay.writer
        self._sharding = jax.NamedSharding(trainer.mesh, SHARDED)
        fill = per_device(trainer.mesh, self._filled, SHARDED, SHARDED)
        self._fill = jax.jit(fill, donate_argnums=0, out_shardings=self._sharding)

    def teach(self, learner: LearnerState, number: int) -> tuple[LearnerState, Metrics]:
        """The round of that number, from 1."""
        config, size = self._trainer.config, math.prod(self._shape)
        order = np.random.default_rng(config.seed).permutation(len(self.taught.black_rewards))
        chosen = order[np.arange((number - 1) * size, number * size) % len(order)]
        games = jax.device_put(take(self.taught, chosen.reshape(self._shape)), self._sharding)
        self._replay = self._fill(self._replay, games)
        updates = min(self._each, self.updates - (number - 1) * self._each)
        share = cooled(config.learner.cooldown, number, self.rounds)
        return self._trainer.learn(learner, self._replay, updates, rate_share=share)

    def accuracy(self, weights: Weights) -> float | None:
        """The share of the held-out moves that are the network's favourite."""
        lines, network, hits = self.held_out.lines, self._trainer.selfplay.agent.network, 0
        for start in range(0, len(lines.length), _JUDGED_AT_ONCE):
            indices = np.arange(start, start + _JUDGED_AT_ONCE)
            moves, lengths = take(lines, indices % len(lines.length))
            real_lengths = lengths * (indices < len(lines.length))
            hits += int(_hits(network, weights, Opening(moves, real_lengths)))
        return hits / int(lines.length.sum()) if len(lines.length) else None

    def _filled(self, replay: Replay, games: Games) -> Replay:
        """Replay with these [M, G] games alone."""
        workers, count = games.black_rewards.shape
        samples, played = jax.vmap(jax.vmap(self._samples))(*games)

        def add(index: Array, replay: Replay) -> Replay:
            place = index // count, index % count
            return add_game(replay, place[0], take(samples, place), played[place])

        emptied = replay._replace(rings=jax.tree.map(jnp.zeros_like, replay.rings))
        return jax.lax.fori_loop(0, workers * count, add, emptied)

    def _samples(self, line: Opening, black_reward: Array) -> tuple[Sample, Array]:
        game, share = self._writer.game, self._writer.margin_share

        def play(state: State, ply: Array) -> tuple[State, Ply]:
            position = pack(game, state, jax.nn.one_hot(line.moves[ply], game.num_actions))
            seen = self._writer.blank_ply()._replace(position=position, player=state.current_player)
            return select(ply < line.length, game.step(state, line.moves[ply]), state), seen

        final, plies = jax.lax.scan(play, game.init(), jnp.arange(game.max_plies))
        finished, samples, _ = self._writer.score(Lane(line, jnp.int32(0), plies, None), final)
        # After a resignation, or with dead stones left, the last board tells no margin or owners.
        counted = final.terminated & (game.black_reward(final) == black_reward)
        worth = 1 - share + share * jnp.where(counted, game.margin(final), 0.5)
        signs = jnp.where(plies.player == game.init().current_player, 1, -1)
        return samples._replace(
            outcome=signs * black_reward * worth,
            targets=jax.tree.map(jnp.zeros_like, samples.targets),
            weight=None if samples.weight is None else jnp.ones_like(samples.weight),
            owners=None if samples.owners is None else samples.owners * counted,
        ), finished.played


@functools.partial(jax.jit, static_argnums=0)
def _hits(network: Network, weights: Weights, lines: Opening) -> Array:
    def judge(ply: Array, carry: tuple[State, Array]) -> tuple[State, Array]:
        (states, hits), moves = carry, lines.moves[:, ply]
        logits = network.predict(weights, states.observation).logits
        favourite = jnp.argmax(mask_logits(logits, states.legal_action_mask), axis=1)
        hits += ((favourite == moves) & (ply < lines.length)).sum()
        return network.game.step_batch(states, moves), hits

    first = tile(network.game.init(), len(lines.length)), jnp.int32(0)
    return jax.lax.fori_loop(0, lines.length.max(), judge, first)[1]
