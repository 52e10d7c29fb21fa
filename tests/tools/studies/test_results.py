"""Tables of results: merging them, and the report that needs no network."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

from rgsc_jax import UsageError
from rgsc_jax.cli import main
from rgsc_jax.tools.studies.pooled import Pool, seeds_needed
from rgsc_jax.tools.studies.results import Result, Table, add_results, latex, mixtures, read_results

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
    add_results(folder / name, list(rows(*arguments, **options)))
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


def test_the_seeds_needed_resolve_a_difference_four_times_in_five():
    count = seeds_needed([(1, [1.5, 2.5, 3.5]), (-1, [-0.3, 0, 0.3])])

    def power(seeds):
        ours, theirs = np.random.default_rng(0).normal(size=(2, seeds, 4000))
        return np.mean(stats.ttest_ind(2.5 + ours, 0.3 * theirs, equal_var=False).pvalue < 0.05)

    assert power(count - 1) < 0.8 <= power(count)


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
@pytest.mark.parametrize("above", ["", "sep=,\n", "My study,,,\n"])
def test_a_table_that_a_spreadsheet_saved_reads_the_same(tmp_path, encoding, above):
    path = table(tmp_path, "a.csv", [0, 1])
    clean, (head, body) = read_results([path]), path.read_text("utf-8").split("\n", 1)
    assert f",'{NAME}," in body
    text = f"{above}{head.title()}\n{body}\n{head}\n".replace("\n", "\r\n")
    path.write_bytes(text.encode(encoding))
    assert read_results([path]) == clean


def test_the_iteration_is_read_under_a_heading_in_capitals(tmp_path):
    row = Result("go7", 0, "rgsc", "curve_elo", "", 900.0, 1, "x1", "x2", "x3", 14)
    (tmp_path / "a.csv").write_text(f"{','.join(row._fields).upper()}\n{','.join(map(str, row))}")
    assert read_results([tmp_path / "a.csv"]) == [row]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("value,", "", "no column 'value'"),
        (",1.0,", ",nan,", "line 2"),
        (",1.0,", ',"11,971",', "line 2: its value '11,971' is not a plain number"),
        (",32,", ",", "10 cells"),
    ],
)
def test_a_damaged_table_is_refused_by_its_line(tmp_path, old, new, message):
    path = table(tmp_path, "a.csv", [0])
    path.write_text(path.read_text("utf-8").replace(old, new, 1), "utf-8")
    with pytest.raises(UsageError, match=message):
        read_results([path])


def test_a_table_with_semicolons_is_refused_with_the_mend(tmp_path):
    path = table(tmp_path, "a.csv", [0])
    path.write_text(path.read_text("utf-8").replace(",", ";"), "utf-8")
    with pytest.raises(UsageError, match="saved with commas"):
        read_results([path])


@pytest.mark.parametrize(("other_view", "agree"), [(0.4, True), (0.6, False)])
def test_a_score_from_each_side_is_one_answer(tmp_path, other_view, agree):
    add_results(tmp_path / "a.csv", [Result("go7", 0, "a", "score", "b", 0.6, 20, *"scm")])
    add_results(tmp_path / "b.csv", [Result("go7", 0, "b", "score", "a", other_view, 20, *"tcm")])
    files = [str(tmp_path / name) for name in ("a.csv", "b.csv")]
    assert main(["report", "--results", *files]) == (0 if agree else 2)


def test_every_pair_in_a_table_is_compared_whatever_its_order():
    scores = [Result("go7", 0, arm, "score", "z", 0.6, 20, *"scm") for arm in "abcde"]
    for ordered in (scores, scores[::-1]):
        assert sorted(Pool(ordered).gaps()) == [f"{arm} less z" for arm in "abcde"]


def test_writers_that_overlap_lose_no_row_and_no_column_of_the_users(tmp_path):
    path = table(tmp_path, "a.csv", [0])
    head, *body = path.read_text("utf-8").splitlines()
    path.write_text("\n".join([f"{head},note", *(f"{x},mine" for x in body)]), "utf-8")
    news = [[Result("go7", 0, f"arm{n}", "states", "", n, 1, *"scm")] for n in range(24)]
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(add_results, [path] * len(news), news))
    assert len(read_results([path])) == len(body) + len(news)
    assert path.read_text("utf-8").count("mine") == len(body)


def test_greek_in_a_name_is_latexs_own():
    assert r"$\lambda$ = 0.5" in latex(Table("", [["Arm"], ["λ = 0.5"]]))
