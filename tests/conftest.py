"""Every test sees four virtual CPU devices, and compiled programs are shared through a cache."""

import importlib.metadata
import os
from pathlib import Path

os.environ["JAX_PLATFORMS"] = "cpu"
os.environ["JAX_NUM_CPU_DEVICES"] = "4"
os.environ["XDG_STATE_HOME"] = str(Path(__file__).parents[1] / ".pytest_cache" / "state")
os.environ["JAX_COMPILATION_CACHE_DIR"] = str(Path(__file__).parents[1] / ".pytest_cache" / "jax")
os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.2"
# Compiling is most of the tests' time, and LLVM's optimiser is most of compiling.
os.environ["XLA_FLAGS"] = "--xla_backend_optimization_level=0"
if importlib.metadata.version("jaxlib").startswith("0.10."):  # an unknown flag would abort
    os.environ["XLA_FLAGS"] += (
        " --xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1"
    )

import pytest

import rgsc_jax
from tests.helpers import tiny_config


@pytest.fixture(scope="session")
def tiny_run(tmp_path_factory):
    """A finished run that tests may read but not change."""
    return rgsc_jax.train(tiny_config(), tmp_path_factory.mktemp("tiny") / "run")


@pytest.fixture(scope="session")
def chess_run(tmp_path_factory):
    """It has hardly learnt, but some of its games have ended."""
    sizes = {"workers": 1, "selfplay.states": 2 * 512, "search.simulations": 2}
    config = tiny_config(game="pgx:chess", iterations=1, keep_games=1, **sizes)
    return rgsc_jax.train(config, tmp_path_factory.mktemp("chess") / "run")
