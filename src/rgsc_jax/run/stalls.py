"""Noticing that a head has stopped learning."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

Rows = Sequence[Mapping[str, Any]]


def stalled_heads(rows: Rows) -> list[str]:
    """Those that were stalled in nearly all the updates of the last two iterations."""
    names = [x for x in rows[-1] if x.startswith("stalled_")] if len(rows) > 1 else []
    return [x.removeprefix("stalled_") for x in names if all(y.get(x, 0) >= 0.9 for y in rows[-2:])]


def stall_warnings(rows: Rows, mending: bool, support: int) -> Iterator[str]:
    """Each is given once, when its fault begins."""
    beyond = [x.get("beyond_support", 0) > 0.01 for x in rows[-2:]]
    if beyond[-1] and not any(beyond[:-1]):
        yield (
            f"{rows[-1]['beyond_support']:.0%} of the returns lie beyond MuZero's support of "
            f"{support}, and are cut to it. Begin a new run with a larger --muzero.support."
        )
    remedy = "Resume with a lower --learner.learning-rate, or try another --seed."
    if mending:
        remedy = "To mend that, the run turns on --network.stable-heads, and goes on."
    for name in () if beyond[-1] else stalled_heads(rows):
        if mending or name not in stalled_heads(rows[:-1]):
            yield (
                f"the {name} head has stopped learning: since iteration {rows[-2]['iteration']} it "
                f"is saturated, or says the same of every position. {remedy}"
            )
