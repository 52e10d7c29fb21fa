import collections
import math
import re
import tomllib

import pytest

from rgsc_jax import UsageError
from rgsc_jax.cli import main
from rgsc_jax.settings.request import resolve
from rgsc_jax.settings.schema import flatten
from rgsc_jax.tools.studies.launchers import shares
from rgsc_jax.tools.studies.sweep_file import read_sweep
from tests.helpers import ROOT

SWEEPS = ROOT / "experiments" / "sweeps"
BASE = '[base]\ngame = "hex3"\nmethod = "rgsc"\npreset = "smoke"\n'
TEXT = f"""seeds = [3, 4]
baseline = "plain, control.ema = 1"
{BASE}control.capacity = 5
[grid.control]
ema = [0.5, 1]
[variants.Plain]
[variants."../a b"]
control.capacity = 7
init_from = "variant:plain"
"""


def sweep_of(tmp_path, text, encoding="utf-8", **overrides):
    (tmp_path / "s.toml").write_bytes(text.encode(encoding))
    return read_sweep(tmp_path / "s.toml", overrides)


def test_variants_times_grid_times_seeds(tmp_path):
    sweep = sweep_of(tmp_path, TEXT, iterations=9)
    assert len(sweep.trials) == 8
    assert sweep.baseline == "Plain, control.ema=1"
    last = sweep.trials[-1]
    assert (last.folder, last.source) == ("_a_b,control.ema=1/seed4", "plain,control.ema=1/seed4")
    config = resolve(last.values)[0].config
    assert (config.seed, config.iterations, config.control.capacity, config.control.ema) == (
        4,
        9,
        7,
        1,
    )
    assert len(sweep_of(tmp_path, TEXT, **{"control.ema": 0.2}).trials) == 4


def test_a_file_as_people_save_it_gives_the_same_runs(tmp_path):
    clean, saved = (
        sweep_of(tmp_path, TEXT),
        sweep_of(tmp_path, TEXT.upper().replace("\n", "\r\n"), "utf-16"),
    )
    assert [(x.folder, x.values, x.source) for x in saved.trials] == [
        (x.folder, x.values, x.source) for x in clean.trials
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('game = "hex3"', "Settings go under [base]"),
        ('[base]\ngame = "hex3"\nmethod = "rgsc"', "has no preset"),
        (BASE + "[grid]\ncontrol.ema = 1", "must be a list of values"),
        (BASE + "[grid]\ncontrol.ema = [1, 2]", "must lie in [0, 1], not 2"),
        (BASE + "[grid]\ncontrol.ema = [1, 1.0]", "two runs would share"),
        (BASE + "[grid]\nlearner.batch_size = [32, 33]", "=33/seed0: learner.batch_size 33"),
        (BASE + "[grid]\nseed = [1]", "top-level `seeds`"),
        (BASE + "[grid]\nworkers = [4]\n[variants.a]\nworkers = 8", "by the grid and by variant"),
        (BASE + '[variants.a]\ninit_from = "variant:a"', "only from one above it"),
        (BASE + "[variants]\na = 1", "a must be a table"),
        (BASE + '[variants.a]\n[variants."a "]', "two variants are named 'a'"),
        (BASE + "[variants.lr0.01]\nworkers = 8", 'write that in quotes: "lr0.01"'),
        (BASE + "[report]\ngames = 7", "played in pairs"),
        (BASE + "[report]\nopponent = []", "Did you mean 'opponents'?"),
        ('baseline = "rgcs"\n' + BASE, "Did you mean 'rgsc'?"),
        ("seeds = 0\n" + BASE, "seeds must be a list"),
        ("seeds = 9999\n" + BASE + "[grid]\nworkers = [4, 8]", "over the limit of 10,000 runs"),
    ],
    ids=lambda value: value[-24:],
)
def test_a_bad_file_names_its_fault(tmp_path, text, message):
    with pytest.raises(UsageError, match=re.escape(message)):
        sweep_of(tmp_path, text)


@pytest.mark.parametrize(
    "file",
    [*sorted(SWEEPS.glob("*.toml")), ROOT / "examples/blunders.toml"],
    ids=lambda file: file.stem,
)
@pytest.mark.parametrize("flags", [[], ["--preset", "smoke"]], ids=["as written", "smoke"])
def test_every_shipped_sweep_passes_a_dry_run(file, flags, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["sweep", str(file), "--dry-run", *flags]) == 0
    rows = capsys.readouterr().out.splitlines()[1:-1]
    table = tomllib.loads(file.read_text("utf-8"))
    seeds, axes = table["seeds"], flatten(table.get("grid", {})).values()
    arms = len(table.get("variants", [0])) * math.prod(map(len, axes))
    expected = dict.fromkeys(
        (f"seed{x}" for x in (range(seeds) if isinstance(seeds, int) else seeds)), arms
    )
    assert collections.Counter(row.split()[0].split("/")[1] for row in rows) == expected
    assert all(("smoke" in row) == bool(flags) for row in rows)
    assert not list(tmp_path.iterdir())


def test_jobs_get_separate_cores_and_devices_while_there_are_enough():
    first, second = shares(2, [0, 1, 2, 3, 4], list("abcd"), [])
    assert first == ([0, 1], {"CUDA_VISIBLE_DEVICES": "a,b"})
    assert second == ([2, 3], {"CUDA_VISIBLE_DEVICES": "c,d"})
    crowded = shares(3, [4, 5], ["a"], [])
    assert [share.cores for share in crowded] == [[4], [5], [4]]
    assert crowded[2].environment["XLA_PYTHON_CLIENT_PREALLOCATE"] == "false"
    assert [x.environment["TPU_VISIBLE_CHIPS"] for x in shares(2, [], [], "0123")] == ["0", "1"]
    with pytest.raises(UsageError, match="at most 4"):
        shares(5, [], [], "0123")


def test_one_game_of_a_study_runs_alone_and_its_rows_fit_the_whole(tmp_path, capsys):
    study, flags = SWEEPS / "paper-claim.toml", ["--dry-run", "--out", str(tmp_path / "out")]
    assert main(["sweep", str(study), "--game", "go7", *flags]) == 0
    assert "45 new" in capsys.readouterr().out
    part, whole = read_sweep(study, {"game": "go7"}), read_sweep(study, {})
    assert part.evaluation.digest() == whole.evaluation.digest()
    assert [(x.cell, x.arm, x.settings) for x in part.trials] == [
        (x.cell, x.arm, x.settings) for x in whole.trials if x.game == "go7"
    ]

    stray = tmp_path / "stray.toml"
    stray.write_text(f"{BASE}[report]\npositions = ['{ROOT / 'experiments/sets/go7'}']\n", "utf-8")
    assert main(["sweep", str(stray), *flags]) == 2
    assert "positions of go7, which no run plays" in capsys.readouterr().err


def test_a_name_with_a_comma_can_be_the_baseline_and_a_count_may_have_an_exponent(tmp_path):
    text = f'baseline = "a, b"\n{BASE}selfplay.states = 1e3\n[variants.c]\n[variants."a, b"]'
    sweep = sweep_of(tmp_path, text)
    assert (sweep.baseline, sweep.trials[0].values["selfplay.states"]) == ("a, b", 1000)
