"""What the commands share: flags, output, and a parser whose every complaint says what to do."""

import argparse
import contextlib
import difflib
import functools
import json
import shlex
import signal
import sys
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NoReturn, TypeVar

from rgsc_jax.base import UsageError, as_path, unknown
from rgsc_jax.play.players.names import MATCH_RULES, MatchSettings
from rgsc_jax.settings import Rule, flag
from rgsc_jax.settings.rule import TRUTHS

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
Item = TypeVar("Item")


class _HelpAll(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *unused: Any, **others: Any) -> None:
        print(argparse.ArgumentParser.format_help(parser), end="")
        parser.exit()


class Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        self.flags: list[str] = []
        self.switches: list[str] = []  # flags whose true or false may be left out
        self.has_operands = False
        self.details: list[argparse.Action] = []  # flags that only --help-all lists
        self.brief: str | None = None  # the text of --help, if it is not argparse's own
        # An abbreviation that works today would break when a later flag made it ambiguous.
        super().__init__(allow_abbrev=False, **options)

    def add_argument(self, *names: str, **options: Any) -> argparse.Action:
        self.flags += [name for name in names if name.startswith("--")]
        self.has_operands |= not names[0].startswith("-")
        return super().add_argument(*names, **options)

    def add_path(self, name: str, metavar: str, text: str | None = None, **options: Any) -> None:
        self.add_argument(name, metavar=metavar, type=as_path, help=text, **options)

    def add_switch(self, flag: str, text: str) -> None:
        self.add_argument(flag, action="store_true", help=text)

    def add_help_all(self, text: str) -> None:
        self.add_argument("--help-all", action=_HelpAll, nargs=0, help=text)

    def format_help(self) -> str:
        texts = {action: action.help for action in self.details}
        for action in texts:
            action.help = argparse.SUPPRESS
        shown = self.brief or super().format_help()
        for action, text in texts.items():
            action.help = text
        return shown

    def add_rule(self, flag: str, rule: Rule, group: Any = None, **options: Any) -> None:
        """A flag with a rule's type, range and help. One in a `group` is left to --help-all."""
        kinds = {int: "N", float: "X", bool: "true|false"}
        metavar = "|".join(rule.choices) or kinds.get(rule.kind, "NAME")
        text = rule.help.replace("%", "%%")
        defaults = {"default": rule.default, "help": text, "metavar": metavar}
        if rule.kind is bool:
            defaults |= {"nargs": "?", "const": True}
            self.switches.append(flag)
        options = defaults | options | {"type": functools.partial(rule.parse, flag)}
        if group is None:
            self.add_argument(flag, **options)
        else:
            self.flags.append(flag)
            self.details.append(group.add_argument(flag, **options))

    def add_own_flags(self, argv: Sequence[str]) -> None:
        """Any --own.NAME is taken as text. Only the user's class can tell if it is valid."""
        for own in {word.partition("=")[0] for word in argv if word.lower().startswith("--own.")}:
            name = own[2:].lower()
            self.add_argument(own, dest=name, nargs="?", const="true", default=argparse.SUPPRESS)

    def parse_command(
        self, argv: Sequence[str], commands: Mapping[str, "Parser"]
    ) -> argparse.Namespace:
        if argv and not argv[0].startswith("-") and argv[0] not in commands:
            raise unknown_command(argv[0], commands)
        if argv and argv[0] in commands and "--method" in commands[argv[0]].flags:
            commands[argv[0]].add_own_flags(argv)
        if argv and (command := commands.get(argv[0])) and command.has_operands:
            argv = [  # so that a switch does not take the directory after it as its value
                x + "=true" * (x in command.switches and after.lower() not in TRUTHS)
                for x, after in zip(argv, [*argv[1:], ""], strict=True)
            ]
        arguments, extras = self.parse_known_args(argv)
        if extras:
            command = commands[arguments.command]
            raise unknown_flag(extras[0].split("=")[0], command.flags, command.prog)
        return arguments

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message.rstrip('.')}. See `{self.prog} --help`.")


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


def add_match_flags(parser: Parser, *names: str) -> None:
    for name in names:
        parser.add_rule(flag(name), MATCH_RULES[name], default=argparse.SUPPRESS)


def match_settings(arguments: argparse.Namespace, **defaults: Any) -> MatchSettings:
    given = {name: x for name, x in vars(arguments).items() if name in MATCH_RULES}
    return MatchSettings(**defaults | given)


def add_record_flags(parser: Parser, metavar: str, text: str) -> None:
    parser.add_path("--sgf", metavar, text)
    parser.add_path("--pgn", metavar, "the same for chess")


def record_path(arguments: argparse.Namespace, game: str) -> Path | None:
    own, other = ("pgn", "sgf") if game == "pgx:chess" else ("sgf", "pgn")
    if getattr(arguments, other):
        raise UsageError(f"this game is {game}. Use --sgf for stones, and --pgn for chess.")
    return getattr(arguments, own)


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
