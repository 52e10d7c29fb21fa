"""Thousands of whole games at a time: a raw policy against a rival, or one player's episodes."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rgsc_jax.base import streams
from rgsc_jax.core.losses import mask_logits
from rgsc_jax.games.game import BLACK, WHITE, Game, State
from rgsc_jax.networks.network import Network, Weights
from rgsc_jax.play.players.player import DevicePlayer, Policy, in_batches, run_batched
from rgsc_jax.play.scores import student_margin
from rgsc_jax.search.model import Evaluate
from rgsc_jax.search.playouts import black_results, play_out


class Terms(NamedTuple):
    """Arguments of the program, so that other terms compile nothing."""

    weights: Weights
    rival_weights: Weights
    temperature: float = 0.0  # at which both draw their moves. At 0 they play their best
    random_share: float = 0.0  # of the rival's moves
    random_plies: int = 0  # with which a game opens
    colour: int = 0  # the network's


class Games(NamedTuple):
    moves: Array  # [B, T] int16
    length: Array  # [B]
    own: Array  # [B, T] bool: the network made this move
    values: Array  # [B, T] its value before those moves
    result: Array  # [B] its result: 1, 0 or −1


@dataclass(frozen=True)
class Duel:
    game: Game
    network: Network

    def __call__(self, terms: Terms, keys: Array) -> Games:
        """[B] `keys` decide each game's chance, as they do for a referee."""
        game, count = self.game, len(keys)
        evaluate, rival = map(self.network.evaluator, (terms.weights, terms.rival_weights))
        nothing = jnp.zeros((count, game.num_actions)), jnp.zeros(count)

        def choose(ply: Array, states: State) -> tuple[Array, tuple[Array, Array]]:
            going = ~states.terminated
            own = going & (jax.vmap(game.colour)(states) == terms.colour)

            def opinion(network: Evaluate, needed: Array) -> tuple[Array, Array]:
                def ask() -> tuple[Array, Array]:
                    prediction = network(states.observation)
                    return prediction.logits, prediction.value

                return jax.lax.cond(needed, ask, lambda: nothing)

            logits, values = opinion(evaluate, own.any())
            theirs = opinion(rival, (going & ~own).any() & (terms.random_share < 1))[0]
            pairs = jax.vmap(jax.random.split)(streams.branch(keys, streams.DUEL_PLIES - ply))
            coins = jax.vmap(jax.random.uniform)(pairs[:, 0])
            noise = jax.vmap(lambda key: jax.random.gumbel(key, (game.num_actions,)))(pairs[:, 1])
            at_random = (ply < terms.random_plies) | (~own & (coins < terms.random_share))
            scores = jnp.where(own[:, None], logits, theirs) + terms.temperature * noise
            scores = jnp.where(at_random[:, None], noise, scores)
            legal = jax.vmap(game.without_repeats)(states).legal_action_mask
            return jnp.argmax(mask_logits(scores, legal), axis=1), (own, values)

        plies = game.max_plies
        x = play_out(game, choose, jax.vmap(game.draw_initial)(keys), plies, kept=plies)
        (own, values), results = x.notes, black_results(game, x) * (1 - 2 * terms.colour)
        return Games(x.actions, x.lengths, own, values, results)


def play_pairs(duel: Duel, terms: Terms, keys: np.ndarray) -> Games:
    """[2 · B] games from [B] keys: first with the network as Black, and then as White."""
    halves = [run_batched(duel, terms._replace(colour=x), keys) for x in (BLACK, WHITE)]
    return jax.tree.map(lambda *x: np.concatenate(x), *halves)


@dataclass(frozen=True)
class ReturnSummary:
    episodes: int
    mean_return: float
    return_low: float | None  # Student's 95% interval over episodes, unless all were equal
    return_high: float | None
    mean_length: float
    cut_short: int  # episodes that met a time limit

    @property
    def margin(self) -> float:
        return 0.0 if self.return_low is None else self.mean_return - self.return_low


@dataclass(frozen=True)
class _Episodes:
    game: Game
    policy: Policy
    time_limit: int

    def __call__(self, params: Any, keys: Array) -> tuple[Array, ...]:
        """[B] the plain sum of rewards, the length, and whether it was cut short."""
        start_keys, move_keys = jax.vmap(jax.random.split, out_axes=1)(keys)

        def choose(ply: Array, states: Any) -> tuple[Array, None]:
            return self.policy(params, streams.branch(move_keys, ply), states), None

        states = jax.vmap(self.game.draw_initial)(start_keys)
        x = play_out(self.game, choose, states, self.time_limit)
        return x.rewards[:, 0], x.lengths, ~x.last.terminated


def play_episodes(
    game: Game, player: DevicePlayer, count: int, seed: int, time_limit: int
) -> ReturnSummary:
    keys = np.random.default_rng(seed).integers(2**32, size=(count, 2), dtype=np.uint32)
    episodes = _Episodes(game, player.policy, min(time_limit, game.max_plies))
    played = in_batches(episodes, player.params, (keys,), min(count, player.batch_limit))
    (returns, lengths, cut_short), mean = played, float(played[0].mean(dtype=float))
    margin = student_margin(returns.var(ddof=1, dtype=float) / count, count - 1)
    low, high = (mean - margin, mean + margin) if np.ptp(returns) else (None, None)
    return ReturnSummary(count, mean, low, high, float(lengths.mean()), int(cut_short.sum()))
