"""Noticing that a head has stopped learning."""

from collections.abc import Iterator, Mapping
from typing import Any


class StallWatch:
    """Speaks once a head has been stalled in nearly all the updates of two iterations in a row."""

    def __init__(self, stable_heads: bool) -> None:
        self._advice = "" if stable_heads else "--network.stable-heads, or with "
        self._streaks: dict[str, int] = {}

    def warnings(self, metrics: Mapping[str, Any]) -> Iterator[str]:
        for key in (key for key in metrics if key.startswith("stalled_")):
            self._streaks[key] = self._streaks.get(key, 0) + 1 if metrics[key] >= 0.9 else 0
            if self._streaks[key] == 2:
                yield (
                    f"the {key.removeprefix('stalled_')} head has stopped learning: since "
                    f"iteration {metrics['iteration'] - 1} it is saturated, or says the same of "
                    f"every position. Resume with {self._advice}a lower --learner.learning-rate, "
                    "or try another --seed."
                )
