"""What the rest of the code needs from a game. Methods take one state; callers vmap.

Axis letters, here and everywhere: H rows, W columns, C observation planes, A actions,
T plies of the longest game, B a batch of positions or lanes.
"""

import functools
import string
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pgx
from jax import Array

from rgsc_jax.base.errors import UsageError
from rgsc_jax.base.pytrees import select
from rgsc_jax.games.env import BoardEnv, OnGrid
from rgsc_jax.games.notation import Notation

State = pgx.State

Solver = Callable[[Sequence[int]], dict[int, int]]
"""From the moves so far to a score for each legal move. Its sign is the mover's exact result."""

BLACK, WHITE = 0, 1
"""Colours. Black moves first. A pass or a swap is a move."""


class Game:
    """A two-player, zero-sum, deterministic Pgx environment.

    On a grid, observation planes 0 and 1 hold the stones of the player to move and of the opponent.
    An observation that is not a grid becomes the planes of a single cell.
    """

    cell_actions = True
    """Whether the first H·W actions are the cells, row by row from the top."""
    extra_action: str | None = None
    """The name of the action that follows the cells, if there is one."""
    superko = False
    """Whether the mask allows moves that repeat an earlier board, and lose at once."""
    position_planes = 2
    """How many of the first planes tell one position from another, with the legal moves."""
    real_planes: tuple[int, ...] | None = None
    """The planes that hold more than 0 and 1. By default none of bool planes, and all of others."""
    plane_names: tuple[str, ...] = ("own stones", "the opponent's stones")
    """What the first planes hold, for an exported network's description."""
    extra_turns = False
    """Whether a player may move twice in a row. The check of a user's game finds that out."""
    solo = False
    """Whether it has one player."""
    stride = 1
    """Cells, each way, that make one cell of MuZero's latent state."""
    drops = False
    """Whether an action is a column, down which a stone falls."""
    komi: float | None = None
    """The points that White is given, in a game that has such a rule."""
    forced_passes = False
    """Whether a player may pass only for lack of a move, so that records can leave passes out."""
    free_play = False
    """Whether a record may give a colour two moves in a row, and go on after two passes."""
    sparring_partner = "alphabeta:2"
    """The player against which training shows its strength."""
    notation = Notation()
    column_letters = string.ascii_lowercase
    rows_count_upwards = False

    def __init__(
        self, name: str, env: pgx.Env, max_plies: int, symmetries: np.ndarray | None = None
    ) -> None:
        """`symmetries` is [S, H·W]: the cell that each cell is taken from, the identity first."""
        self.name = name
        self.env = env
        self.max_plies = max_plies
        with jax.enable_x64(False):
            self.shapes = jax.eval_shape(self.init)
            self.has_grid = len(self.shapes.observation.shape) in (2, 3)
            if len(self.shapes.observation.shape) != 3:
                self.env = OnGrid(env, self.shapes.observation.shape)
                self.shapes = jax.eval_shape(self.init)
        self.num_actions: int = self.shapes.legal_action_mask.shape[0]
        self.observation_shape: tuple[int, int, int] = self.shapes.observation.shape
        self.board_shape = self.observation_shape[:2]
        self.cells = self.board_shape[0] * self.board_shape[1]
        identity = np.arange(self.cells)[None]
        self.cell_symmetries = identity if symmetries is None else np.asarray(symmetries)
        if not self.has_grid:
            self.cell_actions, self.position_planes = False, self.observation_shape[2]
        if self.real_planes is None:
            binary = self.shapes.observation.dtype == bool
            self.real_planes = () if binary else tuple(range(self.observation_shape[2]))

    def init(self) -> pgx.State:
        # Pgx's key only shuffles the player ids. A fixed one makes the moves the whole state.
        return self.env.init(jax.random.PRNGKey(0))

    def draw_initial(self, key: Array) -> pgx.State:
        """The initial state, which chance decides in a one-player game."""
        return self.init()

    def step(self, state: pgx.State, action: Array) -> pgx.State:
        # Pgx branches on whether the game is over, and under vmap such a branch copies each
        # constant table of the rules to every lane. So it is told no, and we select afterwards.
        going = state.replace(terminated=jnp.bool_(False), truncated=jnp.bool_(False))
        after = self.env.step(going, action.astype(jnp.int32))
        return select(state.terminated, state.replace(rewards=jnp.zeros_like(state.rewards)), after)

    def step_batch(self, states: pgx.State, actions: Array) -> pgx.State:
        """`step` for [B] states. A game may override it with a faster way to the same result."""
        return jax.vmap(self.step)(states, actions)

    def without_repeats(self, state: pgx.State) -> pgx.State:
        """The state with the moves that `superko` would punish taken out of its mask."""
        return state

    def set_up(self, stones: Array, colour: Array) -> pgx.State:
        """The state with [H, W] `stones` and that colour to move. Check that it has them."""
        if not isinstance(self.env, BoardEnv) or not self.moves_are_points:
            raise UsageError(f"{self.name} cannot begin from a set-up position.")
        return self.env.set_up(stones, colour)

    def with_komi(self, state: pgx.State, komi: float) -> pgx.State:
        """The same position, to be scored with another komi."""
        return state

    def handicap_cells(self, count: int) -> list[int]:
        """Where Black's stones stand when it is given that many."""
        raise UsageError(f"{self.name} has no handicap stones. Give a position with --start.")

    def colour(self, state: pgx.State) -> Array:
        """The colour to move."""
        return (state.current_player != self.init().current_player).astype(jnp.int32)

    def black_reward(self, state: pgx.State) -> Array:
        """Black's result, 1, 0 or −1, in a state that has just ended."""
        return state.rewards[self.init().current_player]

    def stones(self, state: pgx.State) -> Array:
        """[H, W] 1 for Black, −1 for White, 0 for empty."""
        planes = state.observation.astype(jnp.int32)
        if not self.has_grid or planes.shape[-1] < 2:
            return jnp.zeros(self.board_shape, jnp.int32)
        return (planes[..., 0] - planes[..., 1]) * (1 - 2 * self.colour(state))

    def orient(self, observation: Array, planes: Array) -> Array:
        """[B, H, W, C] planes, turned so that both colours face the same task. Its own inverse."""
        return planes

    def features(self, observation: Array) -> Array:
        """[B, H, W, F] what a network with `network.features` reads, from oriented observations."""
        # A plane of ones tells empty cells from the zeros with which a convolution pads the edge.
        return jnp.concatenate([observation, jnp.ones_like(observation[..., :1])], axis=-1)

    def owners(self, state: pgx.State) -> Array | None:
        """[H, W] in a state that has ended: 1 for the cells that count for Black, −1 for White."""
        return None

    def margin(self, state: pgx.State) -> Array:
        """How clearly a game that has ended was won, from 0 to 1."""
        return jnp.float32(1)

    def points_as_margin(self, lead: Array) -> Array:
        return jnp.tanh(4 * jnp.abs(lead) / self.cells)

    def outcomes(self, state: pgx.State, margin_share: float) -> Array:
        """[2] the rewards, of which `margin_share` has to be earned by the margin."""
        if not margin_share:
            return state.rewards
        return state.rewards * (1 - margin_share + margin_share * self.margin(state))

    @functools.cached_property
    def has_owners(self) -> bool:
        return jax.eval_shape(self.owners, self.shapes) is not None

    def at_landing_cells(self, observation: Array, values: Array) -> Array:
        """[B, W] of [B, H, W] values, those where a stone would land. 0 for a full column."""
        rows = self._landing_row(observation[..., :2].sum(axis=(1, 3), dtype=int))
        return (values * (np.arange(self.board_shape[0])[:, None] == rows[:, None])).sum(axis=1)

    def heuristic(self, stones: Array) -> Array:
        """Black's advantage on an unfinished board of [H, W] `stones`, as alpha-beta judges it."""
        return stones.sum()

    def final_lead(self, stones: np.ndarray, komi: float | None = None) -> float | None:
        """Black's points less White's if play stopped here. None in a game without points."""
        return None

    def solver(self) -> Solver:
        raise UsageError(f"{self.name} cannot be solved here. Use connect4, or hex3 to hex4.")

    def without_move_limit(self) -> "Game":
        """The game as people play it, if training cuts it short."""
        return self

    def why_illegal(self, stones: np.ndarray, action: int) -> str:
        """The cause, for a move that the mask forbids."""
        if self.cell_actions and action < self.cells and stones.flat[action]:
            return "the point is taken"
        return "the rules do not allow it"

    @property
    def moves_are_points(self) -> bool:
        """Whether its moves can be drawn on the board and written as SGF."""
        return self.cell_actions or self.drops

    def cell_of(self, line: Sequence[int], action: int, placed: Sequence[int] = ()) -> int | None:
        """Where the move after `line` puts its stone. None for a pass or a swap.

        `placed` are the [H·W] stones of the set-up that the line began from.
        """
        if self.drops:
            columns = self.board_shape[1]
            below = line.count(action) + sum(map(abs, placed[action::columns]))
            return self._landing_row(below) * columns + action
        return action if action < self.cells else None

    def action_at(self, cell: int) -> int:
        """The move that a person means by pointing at a cell."""
        return cell % self.board_shape[1] if self.drops else cell

    def _landing_row(self, stones_in_column: Any) -> Any:
        return self.board_shape[0] - 1 - stones_in_column

    def position_bits(self, state: pgx.State) -> Array:
        """What two states share when they are the same position, however it was reached."""
        stones = state.observation[..., : self.position_planes].ravel()
        if self.real_planes and (not self.has_grid or self.observation_shape[2] == 1):
            stones = jnp.unpackbits(stones.astype(jnp.float32).view(jnp.uint8))  # such as counts
        stones = stones.astype(bool)
        return jnp.concatenate([stones, state.legal_action_mask, state.current_player[None] == 1])

    def position_key(self, state: pgx.State) -> Array:
        """[2] uint32: a 64-bit hash of the position. Checkpoints store it, so it cannot change."""
        bits = self.position_bits(state)
        # NumPy freezes the stream of RandomState, unlike that of its newer generators.
        words = np.random.RandomState(0).randint(2**32, size=(bits.size, 2), dtype=np.uint32)
        return jnp.sum(words.T * bits, axis=1, dtype=jnp.uint32)

    @functools.cached_property
    def action_symmetries(self) -> np.ndarray:
        """[S, A] the action that each action is taken from, under each symmetry."""
        actions = np.tile(np.arange(self.num_actions), (len(self.cell_symmetries), 1))
        if self.cell_actions:
            actions[:, : self.cells] = self.cell_symmetries
        elif len(actions) > 1:
            raise UsageError(f"{self.name}'s actions are not cells. Define its action_symmetries.")
        return actions

    @functools.cached_property
    def action_names(self) -> tuple[str, ...]:
        """Each action as the game's players write it, in lower case."""
        if not self.cell_actions or self.board_shape[1] > len(self.column_letters):
            return tuple(map(str, range(self.num_actions)))
        rows, columns = self.board_shape
        numbers = range(rows, 0, -1) if self.rows_count_upwards else range(1, rows + 1)
        cells = [f"{letter}{row}" for row in numbers for letter in self.column_letters[:columns]]
        names = [*cells, self.extra_action] if self.extra_action else cells
        return (*names, *map(str, range(len(names), self.num_actions)))


def square_symmetries(size: int) -> np.ndarray:
    """[8, size²] the rotations and reflections of a square, the identity first."""
    grid = np.arange(size**2).reshape(size, size)
    return np.stack([np.rot90(side, k).ravel() for side in (grid, grid.T) for k in range(4)])
