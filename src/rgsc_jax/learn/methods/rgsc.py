"""Regret-Guided Search Control (Tsai, Chen, Ju, Chang and Wu, ICLR 2026), and our variant."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import mctx
from jax import Array

from rgsc_jax.base.pytrees import select, take, tile
from rgsc_jax.base.tallies import Mean, Tallies, empty_tallies, tally
from rgsc_jax.core import losses, prb, regret
from rgsc_jax.games.openings import Opening, Start
from rgsc_jax.learn.methods.candidates import Candidates, Drawn, TopPlayed, chooser_for
from rgsc_jax.learn.methods.interface import FinishedGame, Plies, SearchControl
from rgsc_jax.learn.methods.picks import Picks
from rgsc_jax.learn.networks.heads import Head

_TALLIES = (
    *("prb_entry_priority", "prb_removal_priority", "prb_opening_length"),
    *("prb_distinct_per_restart", "prb_candidates_played"),
    *("regret_by_ranking", "regret_by_value", "regret_by_chance"),
)


class Item(NamedTuple):
    opening: Start
    played: Array  # [] bool: false for a state that was only searched


class RgscState(NamedTuple):
    buffer: prb.Buffer
    drawn: Array  # [K] int32: the serial last drawn from each slot in this iteration, or 0
    tallies: Tallies
    tops: Picks | None = None  # with `control.top_states`
    key: Array | None = None  # [2] if candidates are drawn


class RgscMemo(NamedTuple):
    serial: Array  # [] int32: the PRB entry that the game started from, or 0
    opening_regret: Array  # []
    regret: Mean  # over its plies so far
    candidates: Candidates
    picks: Picks | None  # with both of the paper's heads


class Rgsc(SearchControl):
    """The paper's method: games restart from a buffer of the positions with the highest regret.

    A subclass may replace `regret`, extend `heads` and declare `Settings`.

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
    max_regret = regret.MAX_REGRET
    """The most that the regret head's guess may count as a priority."""

    @functools.cached_property
    def chooser(self) -> TopPlayed:
        """The rule for a game's candidates."""
        return chooser_for(
            self.game, self.traced_config, self.run.agent != "muzero", self.max_regret
        )

    def init(self) -> RgscState:
        buffer = prb.init(self.config.capacity, Item(self.game.initial_start(), jnp.bool_(False)))
        key = jax.random.PRNGKey(0) if isinstance(self.chooser, Drawn) else None
        return self._new_iteration(buffer, key)

    def new_memo(self) -> RgscMemo:
        nothing, candidates = Mean.of(where=False), self.chooser.none()
        return RgscMemo(jnp.int32(0), jnp.float32(0), nothing, candidates, self._no_picks(1))

    def look(self, memo: RgscMemo, tree: mctx.Tree, root: Opening) -> RgscMemo:
        return memo._replace(candidates=self.chooser.look(memo.candidates, tree, root))

    def take_part(self, state: RgscState, part: FinishedGame, memo: RgscMemo) -> tuple[Any, Any]:
        state, memo = self._digest(state, part, memo)
        key = None if state.key is None else jax.random.split(state.key)[0]
        return state._replace(key=key), memo

    def take_game(self, state: RgscState, game: FinishedGame, memo: RgscMemo) -> RgscState:
        state, memo = self._digest(state, game, memo)
        restarted = memo.serial > 0
        handle, opening_regret = tile((prb.Handles(memo.serial, restarted), memo.opening_regret), 1)
        buffer = prb.update(state.buffer, handle, opening_regret, self.traced_config.ema)
        checks = memo.picks.tallies(where=~restarted) if memo.picks else {}
        checks["regret_by_chance"] = Mean.of(memo.regret.total / memo.regret.weight, ~restarted)
        state = state._replace(buffer=buffer, tallies=tally(state.tallies, **checks))
        offered = (~restarted | self.config.branching) & (memo.candidates.score > -jnp.inf)
        return jax.lax.scan(_offer, state, (memo.candidates, offered))[0]

    def choose_start(self, state: RgscState, key: Array) -> tuple[RgscState, Opening, RgscMemo]:
        if state.key is not None:  # this is where a method is given its worker's randomness
            own_key, key = jax.random.split(key)
            state = state._replace(key=own_key)
        coin_key, draw_key = jax.random.split(key)
        config = self.traced_config
        item, handle = take(prb.sample(state.buffer, draw_key, 1, config.temperature), 0)
        restart = jax.random.bernoulli(coin_key, config.restart_probability) & handle.valid
        tallies = tally(
            state.tallies,
            prb_opening_length=Mean.of(item.opening.length, restart),
            prb_distinct_per_restart=Mean.of((state.drawn != handle.serial).all(), restart),
        )
        serial = jnp.where(restart, handle.serial, 0)
        drawn = jnp.where(restart & (state.buffer.serials == serial), serial, state.drawn)
        start = select(restart, item.opening, self.game.initial_start())
        memo = self.new_memo()._replace(serial=serial)
        return state._replace(drawn=drawn, tallies=tallies), start, memo

    def report(self, state: RgscState) -> tuple[RgscState, Tallies]:
        size = state.buffer.filled.sum(dtype=jnp.float32)
        priority = Mean(state.buffer.priorities.sum(), size)
        metrics = state.tallies | {"prb_size": Mean.of(size), "prb_priority": priority}
        metrics |= state.tops.tallies("top_", state.tops.is_full) if state.tops else {}
        return self._new_iteration(state.buffer, state.key), metrics

    def _digest(self, state: RgscState, part: FinishedGame, memo: RgscMemo) -> tuple[Any, Any]:
        """Keeps what is needed of a game, or of one part of it."""
        (total, count), played, key = memo.regret, part.played, state.key
        later = part.opening(jnp.arange(played.size)).length > 0
        pickable = played & (later | (self.run.agent != "muzero"))
        return state._replace(tops=state.tops and state.tops.among(part, played)), RgscMemo(
            memo.serial,
            jnp.where(count == 0, part.regret[jnp.argmax(played)], memo.opening_regret),
            Mean(total + part.regret.sum(where=played), count + played.sum()),
            self.chooser.take(memo.candidates, part, count == 0, key),
            memo.picks and memo.picks.among(part, pickable),
        )

    def _no_picks(self, count: int) -> Picks | None:
        both = {"ranking", "regret"} <= {head.name for head in heads_of(self)}
        return Picks.none(count) if both and count else None

    def _new_iteration(self, buffer: prb.Buffer, key: Array | None) -> RgscState:
        drawn, tops = jnp.zeros_like(buffer.serials), self._no_picks(self.config.top_states)
        return RgscState(buffer, drawn, empty_tallies(*_TALLIES), tops, key)


class RgscSurprise(Rgsc):
    """It restarts where search found what the network missed. Its candidates need no head."""

    @property
    def heads(self) -> tuple[Head, ...]:  # type: ignore[override]
        return Rgsc.heads if self.chooser.needs else ()

    def regret(self, plies: Plies) -> Array:
        return regret.surprise_regret(plies.surprise)


def heads_of(method: SearchControl) -> tuple[Head, ...]:
    """Its `heads`, and those that `regret_heads` asks for."""
    implied = Rgsc.heads if method.regret_heads else ()
    return (*(head for head in implied if head not in method.heads), *method.heads)


def buffer_in(state: Any) -> prb.Buffer | None:
    """The PRB in a method's state, wherever a subclass of `Rgsc` has put it.

    It finds only one whose entries are moves, since no other can be listed or drawn.
    """
    buffers = filter(is_prb, jax.tree.leaves(state, is_leaf=is_prb))
    return next((x for x in buffers if isinstance(x.items.opening, Opening)), None)


def is_prb(part: Any) -> bool:
    return isinstance(part, prb.Buffer) and isinstance(part.items, Item)


def _offer(state: RgscState, one: tuple[Candidates, Array]) -> tuple[RgscState, None]:
    (opening, key, _, priority, played), offered = one
    old = state.buffer
    new = prb.add(old, *tile((Item(opening, played), priority, key, offered), 1))
    replaced = new.serials != old.serials
    tallies = tally(
        state.tallies,
        prb_candidates_played=Mean.of(played, offered),
        prb_entry_priority=Mean.of(priority, replaced.any()),
        prb_removal_priority=Mean.of(
            old.priorities.sum(where=replaced), (replaced & old.filled).any()
        ),
    )
    return state._replace(buffer=new, tallies=tallies), None
