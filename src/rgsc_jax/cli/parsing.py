"""An argument parser whose every complaint is one message that says what to do."""

import argparse
import functools
from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

from rgsc_jax.base.errors import UsageError
from rgsc_jax.base.files import as_path
from rgsc_jax.cli.hints import unknown_command, unknown_flag
from rgsc_jax.settings.rule import TRUTHS, Rule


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
        defaults = {
            "default": rule.default,
            "help": rule.help.replace("%", "%%"),
            "metavar": metavar,
        }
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
        for flag in {word.partition("=")[0] for word in argv if word.lower().startswith("--own.")}:
            name = flag[2:].lower()
            self.add_argument(flag, dest=name, nargs="?", const="true", default=argparse.SUPPRESS)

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
