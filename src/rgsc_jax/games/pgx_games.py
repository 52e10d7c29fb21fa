"""Pgx's other games, with Pgx's planes and action numbers: those of pieces, backgammon, 2048, and
MinAtar (Young and Tian, 2019).
"""

import re
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rgsc_jax.games.board import square_symmetries
from rgsc_jax.games.env import make_env
from rgsc_jax.games.facts import ENDLESS, PGX_GAMES, WITH_CHANCE
from rgsc_jax.games.game import Game, State
from rgsc_jax.games.rules import Outcome, PgxChanceRules

_POINTS, _PLACES = 24, 28
_EDGES = np.array([[4, 8], [1, 2], [7, 11], [13, 14]])
"""The middle cells of the side towards which each action slides."""
_TILES = 16  # planes that a network reads: the empty cells, and the tiles up to 32,768
FREEWAY_PLIES = 2501


class PgxGame(Game):
    plane_names = ()
    has_chance = False
    has_picture = True

    def __init__(self, env_id: str) -> None:
        self._facts = facts = PGX_GAMES[env_id]
        self.cell_actions = env_id == "tic_tac_toe"
        self.position_planes, self.real_planes = facts.position_planes, facts.real_planes
        symmetries = square_symmetries(3) if self.cell_actions else None
        super().__init__(f"pgx:{env_id}", make_env(env_id), facts.max_plies, symmetries)

    def stones(self, state: State) -> Array:
        """The pieces of each side, on the board as Pgx turns it for the player to move."""
        own, other = self._sides(state.observation)
        return (own - other).sum(axis=-1) * (1 - 2 * self.colour(state))

    def _sides(self, planes: Array) -> list[Array]:
        """[..., kinds] the mover's pieces, and the opponent's."""
        count, start = self._facts.pieces, self._facts.opponent
        return [planes[..., x : x + count].astype(jnp.int32) for x in (0, start)]


class PieceGame(PgxGame):
    """Chess or shogi. A stone is its piece's number, and a move's name depends on the position."""

    mirrored: tuple[int, ...]
    """The axes along which Pgx turns the board when the second player is to move."""
    worth: np.ndarray  # of an empty square and of each kind of piece, in pawns

    def stones(self, state: State) -> Array:
        own, other = self._sides(state.observation)
        pieces = (own - other) @ np.arange(1, self._facts.pieces + 1)
        return jnp.where(self.colour(state), -jnp.flip(pieces, self.mirrored), pieces)

    def heuristic(self, stones: Array) -> Array:
        return (jnp.sign(stones) * jnp.asarray(self.worth)[jnp.abs(stones)]).sum()

    def describe(self, state: State) -> str:
        text = self.write_position(state)
        files, ranks = self.edge_labels()
        rows = re.sub(r"\d", lambda x: "." * int(x[0]), text.split()[0]).split("/")
        squares = [[x, *re.findall(r"\+?.", row)] for x, row in zip(ranks, rows, strict=True)]
        lines = ("".join(f"{x:>3}" for x in row)[2:] for row in ([" ", *files], *squares))
        return "\n".join([*lines, text])

    def _mended(self, state: State, shapes: set[tuple[int, ...]], mend: Callable) -> State:
        """A state that Pgx has read from text, with the arrays of some shapes mended, and with
        the players' ids that `init` gives. Pgx has no public name for those arrays."""
        state = jax.tree.map(lambda x: mend(jnp.asarray(x)) if x.shape in shapes else x, state)
        if self.init().current_player:
            state = jax.tree.map(lambda x: x[::-1] if x.shape == (2,) else x, state)
            state = state.replace(current_player=1 - state.current_player)
        return jax.jit(self.observed)(state)


class _Rules(PgxChanceRules):
    def advance(self, world: State, action: Array, key: Array) -> Outcome:
        """A gammon with a loser on the bar is a backgammon, which Pgx overlooks."""
        outcome = super().advance(world, action, key)
        on_the_bar = self.env.observe(outcome.world)[_POINTS + 1] != 0  # the winner is to move
        overlooked = on_the_bar & (jnp.abs(outcome.rewards) == 2)
        return outcome._replace(rewards=jnp.where(overlooked, 1.5, 1) * outcome.rewards)


class Backgammon(Game):
    """A ply moves one checker by one die, so a turn is up to four plies."""

    plane_names = ()
    extra_turns = has_picture = True
    max_reward = 3.0

    def __init__(self) -> None:
        name = "pgx:backgammon"
        super().__init__(name, _Rules(make_env("backgammon")), WITH_CHANCE[name].max_plies)

    def features(self, observation: Array) -> Array:
        """TD-Gammon's four units for each side's checkers on a point, the pips, and the dice."""
        observation = observation.astype(jnp.float32)
        points, pips = observation[..., :_POINTS], jnp.arange(_POINTS) + 1
        bar_and_off, dice = jnp.abs(observation[..., _POINTS:_PLACES]), observation[..., _PLACES:]
        parts = [bar_and_off / jnp.array([2, 2, 15, 15]), dice > 0, dice / 2]
        for side, (own, distance) in enumerate(((points, pips[::-1]), (-points, pips))):
            parts += [own >= 1, own >= 2, own >= 3, jnp.maximum(own - 3, 0) / 2]
            left = (jnp.maximum(own, 0) * distance).sum(axis=-1) + 25 * bar_and_off[..., side]
            parts += [left[..., None] / 50]
        return jnp.concatenate(parts, axis=-1)


class Twenty48(Game):
    plane_names = ("empty cells", *(f"tiles of {2**power}" for power in range(1, 18)))
    action_names = ("left", "up", "right", "down")
    reward_unit, has_picture = 64.0, True

    def __init__(self) -> None:
        rules = PgxChanceRules(make_env("2048"))
        super().__init__("pgx:2048", rules, ENDLESS, square_symmetries(4))
        sides = [set(edge) for edge in _EDGES]
        turns = [[sides.index(set(x[edge])) for edge in _EDGES] for x in self.cell_symmetries]
        self.action_symmetries = np.array(turns)

    def features(self, observation: Array) -> Array:
        """The tiles, their size, and how each compares with its neighbours."""
        power = (observation * jnp.arange(observation.shape[-1])).sum(axis=-1)
        padded = jnp.pad(power, ((0, 0), (1, 1), (1, 1)))
        around = (
            padded[:, 1:-1, :-2],
            padded[:, :-2, 1:-1],
            padded[:, 1:-1, 2:],
            padded[:, 2:, 1:-1],
        )
        planes = [power / 4, jnp.ones_like(power)]
        for other in around:
            both = (power > 0) & (other > 0)
            planes += [both & (power == other), both * (power - other) / 4]
        return jnp.concatenate([observation[..., :_TILES], jnp.stack(planes, axis=-1)], axis=-1)


class Freeway(PgxChanceRules):
    """It ends by a clock alone, which no plane shows. Ours counts from each restart."""

    def advance(self, world: State, action: Array, key: Array) -> Outcome:
        return super().advance(world, action, key)._replace(terminated=jnp.bool_(False))
