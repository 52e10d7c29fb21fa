"""A finished game as a method sees it, and our three regrets of it."""

from dataclasses import dataclass
from typing import NamedTuple

from jax import Array

from rgsc_jax.base.pytrees import take, tile
from rgsc_jax.core import regret
from rgsc_jax.games.chance import Saved
from rgsc_jax.games.openings import Opening, Start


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
