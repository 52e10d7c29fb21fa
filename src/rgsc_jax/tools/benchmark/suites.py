"""What is compared with what. Each suite yields the rows of one table; times are microseconds."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from rgsc_jax.settings import Config
from rgsc_jax.store.config_file import configure
from rgsc_jax.tools.benchmark.jobs import Bench, Job, Timing, time_together

Row = dict[str, Any]

_ALGORITHMS = ("gumbel", "puct")
_SHORT_REPEATS = 7
"""Short programs are repeated this many times more, since their ratios are close to 1."""


@dataclass(frozen=True)
class Plan:
    preset: str
    games: list[str]
    simulations: list[int]
    repeats: int
    workers: int | None = None
    lanes: int | None = None

    def config(self, game: str, steps: int, **changes: Any) -> Config:
        """The preset with iterations of `steps` steps, and a replay as large as it really is."""
        given = {"workers": self.workers, "selfplay.lanes": self.lanes}
        settings: dict[str, Any] = {"game": game, "method": "rgsc", "preset": self.preset}
        settings |= {name: value for name, value in given.items() if value} | changes
        whole = configure(**settings)
        states = steps * whole.total_lanes
        window = max(1, whole.learner.replay_iterations * whole.selfplay.states // states)
        settings |= {"selfplay.states": states, "learner.replay_iterations": window}
        return configure(**settings)

    def grid(self) -> Iterator[tuple[Row, Config]]:
        for game, algorithm, depth in itertools.product(self.games, _ALGORITHMS, self.simulations):
            changes: dict[str, Any] = {"search.algorithm": algorithm, "search.simulations": depth}
            if self.preset == "cpu" and not self.lanes and depth > 400:
                # In such trees stock mctx would take minutes for one move of all 64 lanes.
                changes["selfplay.lanes"] = 2
            config = self.config(game, max(1, 64 // depth), **changes)
            row = {"game": game, "search": algorithm, "simulations": depth}
            yield row | {"lanes": config.total_lanes}, config


def selfplay(plan: Plan) -> Iterator[Row]:
    """Whole self-play, per state: the network alone, the stock baseline, and ours."""
    for row, config in plan.grid():
        bench = Bench(config)
        times = _time(bench, plan.repeats, baseline=bench.baseline())
        yield row | _columns(times) | {
            "speedup": times["baseline"].over(times["alphazero"]),
            "share_of_ceiling": times["ceiling"].over(times["alphazero"]),
        }  # fmt: skip


def preset(plan: Plan) -> Iterator[Row]:
    """The preset as it trains, per state, and RGSC's cost over AlphaZero's."""
    for game in plan.games:
        config = plan.config(game, steps=2)
        bench = Bench(config)
        times = _time(bench, plan.repeats * _SHORT_REPEATS)
        positions = (config.search.simulations + 1) * 1e6 / times["ceiling"].median
        yield {"game": game, **_columns(times)} | {
            "network_positions_per_second": positions,
            "alphazero_share": times["ceiling"].over(times["alphazero"]),
            "rgsc_share": times["ceiling"].over(times["rgsc"]),
            "rgsc_over_alphazero": times["rgsc"].over(times["alphazero"]),
        }


def _time(bench: Bench, repeats: int, **others: Job) -> dict[str, Timing]:
    ours = {method: bench.selfplay(method) for method in ("alphazero", "rgsc")}
    return time_together(repeats, ceiling=bench.ceiling(), **others, **ours)


def _columns(times: dict[str, Timing]) -> Row:
    compiling = {name: x.compile_seconds for name, x in times.items()}
    return {name: x.median for name, x in times.items()} | {"compile_seconds": compiling}


SUITES = {suite.__name__: suite for suite in (preset, selfplay)}
