"""A save opens as it was written, under any name, or does not count as saved."""

import os
import zipfile

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from rgsc_jax import RunError
from rgsc_jax.base.mesh import REPLICATED, make_mesh
from rgsc_jax.store.directory import numbered
from rgsc_jax.store.saves import read_save
from rgsc_jax.store.snapshots import restore
from tests.helpers import assert_trees_equal, save

TREE = {"a": np.arange(6, dtype=np.int32)}


@pytest.mark.parametrize(
    "name",
    [
        *("try[1]", "[!a]", "a*", "**", "why?", "back\\slash", "two\nlines", "a.__lock"),
        *(os.fsdecode(b"caf\xe9"), "a b#c%41{d}", "réglé:@3", "x.partial", "n" * 255),
    ],
    ids=lambda name: ascii(name[:20]),
)
def test_a_save_opens_under_any_name(name, tmp_path):
    save(tmp_path / name / "saves", 2, TREE)
    assert [x.name for x in tmp_path.iterdir()] == [name]
    assert_trees_equal(read_save(tmp_path / name / "saves/2"), TREE)


def test_a_save_that_does_not_read_back_replaces_nothing(tmp_path, monkeypatch):
    save(tmp_path, 1, TREE)
    monkeypatch.setattr(os, "fsync", lambda file: os.pwrite(file, b"lost", 200))
    for iteration in (1, 2):
        with pytest.raises(OSError, match="does not read back"):
            save(tmp_path, iteration, {"a": np.zeros(99, np.int32)})
    assert numbered(tmp_path) == [1]
    assert_trees_equal(read_save(tmp_path / "1"), TREE)


def test_no_flipped_bit_gives_other_arrays(tmp_path):
    save(tmp_path, 1, TREE)
    file, noticed = tmp_path / "1/arrays.npz", 0
    whole = file.read_bytes()
    for place, byte in enumerate(whole):
        file.write_bytes(whole[:place] + bytes([byte ^ 1]) + whole[place + 1 :])
        try:
            assert_trees_equal(read_save(file.parent), TREE)  # as after a change to a date
        except RunError:
            noticed += 1
    assert noticed > zipfile.ZipFile(file).infolist()[0].file_size


def test_copies_that_differ_between_devices_still_make_a_save_that_loads(tmp_path):
    mesh = make_mesh(3)
    copies = [jax.device_put(np.full(6, x.id, np.int32), x) for x in mesh.devices]
    x = jax.make_array_from_single_device_arrays((6,), jax.NamedSharding(mesh, REPLICATED), copies)
    save(tmp_path, 1, {"a": x})
    assert len(set(read_save(tmp_path / "1")["a"])) == 1


def test_empty_arrays_and_rare_types_come_back(tmp_path):
    tree = {"none": jnp.zeros((4, 0), jnp.int16), "in": (jnp.ones(2, jnp.bfloat16), jnp.int32(3))}
    save(tmp_path, 1, tree)
    found = restore(tmp_path / "1", read_save(tmp_path / "1"), tree)
    assert_trees_equal(found, tree)
    assert jax.tree.map(jax.typeof, found) == jax.tree.map(jax.typeof, tree)
