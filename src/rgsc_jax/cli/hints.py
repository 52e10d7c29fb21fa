"""Suggestions for mistyped commands and flags."""

import difflib
from collections.abc import Collection

from rgsc_jax.base.errors import UsageError, unknown

_RESUME = "A run resumes by itself: give `rgsc train --out DIR` its directory."
_PLAY = "Play a network with `rgsc serve`, or `rgsc gtp` and a GUI. `rgsc match` takes two players."
_DEVICES = "JAX uses the devices that it finds. JAX_PLATFORMS and CUDA_VISIBLE_DEVICES choose."
_ADVICE = {
    name: advice
    for names, advice in {
        "resume continue restore --resume --continue --restore": _RESUME,
        "play gui web": _PLAY,
        "--device --devices --gpu --gpus --cuda --tpu --cpu": _DEVICES,
        "eval test arena": "Use `rgsc match`, or for one player `rgsc evaluate`.",
        "run": "Use `rgsc train`.",
        "help": "Use `rgsc --help`.",
        "version": "Use `rgsc --version`.",
    }.items()
    for name in names.split()
}
_SYNONYMS = {
    "learning-rate": "lr",
    "iterations": "epochs steps iters",
    "simulations": "sims visits playouts",
    "batch-size": "batch bs",
    "weight-decay": "wd l2",
    "channels": "filters width",
    "blocks": "layers depth",
    "out": "o output output-dir logdir dir",
    "game": "env",
    "method": "algo",
    "init-from": "checkpoint load pretrained",
    "restart-probability": "lambda",
}


def unknown_command(name: str, commands: Collection[str]) -> UsageError:
    if advice := _ADVICE.get(name.lower()):
        return UsageError(f"unknown command {name!r}. {advice}")
    return unknown("command", name, commands)


def unknown_flag(name: str, flags: Collection[str], command: str) -> UsageError:
    """A flag is known by its last part too, as --simulations is for --search.simulations."""
    word = name.lower().replace("_", "-").lstrip("-").rpartition(".")[2].removeprefix("num-")
    word = next((ours for ours, others in _SYNONYMS.items() if word in others.split()), word)
    meant = [flag for flag in flags if flag[2:].rpartition(".")[2] == word]
    # With difflib's usual cutoff, any two short flags would be alike by their dashes.
    meant = meant or difflib.get_close_matches(name[:100].lower(), flags, n=1, cutoff=0.75)
    guess = f"Did you mean {' or '.join(map(repr, meant))}? " if meant else ""
    advice = _ADVICE.get(name.lower()) or f"{guess}`{command} --help` lists them."
    return UsageError(f"unknown argument {name[:100]!r}. {advice}")
