"""The manual: its generated pages are current, its commands exist, and its examples run."""

import contextlib
import inspect
import re
import runpy
import shlex

import pytest

import rgsc_jax
from rgsc_jax.cli import main
from rgsc_jax.cli.commands import parse
from rgsc_jax.settings.schema import RULES, flag
from tests.helpers import ROOT

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(DOCS.rglob("*.md"))]
QUICKER = {
    "train": "--iterations 2 --preset smoke --strength.opponent none --no-final-match",
    "probe": "--minutes 1e-9",
    "match": "--games 4",
    "sweep": "--preset smoke --seeds 1 --iterations 1 --strength.opponent none",
}
"""Added to a tutorial's commands, so that they take seconds."""


@pytest.fixture(scope="module")
def generator():
    return runpy.run_path(str(DOCS / "generate.py"))


def blocks(page):
    return re.findall(r"(?ms)^```(\w*)\n(.*?)^```$", page.read_text("utf-8"))


def commands(code):
    lines = (shlex.split(x, comments=True) for x in code.splitlines() if x.startswith("rgsc "))
    return [words[1:] for words in lines]


def test_the_generated_pages_are_current(generator):
    for name, text in generator["pages"]().items():
        assert (DOCS / name).read_text("utf-8") == text, "run `python docs/generate.py`"
    assert all(f"`{flag(name)}`" in (DOCS / "settings.md").read_text("utf-8") for name in RULES)


def test_every_public_name_has_its_arguments_result_and_example(generator):
    items = {name: x for _, own in generator["sections"]() for name, x in own.items()}
    assert items.keys() >= set(rgsc_jax.__all__)
    for name, item in items.items():
        text = inspect.getdoc(item)
        assert "\nExample:\n" in text, name
        assert inspect.isclass(item) or re.search("\n(Returns|Yields):\n", text), name
        for argument in re.findall(r"(?:[(]|, )\**(\w+)", generator["signature"](item)):
            assert re.search(rf"(?m)^    [*\w, ]*\b{argument}\b[\w, ]*: ", text), (name, argument)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_commands_parse_and_its_links_lead_somewhere(page):
    for language, code in blocks(page):
        for words in commands(code) if language == "sh" else ():
            assert parse(words).command == words[0]
    prose = re.sub(r"(?ms)^```.*?^```$", "", page.read_text("utf-8"))
    for target in re.findall(r"\]\(([^)#:]+)[)#]", prose):
        assert (page.parent / target).exists(), target


def test_help_fits_one_screen_and_help_all_has_every_setting(capsys):
    texts = []
    for option in ("--help", "--help-all"):
        with pytest.raises(SystemExit):
            main(["train", option])
        texts.append(capsys.readouterr().out)
    short, whole = texts
    assert len(short.splitlines()) <= 24
    assert max(map(len, short.splitlines())) <= 80
    assert {*re.findall(r"--[\w.-]*\w", short), *map(flag, RULES)} <= set(
        re.findall(r"--[\w.-]*\w", whole)
    )
    assert "simulations per move (default: 6 in cpu, 200 in paper)" in " ".join(whole.split())


@pytest.mark.slow
@pytest.mark.parametrize("page", [ROOT / "README.md", DOCS / "api.md"], ids=lambda page: page.name)
def test_the_python_examples_run(page, tmp_path):
    code = "\n".join(code for language, code in blocks(page) if language == "python")
    assert "train(" in code
    (tmp_path / "page.py").write_text(code, "utf-8")
    with contextlib.chdir(tmp_path):
        runpy.run_path("page.py")


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [*sorted(DOCS.glob("tutorials/*.md")), DOCS / "hooks.md"], ids=lambda page: page.name
)
def test_a_tutorial_runs(page, tmp_path):
    """A block that begins with a file's name is that file."""
    done = 0
    with contextlib.chdir(tmp_path):
        for language, code in blocks(page):
            if name := re.match(r"# (\w+\.(?:py|toml))\n", code):
                (tmp_path / name[1]).write_text(code, "utf-8")
            for words in (x for x in commands(code) if language == "sh" and x[0] != "serve"):
                assert main([*words, *QUICKER.get(words[0], "").split()]) == 0, words
                done += 1
    assert done >= 2
