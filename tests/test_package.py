import ast
import subprocess
import sys
from pathlib import Path

import rgsc_jax

LAYERS = [
    "settings",
    "games",
    "networks",
    "search",
    "control",
    "training",
    "runs",
    "arena",
    "studies",
    "web",
    "benchmark",
    "cli",
]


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


def test_imports_point_one_way_and_use_public_names():
    for rank, layer in enumerate(LAYERS):
        for file in (Path(rgsc_jax.__file__).parent / layer).rglob("*.py"):
            nodes = list(ast.walk(ast.parse(file.read_text(encoding="utf-8"))))
            modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
            modules += [
                x.name for node in nodes if isinstance(node, ast.Import) for x in node.names
            ]
            for module in modules:
                assert "._" not in module, file
                assert not module.startswith(tuple(f"rgsc_jax.{x}" for x in LAYERS[rank + 1 :])), (
                    file
                )
