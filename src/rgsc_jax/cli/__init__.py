"""The `rgsc` command: argument parsing and printing. JAX is imported only once input is good."""

import sys
from collections.abc import Sequence

from rgsc_jax.cli import audit, benchmark, gtp, match, rate, train
from rgsc_jax.cli.parsing import Parser
from rgsc_jax.errors import RunError, UsageError

_COMMANDS = {
    "train": train,
    "match": match,
    "rate": rate,
    "audit": audit,
    "gtp": gtp,
    "benchmark": benchmark,
}


def main(argv: Sequence[str] | None = None) -> int:
    parser = Parser(prog="rgsc", description="AlphaZero with Regret-Guided Search Control.")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, module in _COMMANDS.items():
        module.add_arguments(
            commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        )
    try:
        arguments = parser.parse_command(sys.argv[1:] if argv is None else argv, commands.choices)
        return _COMMANDS[arguments.command].run(arguments)
    except UsageError as error:
        return _fail(str(error), 2)
    except (RunError, OSError) as error:
        return _fail(str(error), 1)
    except KeyboardInterrupt:
        print("rgsc: interrupted.", file=sys.stderr)
        return 130


def _fail(message: str, status: int) -> int:
    print(f"rgsc: error: {message}", file=sys.stderr)
    return status
