"""Tables of results: merging them, and the report that needs no network."""

import numpy as np
import pytest
from scipy import stats

from rgsc_jax import UsageError
from rgsc_jax.cli import main
from rgsc_jax.tools.studies.pooled import Pool
from rgsc_jax.tools.studies.results import (
    Result,
    add_results,
    mixtures,
    read_results,
    write_results,
)
from rgsc_jax.tools.studies.statistics import seeds_needed

NAME = "=a_b & c"
ELOS = {"go7": [10, 50, -20, 40], "hex9": [90, 30, 60, 100]}


def rows(seeds, settings="s1", code="c1", match="m1"):
    for seed in seeds:
        for game, elos in ELOS.items():
            score, ids = 1 / (1 + 10 ** (-elos[seed] / 400)), (settings, code, match)
            yield Result(game, seed, "plain", "learnt", "", 1.0, 32, "s0", code, match)
            yield Result(game, seed, NAME, "learnt", "", float(seed != 2), 32, *ids)
            yield Result(game, seed, NAME, "score", "plain", score, 200, *ids)


def table(folder, name, *arguments, **options):
    write_results(folder / name, rows(*arguments, **options))
    return folder / name


def test_a_seeds_mean_over_games_is_one_sample():
    unbalanced = [x for x in rows(range(4)) if x.cell != ("hex9", 3)]
    gaps = Pool(unbalanced).gaps()[f"{NAME} less plain"]
    for name, values in {"go7": ELOS["go7"], "mean": [50, 40, 20]}.items():
        assert gaps[name] == pytest.approx(
            (np.mean(values), *stats.ttest_1samp(values, 0).confidence_interval())
        )
    turned = Pool(unbalanced, baseline=NAME.upper()).gaps()[f"plain less {NAME}"]
    assert turned["mean"].mean == pytest.approx(-gaps["mean"].mean)


def test_the_seeds_needed_are_the_textbooks():
    half_a_deviation, zero = [-0.5, 0.5, 1.5], [-1, 0, 1]
    assert seeds_needed([(1, half_a_deviation)]) == 34
    assert seeds_needed([(1, half_a_deviation), (-1, zero)]) == 64
    assert seeds_needed([(1, zero)]) is None


def test_tables_merge_and_a_shared_row_counts_once(tmp_path, capsys):
    files = table(tmp_path, "a.csv", [0, 1]), table(tmp_path, "b.csv", [1, 2, 3])
    assert sorted(read_results(files)) == sorted(rows(range(4)))
    assert main(["report", "--results", *map(str, files)]) == 0
    out, err = capsys.readouterr()
    assert "+45 (" in out
    assert f"{NAME} in go7 did not learn with seed 2." in err
    assert r"=a\_b \& c less plain & +20" in (tmp_path / "report/summary.tex").read_text("utf-8")
    assert "=a_b &amp; c" in (tmp_path / "report/report.html").read_text("utf-8")


def test_arms_may_differ_in_the_users_code_but_seeds_may_not():
    def coded(*codes):
        return [x._replace(code=codes[x.seed]) if x.arm == NAME else x for x in rows([0, 1])]

    assert not list(mixtures(coded("c1/u1", "c1/u1"), "code"))
    assert f"{NAME} in go7 was trained by different" in next(
        mixtures(coded("c1/u1", "c1/u2"), "code")
    )
    assert next(mixtures(coded("c2/u1", "c2/u1"), "code")).startswith("go7 was trained by")


def test_new_rows_replace_only_their_own_cell(tmp_path):
    path = table(tmp_path, "a.csv", [0, 1])
    add_results(path, [x for x in rows([1], settings="s2") if x.game == "go7"])
    changed = {x.cell for x in read_results([path]) if x.settings == "s2"}
    assert (changed, len(read_results([path]))) == ({("go7", 1)}, 12)


@pytest.mark.parametrize(
    ("other", "seeds", "message"),
    [
        ({"settings": "s2"}, [2], "different settings: s1 in seeds 0, 1; s2 in seeds 2"),
        ({"code": "c2"}, [2], "different code"),
        ({"match": "m2"}, [2], "different [report] settings"),
        ({"code": "c2"}, [1], "A seed counts once"),
    ],
)
def test_unlike_rows_are_not_pooled(tmp_path, capsys, other, seeds, message):
    files = table(tmp_path, "a.csv", [0, 1]), table(tmp_path, "b.csv", seeds, **other)
    assert main(["report", "--results", *map(str, files)]) == 2
    assert message in capsys.readouterr().err
    allowed = main(["report", "--results", *map(str, files), "--mixed-code"]) == 0
    assert allowed == (message == "different code")
    assert not allowed or message in (tmp_path / "report/summary.md").read_text("utf-8")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("delimiter", ",;\t")
def test_a_table_that_a_spreadsheet_saved_reads_the_same(tmp_path, encoding, delimiter):
    path = table(tmp_path, "a.csv", [0, 1])
    clean, (head, body) = read_results([path]), path.read_text("utf-8").split("\n", 1)
    assert f",'{NAME}," in body
    text = f"{head.title()}\n{body}\n{head}\n".replace(",", delimiter).replace("\n", "\r\n")
    path.write_bytes((text.replace(".", ",") if delimiter == ";" else text).encode(encoding))
    assert read_results([path]) == clean


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [("value,", "", "no column 'value'"), (",1.0,", ",nan,", "line 2"), (",32,", ",", "9 cells")],
)
def test_a_damaged_table_is_refused_by_its_line(tmp_path, old, new, message):
    path = table(tmp_path, "a.csv", [0])
    path.write_text(path.read_text("utf-8").replace(old, new, 1), "utf-8")
    with pytest.raises(UsageError, match=message):
        read_results([path])
