"""What chooses an engine's moves, any player or a network, and how long it may think."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rgsc_jax.games.records import Record
from rgsc_jax.play.players.player import Player

if TYPE_CHECKING:  # Flax and Orbax take seconds to import, and only a network needs them
    from rgsc_jax.play.players.analyst import Analyst, IncrementalSearch

_ANALYSIS_SIMULATIONS, _MOST_EDGES = 4096, 1_500_000
"""A search that may stop has room for so many, since each of its stages copies its tree."""

Enough = Callable[[int], bool] | None
"""From the simulations so far, whether a search must stop. None if it never must."""
_SPARE_SECONDS = 0.15  # left of each move's share, for the reply to reach the GUI
_SAFE_SHARE = 0.8


class Thought(NamedTuple):
    line: list[int]  # the move, and the replies that are expected
    value: float | None = None
    simulations: int = 0


class PlayerEngine:
    def __init__(self, player: Player, seed: int) -> None:
        self._player, self._rng = player, np.random.default_rng(seed)

    def think(self, record: Record, enough: Enough) -> Thought:
        return Thought(self._player.move(record.referee, self._rng).tolist())


class NetworkEngine:
    def __init__(self, analyst: "Analyst", simulations: int, temperature: float, seed: int) -> None:
        self._analyst, self._simulations, self._temperature = analyst, simulations, temperature
        self._rng = np.random.default_rng(seed)
        fitting = _MOST_EDGES // analyst.game.num_actions
        self._room = max(simulations, min(_ANALYSIS_SIMULATIONS, fitting))

    def think(self, record: Record, enough: Enough) -> Thought:
        if not self._simulations:
            prior = self._analyst.evaluate(record.referee.lawful_states()).prior[0]
            noise = self._temperature * self._rng.gumbel(size=prior.shape)
            with np.errstate(divide="ignore"):
                return Thought([int(np.argmax(np.log(prior) + noise))])
        searching = self._searching(record, anytime=enough is not None)
        for _ in searching.stages(self._simulations):
            if enough and enough(searching.simulations):
                break
        found = searching.analysis()
        line = searching.variation(int(found.action[0]))
        return Thought(line, float(found.value[0]), searching.simulations)

    def analyse(
        self, record: Record, seconds: float, least: int, most: int
    ) -> Iterator[str | None]:
        """Leela Zero's line of findings every so many `seconds`, and None at pauses between."""
        searching, due = self._searching(record, anytime=True), 0.0
        stages = searching.stages(self._room)
        while True:
            if next(stages, "full"):
                time.sleep(0.02)
            if time.monotonic() < due:
                yield None
            else:
                due = time.monotonic() + seconds
                yield _findings(searching, record, least, most, self._analyst.narrowest_win)

    def _searching(self, record: Record, anytime: bool) -> "IncrementalSearch":
        from rgsc_jax.play.players.analyst import IncrementalSearch

        room = self._room if anytime else self._simulations
        policy = self._analyst.policy(room, self._temperature, anytime)
        seed = int(self._rng.integers(2**32))
        return IncrementalSearch(self._analyst, policy, record.referee.lawful_states(), seed)


def spoken(record: Record, action: int) -> str:
    name = record.view.name(action)
    return name.upper() if record.referee.game.notation.gtp_capitals and name != "pass" else name


def _findings(
    searching: "IncrementalSearch", record: Record, least: int, most: int, win: float
) -> str:
    """A value of `win` or more is shown as a certain win."""
    found, parts = searching.analysis(), []
    count = max(least, min(most, int(np.count_nonzero(found.visits[0]))))
    for order, action in enumerate(found.candidates()[:count]):
        visits = found.visits[0, action]
        rate = (1 + np.clip((found.q[0, action] if visits else found.value[0]) / win, -1, 1)) / 2
        bound = max(0.0, rate - 1 / np.sqrt(max(visits, 1)))  # two standard errors, at most
        variation = " ".join(spoken(record, x) for x in searching.variation(action))
        parts.append(
            f"info move {spoken(record, action)} visits {visits} winrate {rate * 1e4:.0f} prior "
            f"{found.prior[0, action] * 1e4:.0f} lcb {bound * 1e4:.0f} order {order} pv {variation}"
        )
    return " ".join(parts)


@dataclass
class Clock:
    """One player's time, as GTP's Canadian byo-yomi gives it."""

    left: float  # seconds of main time, or of the present period
    period: float = 0.0
    period_stones: int = 0
    stones: int = 0  # still to play in the present period; 0 in main time

    def allowance(self, moves_to_come: int) -> float:
        """The seconds for which the next move may be searched."""
        overtime = self.period / self.period_stones if self.period_stones else 0.0
        share = self.left / self.stones if self.stones else self.left / moves_to_come + overtime
        return _SAFE_SHARE * share - _SPARE_SECONDS

    def spend(self, seconds: float) -> None:
        """Not every GUI sends `time_left`, so the clock runs by itself too."""
        self.left -= seconds
        if not self.stones and self.left < 0 and self.period_stones:
            self.left, self.stones = self.left + self.period, self.period_stones
        if self.stones:
            self.stones -= 1
            if not self.stones and self.period_stones:
                self.left, self.stones = self.period, self.period_stones
