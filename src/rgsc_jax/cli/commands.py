"""Parses a command, runs its module, and turns a failure into one message."""

import argparse
import importlib
import io
import os
import re
import sys
from collections.abc import Sequence

from rgsc_jax.base import RunError, UsageError, hardware, plugins, trust
from rgsc_jax.base.errors import Stopped
from rgsc_jax.base.files import is_bucket_error
from rgsc_jax.cli.shared import Parser
from rgsc_jax.store.directory import own_version

_NAMES = "train match analyse export evaluate rate probe audit gtp uci plan sweep report serve"
_NAMES += " benchmark"
_COMMANDS = {name: importlib.import_module(f"{__package__}.{name}") for name in _NAMES.split()}
_ON_A_POD = (
    "rgsc: note: computing on the CPU, since in a TPU pod JAX would wait for the other hosts. If "
    "this host is a whole slice, set JAX_PLATFORMS=tpu."
)


def parse(argv: Sequence[str]) -> argparse.Namespace:
    parser = Parser(prog="rgsc", description="AlphaZero with Regret-Guided Search Control.")
    parser.add_argument("--version", action="version", version=f"rgsc-jax {own_version()}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, module in _COMMANDS.items():
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.add_arguments(command)
        text = "from now on, let stored runs execute this file, module or engine"
        command.add_argument("--trust", metavar="FILE", action="append", default=[], help=text)
    return parser.parse_command(argv, commands.choices)


def run(argv: Sequence[str] | None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")  # for a name that it cannot encode
    plugins.forget_edited_files()
    os.environ["JAX_ENABLE_X64"] = "0"  # what we compute and store is 32 bits wide
    try:
        arguments = parse(words := sys.argv[1:] if argv is None else argv)
        places = (x if x.startswith(("gtp:", "uci:")) else f"{x}:_" for x in arguments.trust)
        allowed = plugins.code_in(places)
        trust.named.update(allowed, plugins.code_in(re.sub(r"^--[\w.-]+=", "", x) for x in words))
        trust.remember(allowed)
        if arguments.command not in ("train", "sweep", "benchmark") and hardware.may_be_in_a_pod():
            os.environ["JAX_PLATFORMS"] = "cpu"  # now, since loading a user's game starts JAX
            print(_ON_A_POD, file=sys.stderr)
        return _COMMANDS[arguments.command].run(arguments)
    except (UsageError, RunError, OSError) as error:
        print(f"rgsc: error: {error}", file=sys.stderr, flush=True)
        return getattr(error, "status", 1)
    except Exception as error:
        if not is_bucket_error(error):
            raise
        mend = "Check its name, and your credentials (`gcloud auth application-default login`)."
        print(f"rgsc: error: the bucket cannot be used ({error}). {mend}", file=sys.stderr)
        return 1
    except Stopped as stop:
        return stop.status
    except KeyboardInterrupt:
        print("rgsc: interrupted.", file=sys.stderr)
        return 130
