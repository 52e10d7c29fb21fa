"""How ended games and new starts are arranged. Both ways give the same results.

On a GPU each kernel costs a launch, and each replayed ply dozens. So there the workers end their
games side by side, a lane keeps a *waypoint* every few plies, and a new PRB entry takes over the
last one before its opening. Waypoints are only a cache: one is used if its moves begin the
opening, and none is in a checkpoint.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from rgsc_jax.base.pytrees import compute_where, put, size_in_bytes, take, tile
from rgsc_jax.core.prb import Buffer
from rgsc_jax.games.game import Game, Start, State
from rgsc_jax.games.openings import Opening
from rgsc_jax.methods.rgsc import buffer_in

_MOST_PER_LANE, _BYTES_PER_LANE = 32, 2**17


class Waypoint(NamedTuple):
    line: Opening
    state: State


def spacing(game: Game) -> int:
    """The plies from one of a lane's waypoints to the next."""
    count = min(_MOST_PER_LANE, _BYTES_PER_LANE // size_in_bytes(game.shapes))
    return math.ceil(game.max_plies / max(count, 1))


class Waypoints(NamedTuple):
    of_lanes: Waypoint  # [B, W]
    of_entries: Waypoint  # [M·K]

    @classmethod
    def of(cls, game: Game, lanes: int, entries: Opening) -> "Waypoints":
        """With the exact position of each of the [M·K] entries."""
        blank = Waypoint(game.initial_start(), game.init())
        of_lanes = tile(blank, lanes, math.ceil(game.max_plies / spacing(game)))
        return cls(of_lanes, Waypoint(entries, game.states_at(entries)))

    def passed(self, game: Game, lines: Opening, states: State) -> "Waypoints":
        """Once the [B] lanes have come to these positions."""
        place, late = jnp.divmod(lines.length, spacing(game))
        index = jnp.arange(len(place)), jnp.where(late == 0, place, game.max_plies)
        return self._replace(of_lanes=put(self.of_lanes, index, Waypoint(lines, states)))

    def entered(self, entries: Opening, new: Array, workers: int) -> "Waypoints":
        """Once the `new` ones of the [M·K] entries have been stored."""

        def find(slots: Array) -> Waypoint:
            owners = slots // (new.size // workers)
            return _nearest(self.of_lanes, workers, owners, take(entries, slots))

        return self._replace(of_entries=compute_where(new, find, self.of_entries))

    def reach(self, game: Game, workers: int, owners: Array, starts: Opening) -> State:
        """`game.states_at(starts)`, for [n] starts that those workers have drawn."""
        line, states = _nearest(self.of_entries, workers, owners, starts)
        usable = _begins(line, starts)
        done = jnp.where(usable, line.length, 0)
        initial = tile(game.init(), len(done))
        states = jax.tree.map(lambda a, b: jax.vmap(jnp.where)(usable, a, b), states, initial)
        rest = Opening(jax.vmap(jnp.roll)(starts.moves, -done), starts.length - done)
        return game.states_at(rest, states)


@dataclass(frozen=True)
class OneByOne:
    """The least work, for a CPU. A `control` is [M] states of the method."""

    game: Game

    def groups(self, workers: int) -> int:
        """How many games may end side by side."""
        return 1

    def waypoints(self, lanes: int, control: Any) -> Waypoints | None:
        return None

    def noted(self, known: Any, lines: Start, states: State, old: Any, new: Any) -> Any:
        """The waypoints, once [B] lanes have moved and the `old` control has become the `new`."""
        return known

    def reach(self, known: Any, workers: int, owners: Array, starts: Start) -> State:
        """The states of [n] starts that those workers have chosen."""
        return self.game.states_at(starts)


class FewLaunches(OneByOne):
    """More work in fewer kernels, for an accelerator."""

    def groups(self, workers: int) -> int:
        return workers

    def waypoints(self, lanes: int, control: Any) -> Waypoints | None:
        buffers = buffer_in(control)
        return Waypoints.of(self.game, lanes, _openings(buffers)) if buffers else None

    def noted(self, known: Any, lines: Start, states: State, old: Any, new: Any) -> Any:
        if not (known and (before := buffer_in(old)) and (after := buffer_in(new))):
            return known
        known = known.passed(self.game, lines, states)
        with jax.named_scope("new_entries"):
            stored = (after.serials != before.serials).ravel()
            return known.entered(_openings(after), stored, len(after.serials))

    def reach(self, known: Any, workers: int, owners: Array, starts: Start) -> State:
        if known is None:
            return super().reach(known, workers, owners, starts)
        return known.reach(self.game, workers, owners, starts)


def _openings(buffers: Buffer) -> Opening:
    """[M·K] those of [M] buffers."""
    return jax.tree.map(lambda x: jax.lax.collapse(x, 0, 2), buffers.items.opening)


def _begins(line: Opening, opening: Opening) -> Array:
    """[...] whether `line` is `opening`, or leads to it."""
    later = jnp.arange(line.moves.shape[-1]) >= line.length[..., None]
    return (later | (line.moves == opening.moves)).all(axis=-1) & (line.length <= opening.length)


def _nearest(known: Waypoint, workers: int, owners: Array, openings: Opening) -> Waypoint:
    """For each of [n] openings, its worker's last waypoint on the way there, if there is one."""
    axes = known.line.length.ndim
    by_worker = jax.tree.map(lambda x: x.reshape(workers, -1, *x.shape[axes:]), known.line)
    lines = take(by_worker, owners)
    plies = jnp.where(jax.vmap(_begins)(lines, openings), lines.length, -1)
    places = owners * plies.shape[1] + plies.argmax(axis=1)
    return take(known, jnp.unravel_index(places, known.line.length.shape))
