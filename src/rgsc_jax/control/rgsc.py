"""Regret-Guided Search Control (Tsai, Chen, Ju, Chang and Wu, ICLR 2026)."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import mctx
from jax import Array

from rgsc_jax.base.pytrees import select, take
from rgsc_jax.base.tallies import Mean, Tallies, empty_tallies, tally
from rgsc_jax.control import head_check, prb
from rgsc_jax.control.candidate import (
    Candidate,
    best_candidate,
    candidate_entry,
    drawn_entries,
    no_candidate,
    played_entry,
)
from rgsc_jax.control.interface import FinishedGame, SearchControl
from rgsc_jax.games.openings import Opening, initial_start

_TALLIES = (
    "prb_entry_priority",
    "prb_removal_priority",
    "prb_opening_length",
    "prb_distinct_per_restart",
    "prb_candidates_played",
    *head_check.TALLIES,
)


class RgscState(NamedTuple):
    buffer: prb.Buffer
    drawn: Array  # [K] int32: the serial last drawn from each slot in this iteration, or 0
    tallies: Tallies
    tops: head_check.Tops | None = None
    key: Array | None = None  # [2] if candidates are drawn


class RgscMemo(NamedTuple):
    serial: Array  # [] int32: the PRB entry that the game started from, or 0
    candidate: Candidate
    picks: head_check.Picks


class Rgsc(SearchControl):
    regret_heads = True

    def init(self) -> RgscState:
        buffer = prb.empty_buffer(self.config.capacity, initial_start(self.game))
        key = jax.random.PRNGKey(0) if self.config.candidate == "drawn" else None
        return self._new_iteration(buffer, key)

    def new_memo(self) -> Any:
        return RgscMemo(jnp.int32(0), no_candidate(self.game.max_plies), head_check.no_picks())

    def look(self, memo: Any, tree: mctx.Tree, root: Opening) -> Any:
        nodes, candidate = tree.embeddings, memo.candidate
        if self.config.candidate in ("ranking", "regret-value"):
            scores = nodes.ranking if self.config.candidate == "ranking" else nodes.regret
            if not self.config.initial_candidate:
                scores = jnp.where(root.length + nodes.depth == 0, -jnp.inf, scores)
            candidate = best_candidate(self.game, candidate, tree, root, scores)
        return RgscMemo(memo.serial, candidate, head_check.consider(memo.picks, tree, root.length))

    def take_game(self, state: RgscState, game: FinishedGame, memo: Any) -> RgscState:
        config, opening_regret = self.config, game.regret[jnp.argmax(game.played)]
        checks = head_check.true_regrets(memo.picks, game, where=memo.serial == 0)
        state = state._replace(tops=head_check.pool(state.tops, game))
        state = self.update(state, memo.serial, opening_regret, checks)
        if state.key is not None:
            entries = drawn_entries(game, state.key, config.candidates, config.temperature)
            return jax.lax.scan(
                lambda state, x: (self.offer(state, memo.serial, x, x.played), None), state, entries
            )[0]
        if config.candidate == "played":
            entry = played_entry(game, config.initial_candidate)
        else:
            entry = candidate_entry(memo.candidate, game)
        # A game that was over after one ply may have nothing but the initial position to offer.
        found = config.initial_candidate | (entry.opening.length > 0)
        return self.offer(state, memo.serial, entry, found)

    def update(
        self, state: RgscState, serial: Array, opening_regret: Array, checks: Tallies
    ) -> RgscState:
        """Updates the priority of the entry that a game began from."""
        buffer = prb.update_priority(state.buffer, serial, opening_regret, self.config.ema)
        return state._replace(buffer=buffer, tallies=tally(state.tallies, **checks))

    def offer(self, state: RgscState, serial: Array, entry: prb.Entry, found: Array) -> RgscState:
        """Offers the PRB a candidate of a game that began from the entry `serial`."""
        offered = ((serial == 0) | self.config.branching) & found
        buffer, insertion = prb.insert(state.buffer, entry, offered)
        tallies = tally(
            state.tallies,
            prb_candidates_played=Mean.of(entry.played, offered),
            prb_entry_priority=Mean.of(entry.priority, insertion.stored),
            prb_removal_priority=Mean.of(insertion.evicted_priority, insertion.evicted),
        )
        return state._replace(buffer=buffer, tallies=tallies)

    def choose_start(self, state: RgscState, key: Array) -> tuple[RgscState, Opening, RgscMemo]:
        if state.key is not None:  # this is where a method is given its worker's randomness
            own_key, key = jax.random.split(key)
            state = state._replace(key=own_key)
        coin_key, draw_key = jax.random.split(key)
        buffer = state.buffer
        restart = (
            jax.random.bernoulli(coin_key, self.config.restart_probability) & buffer.filled.any()
        )
        slot = prb.draw(buffer, draw_key, self.config.temperature)
        opening, serial = take(buffer.entries.opening, slot), buffer.serials[slot]
        tallies = tally(
            state.tallies,
            prb_opening_length=Mean.of(opening.length, restart),
            prb_distinct_per_restart=Mean.of(state.drawn[slot] != serial, restart),
        )
        drawn = jnp.where(restart, state.drawn.at[slot].set(serial), state.drawn)
        start = select(restart, opening, initial_start(self.game))
        memo = self.new_memo()._replace(serial=jnp.where(restart, serial, 0))
        return state._replace(drawn=drawn, tallies=tallies), start, memo

    def report(self, state: RgscState) -> tuple[RgscState, Tallies]:
        size = state.buffer.filled.sum(dtype=jnp.float32)
        priority = Mean(state.buffer.entries.priority.sum(), size)
        metrics = state.tallies | {"prb_size": Mean.of(size), "prb_priority": priority}
        metrics |= head_check.pooled_regrets(state.tops)
        return self._new_iteration(state.buffer, state.key), metrics

    def _new_iteration(self, buffer: prb.Buffer, key: Array | None) -> RgscState:
        tops = head_check.no_tops(self.config.top_states)
        return RgscState(
            buffer, jnp.zeros_like(buffer.serials), empty_tallies(*_TALLIES), tops, key
        )
