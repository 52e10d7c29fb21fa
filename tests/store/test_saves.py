"""A save opens as it was written, under any name, or does not count as saved."""

import os
import shutil

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from flax import nnx

import rgsc_jax
from rgsc_jax.base.errors import Damaged
from rgsc_jax.base.mesh import REPLICATED, SHARDED, make_mesh
from rgsc_jax.base.pytrees import plain_arrays
from rgsc_jax.store.checkpoints import read_checkpoint
from rgsc_jax.store.restore import as_tree
from rgsc_jax.store.saves import numbered
from rgsc_jax.store.snapshots import read_snapshot, write_snapshot
from tests.helpers import assert_trees_equal, save, timeless, tiny_config

TREE = {"a": np.arange(6, dtype=np.int32)}


@pytest.mark.parametrize(
    "name",
    [
        *("try[1]", "[!a]", "a*", "**", "why?", "back\\slash", "two\nlines", "a.__lock"),
        *(os.fsdecode(b"caf\xe9"), "a b#c%41{d}", "réglé:@3", "x.partial", "n" * 255),
    ],
    ids=lambda name: ascii(name[:20]),
)
def test_a_checkpoint_opens_under_any_name(name, tmp_path):
    save(tmp_path / name / "saves", 2, TREE)
    assert [x.name for x in tmp_path.iterdir()] == [name]
    assert_trees_equal(read_checkpoint(tmp_path / name / "saves/2").arrays, TREE)


def test_orbax_alone_reads_a_checkpoint(tmp_path):
    import orbax.checkpoint as ocp

    save(tmp_path, 1, TREE)
    assert_trees_equal(ocp.PyTreeCheckpointer().restore(tmp_path / "1"), TREE)


def test_a_snapshot_that_does_not_read_back_replaces_nothing(tmp_path, monkeypatch):
    write_snapshot(tmp_path, 1, TREE, "a game")
    monkeypatch.setattr(os, "fsync", lambda file: os.pwrite(file, b"lost", 200))
    for iteration in (1, 2):
        with pytest.raises(OSError, match="does not read back"):
            write_snapshot(tmp_path, iteration, {"a": np.zeros(99, np.int32)}, "a game")
    assert numbered(tmp_path) == [1]
    assert_trees_equal(dict(np.load(tmp_path / "1/arrays.npz")), TREE)


def test_no_flipped_bit_gives_a_snapshot_other_arrays(tmp_path):
    write_snapshot(tmp_path, 1, TREE, "a game")
    file, noticed = tmp_path / "1/arrays.npz", 0
    whole = file.read_bytes()
    for place, byte in enumerate(whole):
        file.write_bytes(whole[:place] + bytes([byte ^ 1]) + whole[place + 1 :])
        try:
            assert_trees_equal(read_snapshot(file.parent), TREE)  # as after a change to a date
        except Damaged:
            noticed += 1
    assert noticed > len(whole) / 2


def test_no_harm_to_any_file_gives_a_checkpoint_other_arrays(tmp_path):
    mesh, rng = make_mesh(4), np.random.default_rng(0)
    rows = rng.integers(2**32, size=(4, 500), dtype=np.uint32)  # which cannot be compressed
    tree = {"workers.x": jax.device_put(rows, jax.NamedSharding(mesh, SHARDED))}
    save(tmp_path / "whole", 1, tree)
    files, causes = [x for x in (tmp_path / "whole/1").rglob("*") if x.is_file()], []
    for index, file in enumerate(files):
        data = file.read_bytes()
        middle = len(data) // 2 + 100 * (len(data) > 1000)
        flipped = data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :]
        for harm, content in enumerate([None, b"", data[:middle], flipped]):
            path = shutil.copytree(tmp_path / "whole/1", tmp_path / f"{index}-{harm}")
            harmed = path / file.relative_to(tmp_path / "whole/1")
            harmed.unlink() if content is None else harmed.write_bytes(content)
            try:
                assert_trees_equal(read_checkpoint(path, make_mesh(2)).arrays, tree)
            except Damaged as damage:
                causes.append(str(damage))
    assert any("is not what was saved" in cause for cause in causes)
    assert len(causes) > 12


def test_each_device_gets_its_own_workers_rows(tmp_path):
    save(tmp_path, 1, {"workers": {"x": jnp.arange(8)}, "learner": jnp.arange(3)})
    arrays = read_checkpoint(tmp_path / "1", make_mesh(4)).arrays
    assert [x.data.tolist() for x in arrays["workers.x"].addressable_shards][1] == [2, 3]
    assert arrays["learner"].sharding.is_fully_replicated


def test_copies_that_differ_between_devices_still_make_a_save_that_loads(tmp_path):
    mesh = make_mesh(3)
    copies = [jax.device_put(np.full(6, x.id, np.int32), x) for x in mesh.devices]
    x = jax.make_array_from_single_device_arrays((6,), jax.NamedSharding(mesh, REPLICATED), copies)
    save(tmp_path, 1, {"a": x})
    assert len(set(read_checkpoint(tmp_path / "1").arrays["a"])) == 1


def test_empty_arrays_and_rare_types_come_back(tmp_path):
    rare = jnp.ones(2, jnp.bfloat16), jnp.int32(3), jax.random.key(5)
    tree = {"none": jnp.zeros((4, 0), jnp.int16), "in": rare}
    save(tmp_path, 1, tree)
    found = as_tree(tmp_path / "1", read_checkpoint(tmp_path / "1", make_mesh(1)).arrays, tree)
    assert_trees_equal(plain_arrays(found), plain_arrays(tree))
    assert [x.dtype for x in jax.tree.leaves(found)] == [x.dtype for x in jax.tree.leaves(tree)]


class Keyed(rgsc_jax.SearchControl):
    def init(self):
        return jax.random.key(0)

    def take_game(self, state, game, memo):
        return jax.random.fold_in(state, game.played.sum())

    def report(self, state):
        return state, {"drawn": (jax.random.uniform(state), 1.0)}


class Halved(nnx.Module):
    def __init__(self, shape, config, rngs):
        self.layer = nnx.Linear(shape[-1], 8, param_dtype=jnp.bfloat16, rngs=rngs)

    def __call__(self, planes, training):
        return self.layer(planes)


@pytest.mark.slow
def test_a_method_with_a_typed_key_and_a_trunk_in_bfloat16_resume_and_load(tmp_path):
    settings = {"method": Keyed, "network": {"trunk": Halved}}
    calm = rgsc_jax.train(tiny_config(**settings), tmp_path / "calm")
    rgsc_jax.train(tiny_config(iterations=1, **settings), tmp_path / "run")
    run = rgsc_jax.train(tiny_config(**settings), tmp_path / "run")
    assert timeless(run.metrics) == timeless(calm.metrics)
    assert len({row["drawn"] for row in run.metrics}) == 3
    agent = rgsc_jax.load_agent(run)
    assert agent.weights.params["trunk"]["module"]["layer"]["kernel"].dtype == jnp.bfloat16
    assert np.isfinite(agent.evaluate([["b2"]]).value).all()
