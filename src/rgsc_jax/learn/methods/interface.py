"""What a search-control method is: pure functions over two pytrees of fixed-size arrays.

The *state* belongs to a worker and lasts the whole run. The *memo* belongs to one game.
Every function handles one worker and one game; the self-play step does the batching.
"""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
import mctx
from jax import Array

from rgsc_jax.base.pytrees import take, tile
from rgsc_jax.base.tallies import Tallies
from rgsc_jax.core.regret import horizon_regret, outcome_regret, surprise_regret
from rgsc_jax.games.chance import Saved
from rgsc_jax.games.env import State
from rgsc_jax.games.game import Game
from rgsc_jax.games.openings import Opening, Start
from rgsc_jax.learn.networks.heads import Head
from rgsc_jax.learn.search.model import Evaluate
from rgsc_jax.settings.schema import Config, ControlConfig


class Plies(NamedTuple):
    """A finished game as [T] arrays, each for the player to move. Only `played` plies count.

    A method's `regret` and a head's `target` are functions of it, such as
    `lambda plies: (plies.action_value - plies.outcome) ** 2`.
    """

    played: Array  # [T] bool: the state before this ply was searched in this game
    network_value: Array  # [T] the value head's, before search
    action_value: Array  # [T] the search's value of the move played: the paper's V_selected
    outcome: Array  # [T] the game's result z, or with chance the n-step return
    surprise: Array  # [T] KL(the search's policy ‖ the network's prior)
    heads: dict[str, Array]  # [T] what each of the method's heads said
    regret: Array | None = None  # [T] the method's own, which a head's target can read


class FinishedGame(NamedTuple):
    """Indexed by ply from the initial position, also when the game was a restart.

    In a game with chance it is a part of the episode, indexed from that part's first ply.
    """

    moves: Array  # [T] int16
    played: Array  # [T] bool: the state before this ply was searched in this game
    position_keys: Array  # [T, 2] `Game.position_key` of each played state
    regret: Array  # [T] R of each played state
    heads: dict[str, Array]  # [T] what each of the method's heads said there
    saved: Saved | None = None  # [T] in a game with chance, the states themselves

    @property
    def scores(self) -> Array | None:
        """[T, 2] each played state's γ and g, if the method has both of RGSC's heads."""
        both = {"ranking", "regret"} <= self.heads.keys()
        return jnp.c_[self.heads["ranking"], self.heads["regret"]] if both else None

    def opening(self, ply: Array) -> Start:
        """The state before a ply, or before each of several, as a start."""
        if self.saved is None:
            return Opening(tile(self.moves, *ply.shape), ply)
        return take(self.saved, ply)


class SearchControl:
    """The base of every method. By itself it is AlphaZero: each game starts at the beginning.

    A subclass overrides what it needs. It can read `self.game`, the `control.*` settings as
    `self.config`, all settings as `self.run`, and its own dataclass `Settings` as `self.own`.

    Example:
        class Corner(SearchControl):
            def choose_start(self, state, key):
                return state, Opening.initial(self.game.max_plies).then(jnp.int32(0)), None

        mine = configure(game="hex5", method=Corner, preset="smoke")
    """

    heads: tuple[Head, ...] = ()
    """The network's further outputs. A property may compute them from the settings."""
    regret_heads = False
    """True is short for adding `Rgsc.heads` to those."""
    any_size = False
    """Whether it works on any size of board. If so, a preset that grows grows with it too."""
    run = Config()
    own: Any = None

    def __init__(self, game: Game, config: ControlConfig, nodes: int = 1) -> None:
        self.game = game
        self.config = config
        self.nodes = nodes  # in each search tree

    @functools.cached_property
    def traced_config(self) -> ControlConfig:
        """`config`, with λ, τ and α as arrays in self-play, so that no program depends on them."""
        return self.config

    def regret(self, plies: Plies) -> Array:
        """[T] how badly each position was misjudged: finite, and not negative."""
        if self.config.regret == "policy":
            return surprise_regret(plies.surprise)
        scored = plies.action_value, plies.outcome, plies.played
        if self.game.has_chance:
            unit = 1 if self.run.agent == "muzero" else self.game.reward_unit
            in_units = plies.action_value / unit, plies.outcome / unit, plies.played
            return horizon_regret(*in_units, self.run.muzero.regret_horizon)
        return outcome_regret(*scored)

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
        """The state and memo after a part of a game with chance. `take_game` gets the last."""
        return state, memo

    def take_game(self, state: Any, game: FinishedGame, memo: Any) -> Any:
        """The state after a game has ended."""
        return state

    def choose_start(self, state: Any, key: Array) -> tuple[Any, Opening, Any]:
        """The state, the next game's unfinished first position, and that game's memo."""
        return state, self.game.initial_start(), self.new_memo()

    def refine_start(
        self, memo: Any, start: Opening, position: State, evaluate: Evaluate
    ) -> tuple[Opening, State]:
        """For a start that needs the network: the chosen start and its position, moved on."""
        return start, position

    def report(self, state: Any) -> tuple[Any, Tallies]:
        """Ends an iteration: the state to go on with, and metrics to average over workers."""
        return state, {}
