"""A batch of games under a referee: the states stay on the device, the records on the host."""

import copy
import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from rgsc_jax.base.errors import RunError, UsageError
from rgsc_jax.base.pytrees import select, tile
from rgsc_jax.games.contract import RuleCheck, breach_text, first_breach
from rgsc_jax.games.env import State
from rgsc_jax.games.game import BLACK, WHITE, Game


class SetUp(NamedTuple):
    """How a game begins. By default that is as its rules say."""

    stones: tuple[int, ...] = ()  # row by row: 1 for Black, −1 for White
    colour: int = BLACK  # to move among those stones
    komi: float | None = None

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
        stones, colours, ended, rewards = map(np.array, facts)
        self.stones = stones  # [B, H, W] 1 for Black, −1 for White
        self.colours, self.ended, self.black_rewards = colours, ended, rewards.astype(float)
        self.lines: list[list[int]] = [[] for _ in range(count)]
        self.movers: list[list[int]] = [[] for _ in range(count)]  # the colour of each move
        self.broke_superko = np.zeros(count, bool)
        self._boards = [{board.tobytes()} for board in stones]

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
        twin.lines, twin.movers = [list(x) for x in self.lines], [list(x) for x in self.movers]
        twin.ended, twin.black_rewards = self.ended.copy(), self.black_rewards.copy()
        twin.broke_superko, twin._boards = self.broke_superko.copy(), [set(x) for x in self._boards]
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
        return self.game.cell_of(self.lines[0], action, self.set_up.stones)

    def repeats(self, actions: np.ndarray) -> np.ndarray:
        """[B] which of these moves superko forbids. Pgx's mask lets them through."""
        if not self.game.superko:
            return np.zeros_like(self.ended)
        stones = np.asarray(self._advance(actions, self.ended)[1][0])
        seen = [x.tobytes() in boards for x, boards in zip(stones, self._boards, strict=True)]
        return np.array(seen) & (actions < self.game.cells) & ~self.ended

    def lawful_states(self) -> State:
        """[B] the states on the host, with every move that superko forbids out of their masks."""
        states = jax.device_get(self.states)
        allowed = states.legal_action_mask.copy()
        if self.game.superko:
            futures = np.asarray(_futures(self.game, self.states))
            for index, cell in np.argwhere(allowed[:, : self.game.cells] & ~self.ended[:, None]):
                allowed[index, cell] = futures[index, cell].tobytes() not in self._boards[index]
        return states.replace(legal_action_mask=allowed)

    def play(self, actions: np.ndarray, waiting: np.ndarray | bool = False) -> None:
        """Plays one legal move in each game that is neither finished nor [B] `waiting`."""
        still, game = self.ended | waiting, self.game
        self.states, facts, rule_check = self._advance(actions, still)
        (stones, colours, ended, rewards), rule_check = jax.device_get((facts, rule_check))
        for index in np.flatnonzero(~still):
            self.lines[index].append(int(actions[index]))
            self.movers[index].append(int(self.colours[index]))
            self.ended[index], self.black_rewards[index] = ended[index], rewards[index]
            if game.superko and actions[index] < game.cells:
                self.broke_superko[index] = stones[index].tobytes() in self._boards[index]
                self._boards[index].add(stones[index].tobytes())
        self.stones, self.colours = stones, colours
        if breach := first_breach(game, rule_check):
            raise RunError(breach_text(game, self.lines[breach[0][0]], breach[1]))

    def _advance(self, actions: np.ndarray, still: np.ndarray) -> tuple[State, tuple, RuleCheck]:
        plies = np.array([len(line) for line in self.lines], np.int32) + ~still
        return _advance(self.game, self.states, actions.astype(np.int32), still, plies)


@functools.lru_cache(maxsize=64)
def first_state(game: Game, set_up: SetUp) -> State:
    if set_up.stones:
        stones = np.array(set_up.stones, np.int8).reshape(game.board_shape)
        state, (found, colour, *_) = _set_up(game, stones, np.int32(set_up.colour))
        if (found != stones).any() or colour != set_up.colour:
            cause = "a stone cannot stand there"
            raise UsageError(f"its set-up is no position of {game.name}: {cause}.")
    else:
        state = _initial(game)
    return state if set_up.komi is None else game.with_komi(state, set_up.komi)


def _facts(game: Game, state: State) -> tuple[Array, ...]:
    stones = game.stones(state).astype(np.int8)
    return stones, game.colour(state), state.terminated, game.black_reward(state)


@functools.partial(jax.jit, static_argnums=0)
def _initial(game: Game) -> State:
    return game.init()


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


@functools.partial(jax.jit, static_argnums=0)
def _futures(game: Game, states: State) -> Array:
    """[B, H·W, H, W] the stones after a move at each cell."""

    def of_one(state: State) -> Array:
        return jax.vmap(lambda cell: _facts(game, game.step(state, cell))[0])(np.arange(game.cells))

    return jax.lax.map(of_one, states)
