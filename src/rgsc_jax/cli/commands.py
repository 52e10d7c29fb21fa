"""Parses a command, runs its module, and turns a failure into one message."""

import argparse
import io
import os
import re
import sys
from collections.abc import Sequence

from rgsc_jax.base import hardware, plugins, trust
from rgsc_jax.base.errors import RunError, Stopped, UsageError
from rgsc_jax.base.files import is_bucket_error
from rgsc_jax.cli import (
    analyse,
    audit,
    benchmark,
    evaluate,
    export,
    gtp,
    match,
    plan,
    probe,
    rate,
    report,
    serve,
    sweep,
    train,
)
from rgsc_jax.cli.parsing import Parser
from rgsc_jax.store.directory import own_version

_MODULES = train, match, analyse, export, evaluate, rate, probe, audit, gtp, plan, sweep, report
_COMMANDS = {module.__name__.rpartition(".")[2]: module for module in (*_MODULES, serve, benchmark)}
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
        text = "from now on, let stored runs execute this file, module or gtp:COMMAND"
        command.add_argument("--trust", metavar="FILE", action="append", default=[], help=text)
    return parser.parse_command(argv, commands.choices)


def run(argv: Sequence[str] | None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")  # for a name that it cannot encode
    plugins.forget_edited_files()
    os.environ["JAX_ENABLE_X64"] = "0"  # what we compute and store is 32 bits wide
    try:
        arguments = parse(words := sys.argv[1:] if argv is None else argv)
        allowed = plugins.code_in(x if x.startswith("gtp:") else f"{x}:_" for x in arguments.trust)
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
