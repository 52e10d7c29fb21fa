"""The arrays of an older checkpoint, under today's names. A checkpoint matches arrays by name."""

from typing import Any

import numpy as np

from rgsc_jax.settings.schema import Config

_RENAMED = {  # up to format 5 → since
    "buffer.entries.opening": "buffer.items.opening",
    "buffer.entries.played": "buffer.items.played",
    "buffer.entries.position_key": "buffer.ids",
    "buffer.entries.priority": "buffer.priorities",
}
_PLIES, _MEMO = "workers.lanes.plies.", "workers.lanes.memo."
_CRITERIA = ("ranking", "regret-value", "played")


def migrate(config: Config, stored: dict[str, Any]) -> dict[str, Any] | None:
    """None for today's format. What today's state has no place for may be left in."""
    regrets = stored.get("workers.replay.samples.regret")
    if regrets is None:
        return None
    arrays = {}
    for name, array in stored.items():
        for old, new in _RENAMED.items():
            name = name.replace(old, new)
        arrays[name] = array
    if _PLIES + "regret" in arrays:
        arrays[_PLIES + "surprise"] = 4 * arrays[_PLIES + "regret"]
    scores = arrays.get(_PLIES + "scores")
    if scores is None and _MEMO + "picks.plies" in arrays:  # only each game's top ones were kept
        plies = np.arange(arrays[_PLIES + "player"].shape[1])[:, None]
        at_pick = plies == arrays[_MEMO + "picks.plies"][:, None]
        scores = np.where(at_pick, arrays[_MEMO + "picks.scores"][:, None], -np.inf)
    for index, head in enumerate(("ranking", "regret")):
        arrays[f"workers.replay.samples.targets.{head}"] = np.copy(regrets)
        if scores is not None:
            arrays[f"{_PLIES}heads.{head}"] = scores[..., index]
    if _MEMO + "candidate.position_key" in arrays and _MEMO + "serial" in arrays:
        arrays.pop(_MEMO + "picks.scores", None)
        arrays |= _rgsc_memo(config, {k.removeprefix(_MEMO): x for k, x in arrays.items()})
    return arrays


def _rgsc_memo(config: Config, old: dict[str, Any]) -> dict[str, Any]:
    """A game's one candidate became a list of them, with the same fields for both agents."""
    if config.control.candidate == "drawn":  # none was kept before the game's end
        return {}
    new = {
        name.replace("candidate.", "candidates."): x[:, None]
        for name, x in old.items()
        if name.startswith("candidate.")
    }
    if config.agent == "muzero":
        new["candidates.score"] = old["tops"][:, _CRITERIA.index(config.control.candidate), None]
        new["picks.scores"], new["picks.regrets"] = (
            old[x][:, :2, None] for x in ("tops", "top_regrets")
        )
    else:
        new["candidates.score"] = new["candidates.ranking"]
        new["candidates.priority"] = new["candidates.regret_value"]
    return {_MEMO + name: x for name, x in new.items()}
