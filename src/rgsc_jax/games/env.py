"""Thin adapters: a Pgx environment of pure rules, and a grid of any observation."""

import dataclasses
import inspect
import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array

from rgsc_jax.base import UsageError, runtime  # noqa: F401 - it sets JAX up before Pgx starts it
from rgsc_jax.base.pytrees import select

# isort: split
import pgx

Env: TypeAlias = pgx.Env
State: TypeAlias = pgx.State
make_env = pgx.make  # no other module imports Pgx

_SET_UP_PLY = 4  # past the plies that have rules of their own, such as Hex's swap


class Turn(NamedTuple):
    """What the rules of a `BoardEnv` say about a position.

    Args:
        board: The position, as any pytree of arrays.
        legal: [A] bool, true for each legal action.
        ended: Whether the game is over.
        black_reward: 1, 0 or −1 once it is over, and otherwise 0. With one player it is the
            reward for the last move, which may be any number.

    Example:
        empty = Turn(jnp.zeros(9), legal=jnp.ones(9, bool), ended=False, black_reward=0)
    """

    board: Any
    legal: Array  # [A] bool
    ended: Array  # [] bool
    black_reward: Array  # [] 1, 0 or −1 at the end, else 0. A lone player's is any number


class BoardRules(Protocol):
    """Black moves at even plies and White at odd ones, unless there is a `mover(board, ply)`.

    `set_up(stones, ply)` is optional too: the `Turn` of any position, in place of `placed`'s.
    For chance, `start` and `play` may take a last argument named `key`.
    """

    def start(self) -> Turn: ...

    def play(self, board: Any, ply: Array, action: Array) -> Turn: ...

    def observe(self, board: Any, ply: Array, colour: Array) -> Array: ...


def placed(rules: BoardRules, stones: Array, ply: Array) -> Turn:
    """The position of [H, W] `stones`, each put down as a move, the mover's own first."""
    cells = stones.ravel()

    def place(turn: Turn, cell: Array) -> tuple[Turn, None]:
        after = rules.play(turn.board, _SET_UP_PLY - 2 + (cells[cell] < 0), cell)
        after = after._replace(ended=after.ended | turn.ended)
        after = jax.tree.map(lambda new, old: jnp.asarray(new, old.dtype), after, turn)
        return select(cells[cell] != 0, after, turn), None

    start = jax.tree.map(jnp.asarray, rules.start())
    return jax.lax.scan(place, start, jnp.argsort(cells * (2 * (ply % 2) - 1)))[0]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class BoardState(pgx.State):
    """Player 0 is Black."""

    board: Any
    name: str = dataclasses.field(metadata={"static": True})

    @property
    def env_id(self) -> str:
        return self.name


class BoardEnv(pgx.Env):
    """A Pgx environment, made from three pure functions.

    Args:
        name: The environment's id.
        rules: An object with `start()` and `play(board, ply, action)`, which return a `Turn`,
            and `observe(board, ply, colour)`, which returns the network's input. To draw
            random numbers, the first two take a further argument named `key`.
        players: 2, or 1. A lone player is Black, and may be paid at any step.

    Example:
        class Nim:  # take one or two of seven stones; whoever takes the last one wins
            def start(self):
                return Turn(jnp.int32(7), jnp.ones(2, bool), False, 0)

            def play(self, stones, ply, action):
                left = stones - action - 1
                reward = (left == 0) * (1 - 2 * (ply % 2))
                return Turn(left, jnp.arange(2) < left, left == 0, reward)

            def observe(self, stones, ply, colour):
                return jnp.arange(8) == stones

        nim = Game("nim", BoardEnv("nim", Nim()), max_plies=7)
    """

    def __init__(self, name: str, rules: BoardRules, players: int = 2) -> None:
        if players not in (1, 2):
            raise UsageError(f"{name} must have 1 or 2 players, not {players!r}.")
        self._name, self._rules, self._players = name, rules, players
        self.draws_start = _takes_key(rules.start)

    def set_up(self, stones: Array, colour: Array) -> BoardState:
        ply = _SET_UP_PLY + colour
        own = getattr(self._rules, "set_up", None)
        return self._state(own(stones, ply) if own else placed(self._rules, stones, ply), ply)

    def step(self, state: BoardState, action: Array, key: Array | None = None) -> BoardState:
        """Pgx's, in which an illegal move loses, without its branches and its scatter."""
        after = self._step(state.replace(_step_count=state._step_count + 1), action, key)
        chosen = jnp.arange(state.legal_action_mask.size) == action
        legal = (state.legal_action_mask & chosen).any()
        forfeit = jnp.where(jnp.arange(self._players) == state.current_player, jnp.float32(-1), 1)
        ended = after.terminated | ~legal
        after = after.replace(
            rewards=jnp.where(legal, after.rewards, forfeit),
            terminated=ended,
            legal_action_mask=after.legal_action_mask | ended,
        )
        over = state.replace(rewards=jnp.zeros_like(state.rewards))
        return select(state.terminated | state.truncated, over, after)

    def _init(self, key: Array) -> BoardState:
        return self._state(_with_key(self._rules.start, key), jnp.int32(0))

    def _step(self, state: BoardState, action: Array, key: Array | None) -> BoardState:
        # `step` has already counted this ply.
        plies = state._step_count
        return self._state(_with_key(self._rules.play, key, state.board, plies - 1, action), plies)

    def _observe(self, state: BoardState, player_id: Array) -> Array:
        return self._rules.observe(state.board, state._step_count, player_id)

    def _state(self, turn: Turn, ply: Array) -> BoardState:
        mover = getattr(self._rules, "mover", None)
        colour = jnp.int32(mover(turn.board, ply)) if mover else ply % self._players
        fields = {
            "current_player": colour,
            "observation": self._rules.observe(turn.board, ply, colour),
            "rewards": jnp.float32([1, -1][: self._players]) * jnp.float32(turn.black_reward),
            "terminated": jnp.bool_(turn.ended),
            "truncated": jnp.bool_(False),
            "legal_action_mask": turn.legal,
            "_step_count": ply,
        }
        return BoardState(board=turn.board, name=self._name, **fields)

    @property
    def id(self) -> str:
        return self._name

    @property
    def version(self) -> str:
        return "v0"

    @property
    def num_players(self) -> int:
        return self._players


def _takes_key(function: Callable) -> bool:
    return "key" in inspect.signature(function).parameters


def _with_key(function: Callable, key: Array | None, *arguments: Any) -> Turn:
    return function(*arguments, key=key) if _takes_key(function) else function(*arguments)


def grid_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """[H, W, C]: [H, W] becomes a single plane, and any other shape the planes of a single cell."""
    return {2: (*shape, 1), 3: shape}.get(len(shape), (1, 1, math.prod(shape)))


class OnGrid:
    """An environment without chance whose observation is given its `grid_shape`."""

    def __init__(self, env: Env, shape: tuple[int, ...]) -> None:
        self.inner, self._shape = env, shape
        self._grid = grid_shape(shape)

    def init(self, key: Array) -> State:
        return _reshaped(self.inner.init(key), self._grid)

    def step(self, state: State, action: Array) -> State:
        return _reshaped(self.inner.step(_reshaped(state, self._shape), action), self._grid)

    def observe(self, state: State) -> Array:
        return self.inner.observe(_reshaped(state, self._shape)).reshape(self._grid)


def _reshaped(state: State, shape: tuple[int, ...]) -> State:
    if state.observation is None:  # as in a tree's node
        return state
    return state.replace(observation=state.observation.reshape(shape))
