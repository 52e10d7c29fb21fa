"""Pgx's Go: area scoring, no suicide, and a repeat of an earlier board loses at once."""

import jax
import jax.numpy as jnp
import numpy as np
import pgx.go
from jax import Array
from scipy import ndimage

from rgsc_jax.base.pytrees import compute_where, take
from rgsc_jax.games.game import Game, square_symmetries
from rgsc_jax.games.notation import MAX_MOVES, Notation

KOMI = 7.5


class Go(Game):
    extra_action = "pass"
    superko = True
    komi = KOMI
    free_play = True
    notation = Notation(
        style="lines", sgf_game="1", sgf_size=19, sgf_rules="Chinese", gtp=True, gtp_capitals=True
    )
    column_letters = "abcdefghjklmnopqrst"
    rows_count_upwards = True

    def __init__(self, size: int, max_plies: int | None = None) -> None:
        """The board is scored as it stands after `max_plies`: by default, twice its cells."""
        max_plies = max_plies or 2 * size**2
        env = pgx.go.Go(size=size, komi=KOMI, max_terminal_steps=max_plies)
        super().__init__(f"go{size}", env, max_plies, square_symmetries(size))

    def step_batch(self, states: pgx.State, actions: Array) -> pgx.State:
        # Pgx scores the board at every step, which is half of a step's cost. Dropping the
        # rewards lets the compiler drop that, and the few games that end are stepped again.
        step = jax.vmap(self.step)
        after = step(states, actions)
        rewards = compute_where(
            after.terminated & ~states.terminated,
            lambda lanes: step(take(states, lanes), actions[lanes]).rewards,
            jnp.zeros_like(states.rewards),
        )
        return after.replace(rewards=rewards)

    def position_bits(self, state: pgx.State) -> Array:
        # After a pass the same stones are another position: a second pass would end the game.
        unchanged = (state.observation[..., :2] == state.observation[..., 2:4]).all()
        return jnp.append(super().position_bits(state), unchanged)

    def final_lead(self, stones: np.ndarray, komi: float | None = None) -> float:
        return area_difference(stones) - (KOMI if komi is None else komi)

    def without_move_limit(self) -> "Go":
        return Go(self.board_shape[0], max_plies=MAX_MOVES)

    def why_illegal(self, stones: np.ndarray, action: int) -> str:
        taken = stones.flat[action]
        return super().why_illegal(stones, action) if taken else "it is suicide or retakes a ko"


def area_difference(stones: np.ndarray) -> int:
    """Black's area less White's: stones, and empty regions that touch only one colour."""
    regions, count = ndimage.label(stones == 0)
    total = stones.sum()
    for label in range(1, count + 1):
        neighbours = stones[ndimage.binary_dilation(regions == label)]
        total += (regions == label).sum() * (neighbours.max() + neighbours.min())
    return int(total)
