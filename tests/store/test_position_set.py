import json

import pytest

from rgsc_jax import UsageError
from rgsc_jax.store.position_set import Position, PositionSet, read_set, write_set

POSITION = Position((0, 3), (0, 0), (), 0, "a test", True, 7, 0.0, {2: 1.0, 7: -1.0})


@pytest.mark.parametrize(
    ("field", "value"), [("held_out", "true"), ("value", 100), ("moves", [-1]), ("played", 3)]
)
def test_a_field_that_is_wrong_is_named(field, value, tmp_path):
    write_set(tmp_path, PositionSet("hex3", {}, [POSITION]))
    assert read_set(tmp_path).positions == [POSITION]
    stored = json.loads((tmp_path / "positions.json").read_text())
    stored["positions"][0][field] = value
    (tmp_path / "positions.json").write_text(json.dumps(stored))
    with pytest.raises(UsageError, match=f"position 1: {field} must be"):
        read_set(tmp_path)


def test_a_users_note_is_no_fault_and_a_missing_field_is_named(tmp_path):
    write_set(tmp_path, PositionSet("hex3", {}, [POSITION]))
    file = tmp_path / "positions.json"
    file.write_text(file.read_text().replace('"origin"', '"remark": "a ladder", "origin"'))
    assert read_set(tmp_path).positions == [POSITION]
    file.write_text(file.read_text().replace('"origin"', '"game"'))
    with pytest.raises(UsageError, match="lacks a field 'origin'"):
        read_set(tmp_path)


@pytest.mark.parametrize("number", ["2", "1.5", "Infinity", "9" * 400], ids=lambda x: x[:8])
def test_a_format_above_ours_is_refused(number, tmp_path):
    write_set(tmp_path, PositionSet("hex3", {}, [POSITION]))
    file = tmp_path / "positions.json"
    file.write_text(file.read_text().replace('"format": 1', f'"format": {number}'))
    with pytest.raises(UsageError, match="written by a later"):
        read_set(tmp_path)
