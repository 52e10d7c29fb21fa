"""The check of a user's game that has chance or one player, by random play."""

import functools
from typing import NamedTuple, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rgsc_jax.base.errors import UsageError
from rgsc_jax.games.chance import HeldState
from rgsc_jax.games.contract import RuleCheck, breach_text, check_shapes, first_breach
from rgsc_jax.games.game import Game

_GROUPS, _GROUP, _PLIES = 16, 16, 1000


class _Ply(NamedTuple):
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
    play = jax.jit(jax.vmap(functools.partial(_random_game, game), out_axes=1))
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


def _first_surprise(plies: _Ply) -> tuple[int, int] | None:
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


def _random_game(game: Game, start: Array, future: Array) -> _Ply:
    future, choices = jax.random.split(future)

    def play(state: HeldState, ply: Array) -> tuple[HeldState, _Ply]:
        legal = state.legal_action_mask
        noise = jax.random.uniform(jax.random.fold_in(choices, ply), legal.shape)
        action, seen = jnp.argmax(legal + noise), state.replace(current_player=jnp.int32(0))
        rule_check = RuleCheck.of(game, state, ply)
        noted = _Ply(action, state.current_player, game.position_key(seen), rule_check)
        return game.step(state, action), noted

    initial = game.draw_initial(start).with_key(future)
    initial = initial.replace(terminated=jnp.bool_(initial.world.terminated))
    return jax.lax.scan(play, initial, jnp.arange(min(game.max_plies, _PLIES) + 1))[1]
