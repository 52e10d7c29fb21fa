"""What a search-control method is: pure functions over two pytrees of fixed-size arrays.

The *state* belongs to a worker and lasts the whole run. The *memo* belongs to one game.
Every function handles one worker and one game; the self-play step does the batching.
"""

from typing import Any, NamedTuple

import mctx
from jax import Array

from rgsc_jax.base.pytrees import take, tile
from rgsc_jax.base.tallies import Tallies
from rgsc_jax.games.game import Game, State
from rgsc_jax.games.openings import Opening, Start, initial_start
from rgsc_jax.games.solo import Saved
from rgsc_jax.search.model import Evaluate
from rgsc_jax.settings.schema import ControlConfig


class FinishedGame(NamedTuple):
    """Indexed by ply from the initial position, also when the game was a restart.

    In a one-player game it is a part of the episode, indexed from that part's first ply.
    """

    moves: Array  # [T] int16
    played: Array  # [T] bool: the state before this ply was searched in this game
    position_keys: Array  # [T, 2] `Game.position_key` of each played state
    regret: Array  # [T] R of each played state
    scores: Array | None = None  # [T, 2] each one's γ and g, with MuZero or `top_states`
    saved: Saved | None = None  # [T] in a one-player game, the states themselves

    def opening(self, ply: Array) -> Start:
        """The state before a ply, or before each of several, as a start."""
        if self.saved is None:
            return Opening(tile(self.moves, *ply.shape), ply)
        return take(self.saved, ply)


class SearchControl:
    """The base of every method. By itself it is AlphaZero: each game starts at the beginning."""

    regret_heads = False
    """Whether the network has the ranking and regret-value heads."""

    def __init__(self, game: Game, config: ControlConfig, nodes: int = 1) -> None:
        self.game = game
        self.config = config
        self.nodes = nodes  # in each search tree

    def init(self) -> Any:
        """A worker's state before any game."""
        return None

    def new_memo(self) -> Any:
        """The memo of a game that starts at the initial position."""
        return None

    def look(self, memo: Any, tree: mctx.Tree, root: Opening) -> Any:
        """The game's memo after one more search, made from the position `root`."""
        return memo

    def take_part(self, state: Any, part: FinishedGame, memo: Any) -> tuple[Any, Any]:
        """The state and memo after a part of a one-player episode. `take_game` gets the last."""
        return state, memo

    def take_game(self, state: Any, game: FinishedGame, memo: Any) -> Any:
        """The state after a game has ended."""
        return state

    def choose_start(self, state: Any, key: Array) -> tuple[Any, Opening, Any]:
        """The state, the next game's unfinished first position, and that game's memo."""
        return state, initial_start(self.game), self.new_memo()

    def refine_start(
        self, memo: Any, start: Opening, position: State, evaluate: Evaluate
    ) -> tuple[Opening, State]:
        """For a start that needs the network: the chosen start and its position, moved on."""
        return start, position

    def report(self, state: Any) -> tuple[Any, Tallies]:
        """Ends an iteration: the state to go on with, and metrics to average over workers."""
        return state, {}
