"""What a search-control method is: pure functions of a finished game, and of two pytrees.

Those hold fixed-size arrays. The *state* belongs to a worker and lasts the whole run. The *memo*
belongs to one game. A function handles one worker and one game; self-play does the batching.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import mctx
import numpy as np
from jax import Array

from rgsc_jax.base.pytrees import Tallies, take, tile
from rgsc_jax.core import regret
from rgsc_jax.games.game import Game, Start, State
from rgsc_jax.games.openings import Opening
from rgsc_jax.games.rules import Saved
from rgsc_jax.networks.heads import Head
from rgsc_jax.search.model import Evaluate
from rgsc_jax.settings import Config
from rgsc_jax.settings.schema import ControlConfig


class Plies(NamedTuple):
    """A finished game as [T] arrays, each for the player to move. Only `played` plies count.

    A method's `regret` and a head's `target` are functions of it, such as
    `lambda plies: (plies.action_value - plies.outcome) ** 2`.
    """

    played: Array  # [T] bool: the state before this ply was searched in this game
    network_value: Array  # [T] the value head's, before search
    action_value: Array  # [T] the search's value of the move played: the paper's V_selected
    outcome: Array  # [T] the game's own result z, or with chance the n-step return
    surprise: Array  # [T] KL(the search's policy ‖ the network's prior)
    heads: dict[str, Array]  # [T] what each of the method's heads said
    action: Array  # [T] int32: the move played
    policy: Array  # [T, A] the search's
    target: Array  # [T] what the settings would have the value learn
    iteration: Array  # [] int32: in which these plies are scored, from 1
    regret: Array | None = None  # [T] the method's own, once that is known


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

    def opening(self, ply: Array) -> Start:
        """The state before a ply, or before each of several, as a start."""
        if self.saved is None:
            return Opening(tile(self.moves, *ply.shape), ply)
        return take(self.saved, ply)


def papers_regret(plies: Plies) -> Array:
    """[T] the mean of (V_selected − z)² from each ply to the end."""
    return regret.outcome_regret(plies.action_value, plies.outcome, plies.played)


def policy_regret(plies: Plies) -> Array:
    """[T] how far search moved the policy."""
    return regret.surprise_regret(plies.surprise)


@dataclass(frozen=True)
class HorizonRegret:
    """The paper's, for an episode without a bound: a relative error, over the next few plies."""

    horizon: int
    unit: float  # the size of an ordinary reward

    def __call__(self, plies: Plies) -> Array:
        values, returns = plies.action_value / self.unit, plies.outcome / self.unit
        return regret.horizon_regret(values, returns, plies.played, self.horizon)


@dataclass(frozen=True)
class Setup:
    """All that our own methods know of a run, besides `control.*`."""

    regret: Callable[[Plies], Array] = papers_regret
    true_rules: bool = True  # whether the nodes of a tree are positions, as MuZero's are not
    window: int = 0  # the most plies that a lane holds, if not a whole game
    top_states: int = 0


class Now(NamedTuple):
    """Arguments of self-play, so that other values compile nothing. Each is []."""

    iteration: Any  # from 1
    restart_probability: Any  # λ
    temperature: Any  # τ
    ema: Any  # α

    @classmethod
    def of(cls, config: ControlConfig, iteration: int = 1) -> "Now":
        numbers = config.restart_probability, config.temperature, config.ema
        return cls(np.int32(iteration), *map(np.float32, numbers))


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
    any_size = False
    """Whether it works on any size of board. If so, a preset that grows grows with it too."""
    run: Config
    own: Any = None
    setup = Setup()

    def __init__(self, game: Game, config: ControlConfig, nodes: int = 1) -> None:
        self.game = game
        self.config = config
        self.nodes = nodes  # in each search tree
        self.now = Now.of(config)

    def regret(self, plies: Plies) -> Array:
        """[T] how badly each position was misjudged: finite, and not negative."""
        return self.setup.regret(plies)

    def value_target(self, plies: Plies) -> Array:
        """[T] what the value learns at each position. By default, what the settings say."""
        return plies.target

    def replay_weight(self, plies: Plies) -> Array:
        """[T] not negative: replay draws each position in proportion. By default all are equal."""
        return jnp.ones(plies.played.shape)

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
