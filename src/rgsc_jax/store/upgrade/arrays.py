"""Reading the saves of older formats, and giving their arrays today's names."""

import collections
import contextlib
import fnmatch
import itertools
import json
import re
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from rgsc_jax.base.files import is_remote
from rgsc_jax.base.pytrees import by_name
from rgsc_jax.settings import Config
from rgsc_jax.store.saves import Arrays, Save, read_npz

_RENAMED = {
    "buffer.entries.opening": "buffer.items.opening",
    "buffer.entries.played": "buffer.items.played",
    "buffer.entries.position_key": "buffer.ids",
    "buffer.entries.priority": "buffer.priorities",
}
_PLIES, _MEMO = "workers.lanes.plies.", "workers.lanes.memo."
_CRITERIA = ("ranking", "regret-value", "played")
_MOVED_IN_7 = (  # today's name, and what it was
    (r"\.(watch|seen)\.", "."),  # RGSC's diagnostics
    (r"\.memo\.nodes\.", ".memo.links."),  # GESC and GESR
    (r"\.memo\.nodes\.", ".memo.starts."),
    (r"\.memo\.(fork|key)$", r".memo.plan.\1"),  # KataGo's forks, with chance
    (r"\.muon\.(.*\.mu\.)", r".adam.\1"),  # the trunk's momentum, in a game of one cell
)


def _to_6(config: Config, stored: Arrays, wanted: Arrays) -> Arrays:
    regrets = stored.get("workers.replay.samples.regret")
    if regrets is None:  # it has no workers, as that of a supervised start has not
        return stored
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


def _rgsc_memo(config: Config, old: Arrays) -> Arrays:
    """A game's one candidate became a list of them, with the same fields for both agents."""
    if config.control.candidate == "drawn":  # none was kept before the game's end
        return {}
    single = (name for name in old if name.startswith("candidate."))
    new = {x.replace("candidate.", "candidates."): old[x][:, None] for x in single}
    if config.agent == "muzero":
        new["candidates.score"] = old["tops"][:, _CRITERIA.index(config.control.candidate), None]
        new["picks.scores"] = old["tops"][:, :2, None]
        new["picks.regrets"] = old["top_regrets"][:, :2, None]
    else:
        new["candidates.score"] = new["candidates.ranking"]
        new["candidates.priority"] = new["candidates.regret_value"]
    return {_MEMO + name: x for name, x in new.items()}


def _to_7(config: Config, stored: Arrays, wanted: Arrays) -> Arrays:
    arrays = dict(stored)
    for name, (new, old) in itertools.product(wanted.keys() - stored.keys(), _MOVED_IN_7):
        if (before := re.sub(new, old, name)) in stored:
            arrays[name] = stored[before]
    for name in (x for x in wanted.keys() - stored.keys() if x.startswith(_MEMO)):
        memo, _, field = name.rpartition(".")
        if field == "begun" and f"{memo}.regret.weight" in stored:
            arrays[name] = stored[f"{memo}.regret.weight"] > 0
        if field == "ordinary":  # GESC and GESR on a board
            arrays[name] = stored["workers.lanes.first_ply"] == 0
    return arrays


class _Step(NamedTuple):
    change: Callable[[Config, Arrays, Arrays], Arrays]
    new: str  # patterns of the arrays that it may leave out, which begin as a new run's do


_STEPS = {
    6: _Step(
        _to_6,
        f"""*.tallies.* workers.faults {_PLIES}network_value {_PLIES}surprise {_PLIES}heads.*
        {_MEMO}*opening_regret {_MEMO}*begun {_MEMO}*seen.* {_MEMO}*candidates.*
        workers.control.*watch.* *.buffer.replays *.buffer.trail *.buffer.items.played""",
    ),
    7: _Step(_to_7, f"{_MEMO}made"),
}
"""By the format that each leads to."""


def upgraded_arrays(
    save: Save, config: Config, wanted: Arrays, fresh: Callable[[], Arrays]
) -> Arrays:
    """Of an older save, those that are `wanted` today. `fresh` gives the arrays of a new run."""
    steps = [step for target, step in _STEPS.items() if save.format < target]
    if not steps:
        return dict(save.arrays)
    arrays = save.arrays
    for step in steps:
        arrays = step.change(config, arrays, wanted)
    lacking = wanted.keys() - arrays.keys()
    patterns = (pattern for step in steps for pattern in step.new.split())
    new = [x for pattern in patterns for x in fnmatch.filter(lacking, pattern)]
    made = fresh() if new else {}
    return {k: x for k, x in arrays.items() if k in wanted} | {name: made[name] for name in new}


def read_older(save: Path) -> Save | None:
    """On the host. None if it is not of an older format. Formats 1 to 5 did not say theirs."""
    if files := sorted(save.glob("arrays*.npz")):
        return Save(save, 6, _joined(save, files[0].name))
    if not any(save.glob("_*METADATA")):
        return None
    ours = json.loads((save / "_CHECKPOINT_METADATA").read_bytes()).get("custom_metadata") or {}
    return None if "format" in ours else Save(save, 5, _read_orbax(save, ours.get("checksums", {})))


def _joined(save: Path, first_file: str) -> Arrays:
    """Each process wrote a file, with its rows of an array under NAME@FIRST_ROW."""
    if not (several := re.search(r"-of-([0-9]+)", first_file)):
        return read_npz(save / first_file)
    rows: dict[str, dict[int, np.ndarray]] = collections.defaultdict(dict)
    for index in range(int(several[1])):
        for key, x in read_npz(save / f"arrays-{index}{several[0]}.npz").items():
            name, _, first = key.partition("@")
            rows[name][int(first or -1)] = x
    return {
        k: x[-1] if -1 in x else np.concatenate([x[i] for i in sorted(x)]) for k, x in rows.items()
    }


def _read_orbax(save: Path, sums: dict[str, int]) -> Arrays:
    """Format 1 has no `sums`."""
    import orbax.checkpoint as ocp  # slow to import

    handler = ocp.StandardCheckpointHandler()
    with _readable(save) as source:
        like = jax.tree.map(lambda x: np.empty(x.shape, x.dtype), handler.metadata(source).tree)
        arrays = by_name(handler.restore(source, args=ocp.args.StandardRestore(like)))
    for name, total in sums.items():
        x = np.asarray(arrays[name])
        if x.view(f"uint{8 * x.itemsize}").sum(dtype=np.uint32) != total:
            raise ValueError(f"{name} is not what was saved")
    return arrays


@contextlib.contextmanager
def _readable(save: Path) -> Iterator[Any]:
    """Temporary links to its files, since Orbax misreads a path with [, * or ? in it.

    Up to format 4, a save under such a name has each process's arrays but no index of them all.
    """
    import tensorstore
    from etils import epath

    def store(directory: Path) -> tensorstore.KvStore:
        spec = {"driver": "ocdbt", "base": {"driver": "file", "path": f"{directory}/"}}
        return tensorstore.KvStore.open(spec).result()

    if is_remote(save):
        yield epath.Path(save)
        return
    with tempfile.TemporaryDirectory() as scratch:
        for entry in save.resolve().iterdir():
            Path(scratch, entry.name).symlink_to(entry)
        if not (save / "manifest.ocdbt").exists():
            whole = store(Path(scratch))
            with tensorstore.Transaction(atomic=True) as transaction:
                for part in map(store, Path(scratch).glob("ocdbt.process_*")):
                    for key in part.list().result():
                        whole.with_transaction(transaction)[key] = part[key]
        yield epath.Path(scratch)
