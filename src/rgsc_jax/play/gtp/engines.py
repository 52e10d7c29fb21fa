"""What chooses a GTP engine's moves: any player, or a network, which can also keep time."""

import time
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from rgsc_jax.games.records.record import Record
from rgsc_jax.play.players.player import Player

if TYPE_CHECKING:  # Flax and Orbax take seconds to import, and only a network needs them
    from rgsc_jax.play.players.analyst import Analyst, IncrementalSearch

_ANALYSIS_SIMULATIONS = 4096


class PlayerEngine:
    def __init__(self, player: Player, seed: int) -> None:
        self._player, self._rng = player, np.random.default_rng(seed)

    def move(self, record: Record, deadline: float | None) -> int:
        return int(self._player.move(record.referee, self._rng)[0])


class NetworkEngine:
    def __init__(self, analyst: "Analyst", simulations: int, temperature: float, seed: int) -> None:
        self._analyst, self._simulations, self._temperature = analyst, simulations, temperature
        self._rng = np.random.default_rng(seed)

    def move(self, record: Record, deadline: float | None) -> int:
        """`deadline` is by `time.monotonic`."""
        if not self._simulations:
            prior = self._analyst.evaluate(record.referee.lawful_states()).prior[0]
            noise = self._temperature * self._rng.gumbel(size=prior.shape)
            with np.errstate(divide="ignore"):
                return int(np.argmax(np.log(prior) + noise))
        searching = self._searching(record, anytime=deadline is not None)
        for _ in searching.stages(self._simulations):
            if deadline is not None and time.monotonic() > deadline:
                break
        return int(searching.analysis().action[0])

    def analyse(
        self, record: Record, seconds: float, least: int, most: int
    ) -> Iterator[str | None]:
        """Leela Zero's line of findings every so many `seconds`, and None at pauses between."""
        searching, due = self._searching(record, anytime=True), 0.0
        stages = searching.stages(max(self._simulations, _ANALYSIS_SIMULATIONS))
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

        room = max(self._simulations, _ANALYSIS_SIMULATIONS) if anytime else self._simulations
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
