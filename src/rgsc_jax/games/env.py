"""The thin adapter that makes a Pgx environment of pure rules."""

import dataclasses
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import pgx
from jax import Array


class Turn(NamedTuple):
    """What the rules say of a position."""

    board: Any
    legal: Array  # [A] bool
    ended: Array  # [] bool
    black_reward: Array  # [] 1, 0 or −1 once the game has ended, else 0


class Rules(Protocol):
    """Black moves at even plies and White at odd ones."""

    def start(self) -> Turn: ...

    def play(self, board: Any, ply: Array, action: Array) -> Turn: ...

    def observe(self, board: Any, ply: Array, colour: Array) -> Array: ...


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
    def __init__(self, name: str, rules: Rules) -> None:
        self._name = name
        self._rules = rules

    def _init(self, key: Array) -> BoardState:
        return self._state(self._rules.start(), jnp.int32(0))

    def _step(self, state: BoardState, action: Array, key: Array | None) -> BoardState:
        # Pgx has already counted this ply.
        plies = state._step_count
        return self._state(self._rules.play(state.board, plies - 1, action), plies)

    def _observe(self, state: BoardState, player_id: Array) -> Array:
        return self._rules.observe(state.board, state._step_count, player_id)

    def _state(self, turn: Turn, ply: Array) -> BoardState:
        fields = {
            "current_player": ply % 2,
            "observation": self._rules.observe(turn.board, ply, ply % 2),
            "rewards": jnp.float32([1, -1]) * turn.black_reward,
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
        return 2
