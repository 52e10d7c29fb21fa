"""Snapshots: a network's weights alone, in an `arrays.npz` that NumPy reads."""

import io
from pathlib import Path
from typing import Any

import jax
import numpy as np

from rgsc_jax.base import RunError, make_directory, write_atomically
from rgsc_jax.base.errors import Damaged, warn
from rgsc_jax.base.files import is_remote
from rgsc_jax.base.pytrees import plain_arrays
from rgsc_jax.networks.network import Weights
from rgsc_jax.settings import Config
from rgsc_jax.store.directory import RunDirectory
from rgsc_jax.store.restore import as_tree
from rgsc_jax.store.run import Snapshot
from rgsc_jax.store.saves import COMMIT_FILE, Arrays, discount, prune, read_npz, reading
from rgsc_jax.store.upgrade import FORMAT
from rgsc_jax.store.upgrade.arrays import read_older
from rgsc_jax.training.build import make_network


def write_snapshot(folder: Path, iteration: int, weights: Any, game: str) -> None:
    """One of that number stays until this has been read back."""
    # NumPy has no bfloat16, and float32 holds one exactly.
    arrays = {name: np.asarray(x) for name, x in plain_arrays(weights).items()}
    arrays |= {name: x.astype(np.float32) for name, x in arrays.items() if x.dtype.kind == "V"}
    np.savez(content := io.BytesIO(), **arrays)  # type: ignore[arg-type]
    final = folder / str(iteration)
    draft = final if is_remote(folder) else final.with_suffix(".partial")
    make_directory(draft, "--out")
    write_atomically(draft / "arrays.npz", content.getvalue())
    if (draft / "arrays.npz").read_bytes() != content.getvalue():
        raise OSError("what was saved does not read back")
    write_atomically(draft / "game.txt", f"{game}\n")
    write_atomically(draft / "format.txt", f"{FORMAT}\n")
    if is_remote(folder):
        write_atomically(final / COMMIT_FILE, "")
        return
    if final.exists():
        discount(final)
    draft.rename(final)
    prune(folder)


def read_snapshot(path: Path) -> Arrays:
    with reading(path):
        older = None if (path / "arrays.npz").exists() else read_older(path)
    return older.arrays if older else read_npz(path / "arrays.npz")


def weights_in_checkpoint(directory: RunDirectory, config: Config, iteration: int) -> Arrays:
    """The arrays that the snapshot of that iteration has."""
    from rgsc_jax.store.checkpoints import read_checkpoint  # Orbax is slow to import

    prefix = "learner.average." if config.learner.averaging else "learner.weights."
    save = read_checkpoint(directory.checkpoints / str(iteration), prefix=prefix)
    return {name.removeprefix(prefix): x for name, x in save.arrays.items()}


def load_weights(snapshot: Snapshot) -> Weights:
    """As NumPy arrays, which any device can take. A checkpoint stands in for a damaged snapshot."""
    directory = RunDirectory(snapshot.run.path)
    path = directory.snapshots / str(snapshot.iteration)
    try:
        arrays = read_snapshot(path)
    except Damaged as damage:
        try:
            arrays = weights_in_checkpoint(directory, snapshot.run.config, snapshot.iteration)
        except Damaged:
            raise RunError(f"{damage}. Put it back, or use another snapshot.") from damage
        warn(f"{damage}. Its checkpoint has the same weights, and is read in its place.")
    weights = as_tree(path, arrays, make_network(snapshot.run.config).shapes)
    if not all(np.isfinite(x).all() for x in jax.tree.leaves(weights)):
        raise RunError(
            f"the weights of {snapshot} are not finite, since its training had diverged. Use an "
            "earlier snapshot, or train with a lower --learner.learning-rate."
        )
    return weights
