"""Flags and output that several commands share."""

import argparse
import contextlib
import json
import shlex
import signal
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

from rgsc_jax.cli.parsing import Parser
from rgsc_jax.play.match_settings import MATCH_RULES, MatchSettings
from rgsc_jax.settings.schema import flag

Item = TypeVar("Item")


def add_match_flags(parser: Parser, *names: str) -> None:
    for name in names:
        parser.add_rule(flag(name), MATCH_RULES[name], default=argparse.SUPPRESS)


def match_settings(arguments: argparse.Namespace, **defaults: Any) -> MatchSettings:
    given = {name: x for name, x in vars(arguments).items() if name in MATCH_RULES}
    return MatchSettings(**defaults | given)


def add_json_flag(parser: Parser) -> None:
    parser.add_switch("--json", "print the result as JSON, and nothing else")


def print_json(value: Any) -> None:
    print(json.dumps(value, indent=2, allow_nan=False))


def as_argument(path: Path | str) -> str:
    """For a command that the user may copy into a shell."""
    return shlex.quote(f"./{path}" if str(path).startswith("-") else str(path))


def note(text: str) -> None:
    """Everything but a command's result goes to standard error."""
    print(text, file=sys.stderr, flush=True)


def warn(text: str) -> None:
    note(f"rgsc: warning: {text}")


def share_the_accelerator() -> None:
    """For a command that may run beside training. It starts JAX."""
    from rgsc_jax.base.runtime import start_as_guest

    if cause := start_as_guest():
        note(f"rgsc: note: computing on the CPU, since the accelerator cannot be used ({cause}).")


def with_progress(items: Iterable[Item], total: int, description: str) -> Iterable[Item]:
    """The items, with a bar on standard error if that is a terminal."""
    if not sys.stderr.isatty():
        return items
    from rich.console import Console
    from rich.progress import track

    return track(items, description, total, console=Console(stderr=True), transient=True)


def print_table(rows: Sequence[Sequence[object]]) -> None:
    """The first row is the heading. The first column is set left and the rest right."""
    widths = [max(len(str(cell)) for cell in column) for column in zip(*rows, strict=True)]
    for first, *rest in rows:
        cells = (str(cell).rjust(width) for cell, width in zip(rest, widths[1:], strict=True))
        print("  ".join([str(first).ljust(widths[0]), *cells]))


@contextlib.contextmanager
def termination_as_interrupt() -> Iterator[None]:
    """Makes `kill` and a closed terminal act as Ctrl-C does, so that children are ended too."""
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    # One that is ignored stays so, as `nohup` asks.
    numbers = [number for number in numbers if signal.getsignal(number) == signal.SIG_DFL]
    for number in numbers:
        signal.signal(number, signal.default_int_handler)
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)
