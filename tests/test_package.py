import ast
import graphlib
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import rgsc_jax

LAYERS = [
    "base",
    "core",
    "games",
    "settings",
    "networks",
    "search",
    "methods",
    "training",
    "store",
    "play",
    "run",
    "tools",
    "cli",
]
SOURCE = Path(rgsc_jax.__file__).parent


def test_help_and_import_leave_jax_unstarted():
    code = """if True:
        import atexit, sys
        from rgsc_jax.cli import main
        atexit.register(lambda: print(sorted({"jax", "pgx", "numpy"} & sys.modules.keys())))
        main(["train", "--help"])
    """
    output = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout
    assert "--search.simulations" in output
    assert output.endswith("[]\n")


def imports(file, top_level=False):
    """Each import as a dotted name, down to the object if one is named."""
    tree = ast.parse(file.read_text(encoding="utf-8"))
    for node in tree.body if top_level else ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{x.name}" for x in node.names)
        elif isinstance(node, ast.Import):
            yield from (x.name for x in node.names)


def test_every_module_is_in_a_layer():
    found = {file.relative_to(SOURCE).parts[0] for file in SOURCE.rglob("*.py")}
    assert found == {*LAYERS, "__init__.py", "__main__.py", "api.py"}


def test_imports_point_one_way_and_use_public_names():
    for rank, layer in enumerate(LAYERS):
        below = tuple(f"rgsc_jax.{x}" for x in LAYERS[rank + 1 :])
        for file in (SOURCE / layer).rglob("*.py"):
            for name in imports(file):
                assert "._" not in name, file
                assert not name.startswith(below), file
            assert 'import_module("rgsc' not in file.read_text("utf-8"), file


def test_only_games_knows_which_game_it_has_and_only_its_adapter_imports_pgx_early():
    general = {"game", "contract", "env", "notation", "openings", "rules", "make_game"}
    general |= {"records", "registry", "facts", "parse_game"}
    for file in set(SOURCE.rglob("*.py")) - {SOURCE / "games" / "env.py"}:
        assert not [x for x in imports(file, top_level=True) if x.split(".")[0] == "pgx"], file
    for file in set(SOURCE.rglob("*.py")) - set((SOURCE / "games").glob("*.py")):
        used = {x.split(".")[2] for x in imports(file) if x.startswith("rgsc_jax.games.")}
        assert used <= general, file
        assert not re.search(r"(isinstance|type)\([\w.]*game\b", file.read_text("utf-8")), file


def test_no_modules_import_each_other_in_a_circle():
    """Imports inside functions and for type checkers count too."""
    modules = {
        ".".join(("rgsc_jax", *file.relative_to(SOURCE).with_suffix("").parts)): file
        for file in SOURCE.rglob("*.py")
    }
    graph = {
        name: {y for x in imports(file) for y in (x, x.rpartition(".")[0]) if y in modules}
        for name, file in modules.items()
    }
    assert graph["rgsc_jax.training.trainer"] > {"rgsc_jax.training.build"}
    graphlib.TopologicalSorter(graph).prepare()


def test_three_files_of_the_algorithm_know_the_settings():
    files = (x for part in LAYERS[4:8] for x in (SOURCE / part).rglob("*.py"))
    knowing = {x.name for x in files if any(".settings." in name for name in imports(x))}
    assert knowing == {"build.py", "trainer.py", "interface.py"}


def test_every_released_name_is_still_public_and_has_a_docstring():
    released = """BoardEnv Config Game MatchResult Opening Run RunError SearchControl Turn
    UsageError configure load_agent load_run match train"""
    assert set(released.split()) < set(rgsc_jax.__all__)
    for name in rgsc_jax.__all__:
        assert getattr(rgsc_jax, name).__doc__, name


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="it counts cores as Linux does")
@pytest.mark.parametrize(
    "entrance",
    ["from rgsc_jax import Game", "import rgsc_jax.run.cluster", "import rgsc_jax.tools.web.app"],
)
@pytest.mark.slow
def test_jax_is_set_up_whichever_way_one_comes_in(entrance):
    environment = {k: x for k, x in os.environ.items() if k != "JAX_NUM_CPU_DEVICES"}
    command = [sys.executable, "-c", f"{entrance}; import jax; print(jax.device_count())"]
    devices = subprocess.check_output(command, env=environment, text=True)
    assert int(devices) == min(len(os.sched_getaffinity(0)), 16)
