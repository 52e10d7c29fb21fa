"""What every game must keep to, and a check of a user's own by random play."""

import functools
from collections.abc import Sequence
from typing import NamedTuple, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rgsc_jax.base.errors import UsageError
from rgsc_jax.games.env import State
from rgsc_jax.games.facts import ENDLESS
from rgsc_jax.games.game import Game

_GAMES = 128
_MOST_PLIES, _MOST_ACTIONS = 10_000, 2**15 - 1
_MOVES_SHOWN = 60


class RuleCheck(NamedTuple):
    """What the contract asks about a state. It is small, so that every step can report it."""

    stuck: Array  # [] bool
    overdue: Array  # [] bool
    ended: Array  # [] bool
    rewards: Array  # [players]

    @classmethod
    def of(cls, game: Game, state: State, plies: Array) -> "RuleCheck":
        going = ~state.terminated
        stuck = ~state.legal_action_mask.any()
        overdue = (plies >= game.max_plies) & (not game.has_chance)
        return cls(going & stuck, going & overdue, state.terminated, state.rewards)


def first_breach(game: Game, rule_check: RuleCheck) -> tuple[tuple[int, ...], str] | None:
    """Of a batch on the host, the index of the first state that breaks a rule, and the rule."""
    rewards = np.asarray(rule_check.rewards)
    first, second, most = rewards[..., 0], rewards[..., -1], game.max_reward
    final = np.isin(first, (1, 0, -1)) if most == 1 else np.abs(first) <= most
    sound = (second == -first) & np.where(rule_check.ended, final, first == 0)
    sound = np.isfinite(first) if game.solo else sound
    for index in map(tuple, np.argwhere(rule_check.stuck | rule_check.overdue | ~sound)[:1]):
        if rule_check.stuck[index]:
            return index, "it has no legal move, and has not ended. End it, or add a pass"
        if rule_check.overdue[index]:
            cause = f"it goes on past its max_plies of {game.max_plies}"
            return index, f"{cause}. Raise that, or end it there"
        seen = f"its rewards are {first[index]:g} and {second[index]:g}"
        if game.solo:
            return index, f"its reward is {first[index]:g}. It must be finite"
        if rule_check.ended[index] and most != 1:
            return index, f"{seen}. They must sum to 0, and be at most its max_reward of {most:g}"
        if rule_check.ended[index]:
            return index, f"{seen}. They must be 1 and -1, -1 and 1, or both 0"
        return index, f"{seen} before it has ended. They must be 0 until then"
    return None


def breach_text(game: Game, line: Sequence[int] | None, rule: str) -> str:
    if line is None:
        return f"{game.name} breaks the contract of a game: in some position {rule}."
    names = " ".join(game.action_names[action] for action in line[:_MOVES_SHOWN])
    more = f" and {len(line) - _MOVES_SHOWN} more" if len(line) > _MOVES_SHOWN else ""
    where = f"after the moves {names}{more}" if len(line) else "at the start"
    return f"{game.name} breaks the contract of a game: {where}, {rule}."


class _Ply(NamedTuple):
    action: Array  # [] the move from this state
    colour: Array  # []
    rule_check: RuleCheck
    asymmetric: Array  # [S] bool: the turned moves have not led to the turned position


def check_contract(game: Game) -> None:
    """Refuses a game whose faults would spoil results silently. It also notes extra turns."""
    check_shapes(game)
    keys = np.random.default_rng(0).integers(2**32, size=(_GAMES, 2), dtype=np.uint32)
    play = jax.jit(jax.vmap(functools.partial(_random_game, game), out_axes=1))
    plies = jax.device_get(play(keys))  # [T + 1, B], so that the first fault has the fewest moves

    def refuse(ply: int, lane: int, rule: str) -> NoReturn:
        raise UsageError(breach_text(game, plies.action[:ply, lane].tolist(), rule))

    if plies.rule_check.ended[0, 0]:
        refuse(0, 0, "it has ended already")
    if breach := first_breach(game, plies.rule_check):
        (ply, lane), rule = breach
        refuse(ply, lane, rule)
    for ply, lane, index in np.argwhere(plies.asymmetric)[:1]:
        refuse(ply, lane, f"symmetry {index} is not a symmetry of its rules. Leave that one out")
    again = (plies.colour[1:] == plies.colour[:-1]) & ~plies.rule_check.ended[1:]
    game.extra_turns = game.extra_turns or bool(again.any())


def check_shapes(game: Game) -> None:
    def require(condition: object, rule: str) -> None:
        if not condition:
            raise UsageError(f"{game.name} breaks the contract of a game: {rule}.")

    plies, actions, cells = game.max_plies, game.num_actions, game.cells
    players = game.shapes.rewards.shape
    require(players in ((1,), (2,)), "it must have one or two players, each with a reward")
    longest = ENDLESS if game.has_chance else _MOST_PLIES
    require(
        isinstance(plies, int | np.integer) and 0 < plies <= longest,
        f"max_plies must be a whole number from 1 to {longest:,}, not {plies!r}",
    )
    mask = game.shapes.legal_action_mask
    require(
        mask.dtype == bool and mask.ndim == 1 and 0 < actions <= _MOST_ACTIONS,
        f"its legal moves must be 1 to {_MOST_ACTIONS:,} bools in a row, not {mask.dtype} of "
        f"shape {mask.shape}",
    )
    require(
        not game.cell_actions or actions >= cells,
        f"it has {cells} cells and only {actions} actions. Set cell_actions = False",
    )
    names = game.action_names
    require(
        len(set(names)) == len(names) == actions,
        f"its {actions} actions need as many different action_names, not {len(set(names))}",
    )
    for kind, size in (("cell", cells), ("action", actions)):
        rows = np.asarray(getattr(game, f"{kind}_symmetries"))
        require(
            rows.ndim == 2 and len(rows) and rows.shape == (len(game.cell_symmetries), size),
            f"its symmetries of the {kind}s must have the shape [S, {size}], not {rows.shape}",
        )
        require(
            rows.dtype.kind in "iu" and (np.sort(rows) == np.arange(size)).all(),
            f"each symmetry must list every {kind} once, from 0 to {size - 1}",
        )


def _random_game(game: Game, key: Array) -> _Ply:
    """[T + 1] its states, each beside those that the same moves reach on the turned boards."""
    cells, actions = game.cell_symmetries, np.asarray(game.action_symmetries)
    turned = jnp.asarray(np.argsort(actions))

    def planes(state: State) -> Array:
        return state.observation.reshape(game.cells, -1)

    def play(carry: tuple[State, State], ply: Array) -> tuple[tuple[State, State], _Ply]:
        state, twins = carry
        legal = state.legal_action_mask
        action = jnp.argmax(legal + jax.random.uniform(jax.random.fold_in(key, ply), legal.shape))
        alike = (jax.vmap(planes)(twins) == planes(state)[cells]).all(axis=(1, 2))
        alike &= (twins.legal_action_mask == legal[actions]).all(axis=1)
        alike &= (twins.rewards == state.rewards).all(axis=1)
        alike &= twins.terminated == state.terminated
        seen = _Ply(action, game.colour(state), RuleCheck.of(game, state, ply), ~alike & testable)
        return (game.step(state, action), jax.vmap(game.step)(twins, turned[:, action])), seen

    initial = game.init()
    # A symmetry may move the initial position, as half of Othello's do. No game then shows it.
    testable = (planes(initial)[cells] == planes(initial)).all(axis=(1, 2))
    twins = jax.vmap(lambda _: initial)(np.arange(len(cells)))
    return jax.lax.scan(play, (initial, twins), jnp.arange(game.max_plies + 1))[1]


def check_cell_actions(game: Game) -> None:
    """It is not in the contract, which the games of stored runs must also pass."""
    users_classes = (x for x in type(game).__mro__ if "rgsc_jax." not in x.__module__)
    stated = any("cell_actions" in vars(x) for x in users_classes)
    if game.cell_actions and game.num_actions >= 2 * game.cells and not stated:
        raise UsageError(
            f"{game.name} has {game.num_actions} actions on {game.cells} cells. Set cell_actions = "
            "False on its class, or True if the first actions really are the cells, row by row."
        )
