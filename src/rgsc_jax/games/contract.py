"""What every game must keep to, and a check of a user's own by random play."""

import functools
from collections.abc import Sequence
from typing import NamedTuple, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rgsc_jax.base import UsageError
from rgsc_jax.games.facts import ENDLESS
from rgsc_jax.games.game import Game, State
from rgsc_jax.games.rules import HeldState

_GAMES = 128
_MOST_PLIES, _MOST_ACTIONS = 10_000, 2**15 - 1
_MOVES_SHOWN = 60
_GROUPS, _GROUP, _PLIES = 16, 16, 1000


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
    grid = game.board_shape
    for name, limits in ("action_cells", (*grid, actions)), ("action_ends", grid):
        if (table := getattr(game, name)) is not None:
            table, shape = np.asarray(table), (actions, len(limits))
            fits = table.shape == shape and table.dtype.kind in "iu"
            fits = fits and bool(((table >= 0) & (table < limits)).all())
            require(fits, f"its {name} must be {shape} whole numbers, each row below {limits}")
    shared = game.action_cells is not None and len(np.unique(game.action_cells, axis=0)) < actions
    require(not shared, "two of its action_cells are the same, so those moves would be tied")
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


class _Sight(NamedTuple):
    action: Array  # [] the move from this state
    player: Array  # []
    seen: Array  # [2] uint32: a hash of the observation and the legal moves
    rule_check: RuleCheck


def check_chance(game: Game) -> None:
    """As `check_contract`. It also notes the size of the rewards.

    The games of a group begin from different keys, and then share their draws and their choices.
    Two that have looked alike so far must go on alike, unless the start hid something.
    """
    check_shapes(game)
    rng = np.random.default_rng(0)
    starts = rng.integers(2**32, size=(_GROUPS * _GROUP, 2), dtype=np.uint32)
    futures = rng.integers(2**32, size=(_GROUPS, 2), dtype=np.uint32)
    play = jax.jit(jax.vmap(functools.partial(_random_episode, game), out_axes=1))
    plies = jax.device_get(play(starts, futures.repeat(_GROUP, axis=0)))  # [T, B]

    def refuse(ply: int, lane: int, rule: str) -> NoReturn:
        raise UsageError(breach_text(game, plies.action[:ply, lane].tolist(), rule))

    _note_rewards(game, plies.rule_check.rewards)
    for lane in np.flatnonzero(plies.rule_check.ended[0]).tolist():
        refuse(0, lane, "it has ended already, for some keys. Begin such a game a move earlier")
    if breach := first_breach(game, plies.rule_check):
        (ply, lane), rule = breach
        refuse(ply, lane, rule)
    if hidden := _first_surprise(plies):
        refuse(
            *hidden,
            "two games that looked alike, with the same moves and the same keys, have come apart. "
            "So its start hides something, such as cards or draws to come, which search would see",
        )
    again = (plies.player[1:] == plies.player[:-1]) & ~plies.rule_check.ended[1:]
    game.extra_turns = game.extra_turns or (not game.solo and bool(again.any()))


def _note_rewards(game: Game, rewards: np.ndarray) -> None:
    sizes = np.abs(rewards[np.isfinite(rewards) & (rewards != 0)])
    if len(sizes) and game.solo and game.reward_unit == 1:
        # A power of two, so that a small change to the game or to JAX's draws leaves it as it was.
        game.reward_unit = float(2 ** np.round(np.log2(sizes.mean(dtype=np.float64))))
    if len(sizes) and not game.solo and game.max_reward == 1:
        game.max_reward = float(sizes.max())


def _first_surprise(plies: _Sight) -> tuple[int, int] | None:
    """The ply and the lane at which two games of a group that began alike first differ."""
    # From the first mover's side, since Pgx also draws which id that is.
    first, rules = plies.player[0], plies.rule_check
    reward = np.take_along_axis(np.asarray(rules.rewards), np.asarray(first)[None, :, None], axis=2)
    others = np.stack([plies.player == first, rules.ended], axis=-1)
    shown = np.concatenate([plies.seen, reward, others], axis=-1, dtype=np.float64)
    shown = shown.reshape(len(shown), _GROUPS, _GROUP, 1, -1)
    differ = (shown != shown.swapaxes(2, 3)).any(axis=-1)
    for ply, group, index, _ in np.argwhere(differ & ~differ[0])[:1]:
        return ply, group * _GROUP + index
    return None


def _random_episode(game: Game, start: Array, future: Array) -> _Sight:
    future, choices = jax.random.split(future)

    def play(state: HeldState, ply: Array) -> tuple[HeldState, _Sight]:
        legal = state.legal_action_mask
        noise = jax.random.uniform(jax.random.fold_in(choices, ply), legal.shape)
        action, seen = jnp.argmax(legal + noise), state.replace(current_player=jnp.int32(0))
        rule_check = RuleCheck.of(game, state, ply)
        noted = _Sight(action, state.current_player, game.position_key(seen), rule_check)
        return game.step(state, action), noted

    initial = game.draw_initial(start).with_key(future)
    initial = initial.replace(terminated=jnp.bool_(initial.world.terminated))
    return jax.lax.scan(play, initial, jnp.arange(min(game.max_plies, _PLIES) + 1))[1]
