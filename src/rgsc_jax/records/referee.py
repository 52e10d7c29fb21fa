"""A batch of games under a referee: the states stay on the device, the records on the host."""

import copy
import functools
from collections.abc import Sequence

import jax
import numpy as np
from jax import Array

from rgsc_jax.base.pytrees import select, tile
from rgsc_jax.games.game import Game, State


class Referee:
    """Games that move in step, so the same colour is to move in all that are still going."""

    def __init__(self, game: Game, count: int) -> None:
        self.game = game
        self.states = _initial(game, count)
        self.lines: list[list[int]] = [[] for _ in range(count)]
        self.ended = np.zeros(count, bool)
        self.black_rewards = np.zeros(count)
        self._boards: list[set[bytes]] = [set() for _ in range(count)]

    @classmethod
    def after(cls, game: Game, lines: Sequence[Sequence[int]]) -> "Referee":
        """The referee after legal lines of equal length."""
        referee = cls(game, len(lines))
        for actions in zip(*lines, strict=True):
            referee.play(np.array(actions))
        return referee

    def copy(self) -> "Referee":
        twin = copy.copy(self)
        twin.lines, twin._boards = [list(x) for x in self.lines], [set(x) for x in self._boards]
        twin.ended, twin.black_rewards = self.ended.copy(), self.black_rewards.copy()
        return twin

    @property
    def stones(self) -> np.ndarray:
        """[B, H, W] 1 for Black, −1 for White."""
        return np.asarray(_stones(self.game, self.states))

    @property
    def colour(self) -> int:
        return max(map(len, self.lines)) % 2

    def repeats(self, actions: np.ndarray) -> np.ndarray:
        """[B] which of these moves superko forbids. Pgx's mask lets them through."""
        if not self.game.superko:
            return np.zeros_like(self.ended)
        stones = np.asarray(
            _advance(self.game, self.states, actions.astype(np.int32), self.ended)[1][0]
        )
        seen = [
            board.tobytes() in boards for board, boards in zip(stones, self._boards, strict=True)
        ]
        return np.array(seen) & (actions < self.game.cells) & ~self.ended

    def play(self, actions: np.ndarray) -> None:
        """Plays one legal move in each unfinished game."""
        self.states, facts = _advance(self.game, self.states, actions.astype(np.int32), self.ended)
        stones, ended, rewards = jax.device_get(facts)
        for index in np.flatnonzero(~self.ended):
            self.lines[index].append(int(actions[index]))
            self._boards[index].add(stones[index].tobytes())
            self.ended[index], self.black_rewards[index] = ended[index], rewards[index]


@functools.partial(jax.jit, static_argnums=(0, 1))
def _initial(game: Game, count: int) -> State:
    return tile(game.init(), count)


@functools.partial(jax.jit, static_argnums=0)
@functools.partial(jax.vmap, in_axes=(None, 0, 0, 0))
def _advance(
    game: Game, state: State, action: Array, ended: Array
) -> tuple[State, tuple[Array, ...]]:
    state = select(ended, state, game.step(state, action))
    return state, (game.stones(state), state.terminated, game.black_reward(state))


@functools.partial(jax.jit, static_argnums=0)
def _stones(game: Game, states: State) -> Array:
    return jax.vmap(game.stones)(states)
