"""Batches of games under a referee, move by move, or replayed at once from lists of moves."""

import copy
import functools
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rgsc_jax.base import RunError, UsageError
from rgsc_jax.base.pytrees import select, take, tile
from rgsc_jax.games.contract import RuleCheck, breach_text, first_breach
from rgsc_jax.games.game import BLACK, WHITE, Game, Start, State
from rgsc_jax.games.openings import Opening

_BATCH = 256


class SetUp(NamedTuple):
    """How a game begins. By default that is as its rules say."""

    stones: tuple[int, ...] = ()  # row by row: 1 for Black, −1 for White
    colour: int = BLACK  # to move among those stones
    komi: float | None = None
    fen: str = ""  # in chess or shogi, in place of the stones
    seed: int = 0  # of all chance

    @classmethod
    def of(cls, stones: np.ndarray, colour: int, komi: float | None = None) -> "SetUp":
        return cls(tuple(stones.ravel().tolist()), colour, komi)

    @classmethod
    def handicap(cls, game: Game, cells: Sequence[int], komi: float | None = None) -> "SetUp":
        """Black's stones on those cells, and White to move."""
        return cls.of(np.isin(np.arange(game.cells), cells).astype(int), WHITE, komi)


USUAL = SetUp()


class Referee:
    def __init__(
        self, game: Game, count: int, set_up: SetUp = USUAL, keys: np.ndarray | None = None
    ) -> None:
        """[B] `keys` decide all the chance of each game."""
        self.game, self.set_up = game, set_up
        if keys is None:
            self.states, facts = _begin(game, first_state(game, set_up), count)
        else:
            self.states, facts = _draw(game, keys)
        stones, colours, ended, rewards, self.forbidden = map(np.array, facts)
        self.stones = stones  # [B, H, W] 1 for Black, −1 for White
        self.colours, self.ended, self.black_rewards = colours, ended, rewards.astype(float)
        self.lines: list[list[int]] = [[] for _ in range(count)]
        self.movers: list[list[int]] = [[] for _ in range(count)]  # the colour of each move
        self.names: list[list[str]] = [[] for _ in range(count)]
        self.broke_superko, self.returns = np.zeros(count, bool), np.zeros(count)  # a lone player's

    @classmethod
    def after(
        cls,
        game: Game,
        lines: Sequence[Sequence[int]],
        set_up: SetUp = USUAL,
        keys: np.ndarray | None = None,
    ) -> "Referee":
        """The referee after legal lines."""
        referee = cls(game, len(lines), set_up, keys)
        for actions in map(np.array, itertools.zip_longest(*lines, fillvalue=-1)):
            referee.play(actions, waiting=actions < 0)
        return referee

    def copy(self) -> "Referee":
        twin = copy.copy(self)
        for name in ("lines", "movers", "names"):
            setattr(twin, name, [list(x) for x in getattr(self, name)])
        twin.ended, twin.black_rewards = self.ended.copy(), self.black_rewards.copy()
        twin.broke_superko = self.broke_superko.copy()
        return twin

    @property
    def colour(self) -> int:
        """To move in the first game still going. Only extra turns make the others differ."""
        return int(self.colours[np.argmin(self.ended)])

    @property
    def komi(self) -> float | None:
        return self.game.komi if self.set_up.komi is None else self.set_up.komi

    def cell_of(self, action: int) -> int | None:
        """Where the next move would put its stone in the first game."""
        return self.game.cell_of(self.lines[0], action, self.set_up.stones, self.colours[0])

    def name(self, action: int, index: Any = 0) -> str:
        """Of a next move in that game."""
        return self.game.move_name(action, self.stones[index], self.colours[index])

    def describe(self, index: int = 0) -> str:
        return self.game.describe(take(looks_of(self.game, self.states)[2], index))

    def repeats(self, actions: np.ndarray) -> np.ndarray:
        """[B] which of these moves superko forbids. Pgx's mask lets them through."""
        return self.forbidden[np.arange(len(actions)), actions] & ~self.ended

    def lawful_states(self) -> State:
        """[B] the states on the host, with every move that superko forbids out of their masks."""
        states = jax.device_get(self.states)
        return states.replace(legal_action_mask=states.legal_action_mask & ~self.forbidden)

    def play(self, actions: np.ndarray, waiting: np.ndarray | bool = False) -> None:
        """Plays one legal move in each game that is neither finished nor [B] `waiting`."""
        still, game = self.ended | waiting, self.game
        plies = np.array([len(line) for line in self.lines], np.int32) + ~still
        self.states, *found = _advance(game, self.states, actions.astype(np.int32), still, plies)
        (stones, colours, ended, rewards, forbidden), rule_check = jax.device_get(found)
        for index in np.flatnonzero(~still):
            self.lines[index].append(int(actions[index]))
            self.names[index].append(self.name(actions[index], index))
            self.movers[index].append(int(self.colours[index]))
            self.ended[index], self.black_rewards[index] = ended[index], rewards[index]
            self.broke_superko[index] = self.forbidden[index, actions[index]]
        self.stones, self.colours, self.forbidden = stones, colours, forbidden
        self.returns = self.returns + ~still * rule_check.rewards[:, 0]
        if breach := first_breach(game, rule_check):
            raise RunError(breach_text(game, self.lines[breach[0][0]], breach[1]))


@functools.lru_cache(maxsize=64)
def first_state(game: Game, set_up: SetUp) -> State:
    if set_up.stones:
        stones = np.array(set_up.stones, np.int8).reshape(game.board_shape)
        state, (found, colour, *_) = _set_up(game, stones, np.int32(set_up.colour))
        if (found != stones).any() or colour != set_up.colour:
            cause = "a stone cannot stand there"
            raise UsageError(f"its set-up is no position of {game.name}: {cause}.")
    else:
        key = jax.random.PRNGKey(set_up.seed)
        state = game.read_position(set_up.fen) if set_up.fen else _initial(game, key)
    return state if set_up.komi is None else game.with_komi(state, set_up.komi)


def _facts(game: Game, state: State) -> tuple[Array, ...]:
    stones = game.stones(state).astype(np.int8)
    forbidden = state.legal_action_mask & ~game.without_repeats(state).legal_action_mask
    return stones, game.colour(state), state.terminated, game.black_reward(state), forbidden


@functools.partial(jax.jit, static_argnums=0)
def _initial(game: Game, key: Array) -> State:
    return game.draw_initial(key)


@functools.partial(jax.jit, static_argnums=0)
@functools.partial(jax.vmap, in_axes=(None, 0))
def looks_of(game: Game, state: State) -> tuple[Array, Array, State]:
    """Of [B] states: the stones, the colour to move, and the state as its environment has it."""
    return *_facts(game, state)[:2], game.to_pgx(state)


@functools.partial(jax.jit, static_argnums=0)
def _set_up(game: Game, stones: Array, colour: Array) -> tuple[State, tuple[Array, ...]]:
    state = game.set_up(stones, colour)
    return state, _facts(game, state)


@functools.partial(jax.jit, static_argnums=(0, 2))
def _begin(game: Game, state: State, count: int) -> tuple[State, tuple[Array, ...]]:
    return tile((state, _facts(game, state)), count)


@functools.partial(jax.jit, static_argnums=0)
@functools.partial(jax.vmap, in_axes=(None, 0))
def _draw(game: Game, key: Array) -> tuple[State, tuple[Array, ...]]:
    state = game.draw_initial(key)
    return state, _facts(game, state)


@functools.partial(jax.jit, static_argnums=0)
@functools.partial(jax.vmap, in_axes=(None, 0, 0, 0, 0))
def _advance(
    game: Game, state: State, action: Array, still: Array, plies: Array
) -> tuple[State, tuple[Array, ...], RuleCheck]:
    state = select(still, state, game.step(state, action))
    if game.has_chance:  # one that is cut short is drawn
        is_over = state.terminated | state.truncated | (plies >= game.max_plies)
        state = state.replace(terminated=is_over)
    return state, _facts(game, state), RuleCheck.of(game, state, plies)


class Reached(NamedTuple):
    states: State  # [N] without the moves that superko forbids
    starts: Start  # [N]
    position_keys: Array  # [N, 2]
    sound: Array  # [N] bool: every move is legal, and the game goes on
    legal: Array  # [N] bool: every move is, as far as the game's end
    plies: Array  # [N] that were played before that
    black_reward: Array  # [N] NaN if it goes on


def reach(game: Game, lines: Sequence[Sequence[int]], keys: Sequence = ((0, 0),)) -> Reached:
    """At least one line from the initial position, each with the key that decides its chance."""
    parts, size = [], min(_BATCH, 2**18 // game.num_actions)
    for first in range(0, len(lines), size):
        some = [x % len(lines) for x in range(first, first + size)]
        moves, own_keys = [lines[x] for x in some], [keys[x % len(keys)] for x in some]
        openings = Opening.stack([x[: game.max_plies] for x in moves], game.max_plies)
        parts.append(jax.device_get(_reach(game, np.array(own_keys, np.uint32), openings)))
    return jax.tree.map(lambda *x: np.concatenate(x)[: len(lines)], *parts)


@functools.partial(jax.jit, static_argnums=0)
def _reach(game: Game, keys: Array, lines: Opening) -> Reached:
    def play(ply: Array, carry: tuple[State, Array, Array]) -> tuple[State, Array, Array]:
        (states, legal, plies), moves = carry, lines.moves[:, ply]
        due, after = (ply < lines.length) & ~states.terminated, game.step_batch(states, moves)
        fine = (states.legal_action_mask & (jnp.arange(game.num_actions) == moves[:, None])).any(1)
        placed = (moves < game.cells) & (ply + 1 < game.max_plies)
        repeats = game.superko & after.terminated & placed
        return jax.vmap(select)(due, after, states), legal & (fine & ~repeats | ~due), plies + due

    first = jax.vmap(game.draw_initial)(keys), lines.length >= 0, 0 * lines.length
    states, legal, plies = jax.lax.fori_loop(0, lines.length.max(), play, first)
    starts, going = states.saved if game.keeps_states else lines, ~states.terminated
    places = jax.vmap(game.without_repeats)(states), starts, jax.vmap(game.position_key)(states)
    rewards = jnp.where(going, jnp.nan, jax.vmap(game.black_reward)(states))
    return Reached(*places, legal & going & (plies < game.max_plies), legal, plies, rewards)
