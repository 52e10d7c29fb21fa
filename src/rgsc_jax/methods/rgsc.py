"""Regret-Guided Search Control (Tsai, Chen, Ju, Chang and Wu, ICLR 2026), and our variant.

This is the paper's Algorithm 1. A game starts from the buffer or from the beginning
(`choose_start`), and watches its trees for a candidate (`look`). When it ends, a restart updates
its opening's priority, and any other game offers its candidate (`take_game`). The fields named
`watch` and `seen` only feed the metrics.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import mctx
from jax import Array
from jax.typing import ArrayLike

from rgsc_jax.base.pytrees import Tallies, select, take, tile
from rgsc_jax.core import losses, prb, regret
from rgsc_jax.games.openings import Opening, Start
from rgsc_jax.methods.candidates import Candidates, Drawn, TopPlayed, chooser_for
from rgsc_jax.methods.diagnostics import Seen, Watch
from rgsc_jax.methods.interface import FinishedGame, Plies, SearchControl, policy_regret
from rgsc_jax.networks.heads import Head


class Item(NamedTuple):
    opening: Start
    played: Array  # [] bool: false for a state that was only searched


class RgscState(NamedTuple):
    buffer: prb.Buffer
    watch: Watch
    key: Array | None = None  # [2] if candidates are drawn


class RgscMemo(NamedTuple):
    serial: Array  # [] int32: the PRB entry that the game started from, or 0
    opening_regret: Array  # []
    begun: Array  # [] bool: a part of the game has been taken
    candidates: Candidates
    seen: Seen


class Rgsc(SearchControl):
    """The paper's method: games restart from a buffer of the positions with the highest regret.

    A subclass may replace `regret` and `restart_probability`, extend `heads` and declare
    `Settings`.

    Example:
        class Blunders(Rgsc):
            def regret(self, plies):
                return (plies.network_value - plies.action_value) ** 2

        mine = configure(game="hex5", method=Blunders, preset="smoke")
    """

    heads: tuple[Head, ...] = (
        Head(
            "ranking",
            lambda x: x.regret,
            "learner.ranking_weight",
            losses.ranking_loss,
            in_sets=True,
        ),
        Head("regret", lambda x: x.regret, "learner.regret_weight", activation=jax.nn.softplus),
    )
    any_size = True
    max_regret = regret.MAX_REGRET  # the most that the regret head's guess may count as a priority

    def restart_probability(self, iteration: Array) -> ArrayLike:
        """λ, the share of games that restart, in that [] `iteration`. By default the setting."""
        return self.now.restart_probability

    @property
    def chooser(self) -> TopPlayed:
        """The rule for a game's candidates."""
        rule = self.config.candidate, self.config.candidates, self.now.temperature
        return chooser_for(self.game, *rule, self.setup.true_rules, self.max_regret)

    def init(self) -> RgscState:
        buffer = prb.init(self.config.capacity, Item(self.game.initial_start(), jnp.bool_(False)))
        key = jax.random.PRNGKey(0) if isinstance(self.chooser, Drawn) else None
        return RgscState(buffer, Watch.new(buffer, self.heads, self.setup.top_states), key)

    def new_memo(self) -> RgscMemo:
        nothing = jnp.int32(0), jnp.float32(0), jnp.bool_(False)
        return RgscMemo(*nothing, self.chooser.none(), Seen.new(self.heads))

    def choose_start(self, state: RgscState, key: Array) -> tuple[RgscState, Opening, RgscMemo]:
        if state.key is not None:  # this is where a method is given its worker's randomness
            own_key, key = jax.random.split(key)
            state = state._replace(key=own_key)
        coin_key, draw_key = jax.random.split(key)
        item, handle = take(prb.sample(state.buffer, draw_key, 1, self.now.temperature), 0)
        share = jnp.asarray(self.restart_probability(self.now.iteration), jnp.float32)
        restart = jax.random.bernoulli(coin_key, share) & handle.valid
        start = select(restart, item.opening, self.game.initial_start())
        memo = self.new_memo()._replace(serial=jnp.where(restart, handle.serial, 0))
        return state._replace(watch=state.watch.drew(state.buffer, memo.serial, start)), start, memo

    def look(self, memo: RgscMemo, tree: mctx.Tree, root: Opening) -> RgscMemo:
        return memo._replace(candidates=self.chooser.look(memo.candidates, tree, root))

    def take_game(self, state: RgscState, game: FinishedGame, memo: RgscMemo) -> RgscState:
        state, memo = self._digest(state, game, memo)
        restarted = memo.serial > 0
        handle, opening_regret = tile((prb.Handles(memo.serial, restarted), memo.opening_regret), 1)
        buffer = prb.update(state.buffer, handle, opening_regret, self.now.ema)
        state = state._replace(buffer=buffer, watch=state.watch.ended(memo.seen, restarted))
        offered = (~restarted | self.config.branching) & (memo.candidates.score > -jnp.inf)
        return jax.lax.scan(_offer, state, (memo.candidates, offered))[0]

    def take_part(self, state: RgscState, part: FinishedGame, memo: RgscMemo) -> tuple[Any, Any]:
        state, memo = self._digest(state, part, memo)
        key = None if state.key is None else jax.random.split(state.key)[0]
        return state._replace(key=key), memo

    def report(self, state: RgscState) -> tuple[RgscState, Tallies]:
        watch = Watch.new(state.buffer, self.heads, self.setup.top_states)
        return state._replace(watch=watch), state.watch.metrics(state.buffer)

    def _digest(self, state: RgscState, part: FinishedGame, memo: RgscMemo) -> tuple[Any, Any]:
        """Keeps what is needed of a game, or of one part of it."""
        first = ~memo.begun
        return state._replace(watch=state.watch.saw(part)), RgscMemo(
            memo.serial,
            jnp.where(first, part.regret[jnp.argmax(part.played)], memo.opening_regret),
            jnp.bool_(True),
            self.chooser.take(memo.candidates, part, first, state.key),
            memo.seen.saw(part, self.setup.true_rules),
        )


def _offer(state: RgscState, one: tuple[Candidates, Array]) -> tuple[RgscState, None]:
    (opening, key, _, priority, played), offered = one
    buffer = prb.add(state.buffer, *tile((Item(opening, played), priority, key, offered), 1))
    watch = state.watch.offered(state.buffer, buffer, priority, played, offered)
    return state._replace(buffer=buffer, watch=watch), None


class RgscSurprise(Rgsc):
    """It restarts where search found what the network missed. Its candidates need no head."""

    @property
    def heads(self) -> tuple[Head, ...]:  # type: ignore[override]
        return Rgsc.heads if self.chooser.needs else ()

    def regret(self, plies: Plies) -> Array:
        return policy_regret(plies)


def prbs_in(state: Any) -> list[prb.Buffer]:
    """The PRBs in a method's state, wherever a subclass of `Rgsc` has put them."""
    return list(filter(is_prb, jax.tree.leaves(state, is_leaf=is_prb)))


def buffer_in(state: Any) -> prb.Buffer | None:
    """The first whose entries are moves, and so can be listed."""
    return next((x for x in prbs_in(state) if isinstance(x.items.opening, Opening)), None)


def is_prb(part: Any) -> bool:
    return isinstance(part, prb.Buffer) and isinstance(part.items, Item)
