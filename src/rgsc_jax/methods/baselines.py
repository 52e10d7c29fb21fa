"""The paper's baselines: Go-Exploit (Trudeau and Bowling, 2023), and KataGo's starts (Wu, 2019)."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import mctx
from jax import Array

from rgsc_jax.base import streams
from rgsc_jax.base.pytrees import Mean, Ring, Tallies, put, select, take, tile
from rgsc_jax.core.losses import mask_logits
from rgsc_jax.games.env import State
from rgsc_jax.games.openings import Opening, Start
from rgsc_jax.methods.interface import FinishedGame, SearchControl
from rgsc_jax.search.model import Evaluate, blank_place, node_places, node_start

_POLICY_PLIES, _FORK_PLY = 0.04, 0.025  # means of exponential draws, per cell of the board
_FEWEST_TRIED, _MOST_TRIED = 3, 10

Here = tuple[Start, State]


class Archive(NamedTuple):
    openings: Opening  # [K], duplicates included
    ring: Ring


class Reservoir(NamedTuple):
    openings: Opening  # [K]
    ring: Ring  # only its size is used
    seen: Array  # [] int32: states offered so far
    key: Array  # [2]


class Trees(NamedTuple):
    """The searches at a game's latest W plies, each at its ply modulo W."""

    nodes: Any  # [W, N] their `node_places`
    unfinished: Array  # [W, N] bool
    ordinary: Array  # [] bool: the game began at an initial state


class GoExploit(SearchControl):
    """GEVC: played states, in a circular archive. GEVE is this with room for the whole run."""

    def init(self) -> Any:
        return Archive(tile(self.game.initial_start(), self.config.archive_capacity), Ring.empty())

    def take_part(self, state: Archive, part: FinishedGame, memo: Any) -> tuple[Archive, Any]:
        return self.take_game(state, part, memo), memo

    def take_game(self, state: Archive, game: FinishedGame, memo: Any) -> Archive:
        return self.add(state, game.opening(jnp.arange(game.played.size)), game.played)

    def add(self, state: Any, openings: Opening, mask: Array) -> Any:
        ring, slots = state.ring.claim(mask, self.config.archive_capacity)
        return Archive(put(state.openings, slots, openings), ring)

    def choose_start(self, state: Any, key: Array) -> tuple[Any, Opening, Any]:
        coin_key, draw_key = jax.random.split(key)
        size, probability = state.ring.size, self.now.restart_probability
        restart = jax.random.bernoulli(coin_key, probability) & (size > 0)
        opening = take(state.openings, jax.random.randint(draw_key, (), 0, size))
        return state, select(restart, opening, self.game.initial_start()), self.new_memo()

    def report(self, state: Archive) -> tuple[Archive, Tallies]:
        return state, {"archive_size": Mean.of(state.ring.size)}


class SearchedCircular(GoExploit):
    """GESC: the tree nodes of games that began at the initial position, in a circular archive."""

    def new_memo(self) -> Trees:
        blank = blank_place(self.game), jnp.bool_(False)
        held = tile(blank, self.setup.window or self.game.max_plies, self.nodes)
        return Trees(*held, ordinary=jnp.bool_(False))

    def look(self, memo: Trees, tree: mctx.Tree, root: Opening) -> Trees:
        searched = node_places(self.game, tree), ~tree.embeddings.state.terminated
        held = put(memo[:2], root.length % len(memo.unfinished), searched)
        return Trees(*held, ordinary=memo.ordinary | (root.length == 0))

    def take_game(self, state: Any, game: FinishedGame, memo: Trees) -> Any:
        def add_tree(ply: Array, state: Any) -> Any:
            root = game.opening(ply)
            places, unfinished = take(memo[:2], root.length % len(memo.unfinished))
            starts = jax.vmap(node_start, (None, 0, None))(places, jnp.arange(self.nodes), root)
            return self.add(state, starts, unfinished)

        return jax.lax.fori_loop(0, game.played.sum() * memo.ordinary, add_tree, state)


class SearchedReservoir(SearchedCircular):
    """GESR: the same nodes, of which the archive is a uniform sample over the whole run."""

    def init(self) -> Reservoir:
        openings, ring = super().init()
        return Reservoir(openings, ring, jnp.int32(0), jax.random.PRNGKey(0))

    def add(self, state: Reservoir, openings: Opening, mask: Array) -> Reservoir:
        capacity, (key, slot_key) = self.config.archive_capacity, jax.random.split(state.key)
        counts = state.seen + jnp.cumsum(mask)
        drawn = jax.random.randint(slot_key, mask.shape, 0, counts)
        slots = jnp.where(mask, jnp.where(counts <= capacity, counts - 1, drawn), capacity)
        overwritten = jnp.triu(slots[:, None] == slots, 1).any(axis=1)
        openings = put(state.openings, jnp.where(overwritten, capacity, slots), openings)
        seen = jnp.minimum(counts[-1], jnp.iinfo(jnp.int32).max - mask.size)  # never overflows
        return Reservoir(openings, state.ring._replace(size=jnp.minimum(seen, capacity)), seen, key)

    def choose_start(self, state: Reservoir, key: Array) -> tuple[Reservoir, Opening, Trees]:
        # This is where a method is given its worker's randomness.
        own_key, key = jax.random.split(key)
        return super().choose_start(state._replace(key=own_key), key)


VARIANTS = {
    "gevc": GoExploit,
    "geve": GoExploit,
    "gesc": SearchedCircular,
    "gesr": SearchedReservoir,
}


class Plan(NamedTuple):
    fork: Array  # [] bool
    key: Array  # [2]
    made: Array  # [] bool: the game has given its worker a position to fork from


class KataGoFork(SearchControl):
    """Its state is an early position of the worker's latest game."""

    def init(self) -> Start:
        return self.game.initial_start()

    def new_memo(self) -> Plan:
        return Plan(jnp.bool_(False), jax.random.PRNGKey(0), jnp.bool_(False))

    def take_part(self, state: Start, part: FinishedGame, memo: Plan) -> tuple[Start, Plan]:
        ply = self._plies(streams.branch(memo.key, streams.FORK_PLY), _FORK_PLY)
        early = part.opening(jnp.minimum(ply, jnp.argmax(part.played) + part.played.sum() - 1))
        return select(memo.made, state, early), memo._replace(made=jnp.bool_(True))

    def take_game(self, state: Start, game: FinishedGame, memo: Plan) -> Start:
        return self.take_part(state, game, memo)[0]

    def choose_start(self, state: Start, key: Array) -> tuple[Start, Start, Plan]:
        coin_key, key = jax.random.split(key)
        fork = jax.random.bernoulli(coin_key, self.config.fork_probability)
        start = select(fork, state, self.game.initial_start())
        return state, start, Plan(fork, key, jnp.bool_(False))

    def refine_start(self, memo: Plan, start: Start, position: State, evaluate: Evaluate) -> Here:
        count_key, move_key, fork_key = jax.random.split(memo.key, 3)

        def policy_move(ply: Array, here: Here) -> Here:
            state = here[1]
            logits = evaluate(state.observation[None]).logits[0]
            key = jax.random.fold_in(move_key, ply)
            action = jax.random.categorical(key, mask_logits(logits, state.legal_action_mask))
            return self._unless_it_ends(here, action)

        plies = jnp.where(memo.fork, 0, self._plies(count_key, _POLICY_PLIES))
        opened = jax.lax.fori_loop(0, plies, policy_move, (start, position))
        favourite = self._favourite(fork_key, position, evaluate)
        return select(memo.fork, self._unless_it_ends((start, position), favourite), opened)

    def _favourite(self, key: Array, state: State, evaluate: Evaluate) -> Array:
        """Of 3 to 10 random legal moves, the one whose result the value head likes best."""
        count_key, move_key = jax.random.split(key)
        logits = mask_logits(jnp.zeros(self.game.num_actions), state.legal_action_mask)
        actions = jax.random.categorical(move_key, logits, shape=(_MOST_TRIED,))
        states = self.game.imagined(tile(state, _MOST_TRIED), tile(key, _MOST_TRIED))
        after = jax.vmap(self.game.step)(states, actions)
        # A game of two pays only as it ends, and such a move is not tried.
        values = evaluate(after.observation).value + after.rewards[:, 0]
        values = jnp.where(after.current_player == state.current_player, values, -values)
        count = jax.random.randint(count_key, (), _FEWEST_TRIED, _MOST_TRIED + 1)
        tried = (jnp.arange(_MOST_TRIED) < count) & ~after.terminated
        return take(actions, jnp.argmax(jnp.where(tried, values, -jnp.inf)))

    def _unless_it_ends(self, here: Here, action: Array) -> Here:
        after = self.game.step(here[1], action)
        forked = self.game.start_after(here[0], action, after), after
        return select(after.terminated | after.truncated, here, forked)

    def _plies(self, key: Array, per_cell: float) -> Array:
        return (jax.random.exponential(key) * per_cell * self.game.cells).astype(jnp.int32)
