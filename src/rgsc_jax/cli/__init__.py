"""The `rgsc` command: argument parsing and printing. JAX is imported only once input is good."""

from collections.abc import Sequence

from rgsc_jax.base import interrupts


def main(argv: Sequence[str] | None = None) -> int:
    """With no `argv` it is the process's own command, and takes charge of Ctrl-C."""
    if argv is None:
        interrupts.listen()
    from rgsc_jax.cli.commands import run

    return run(argv)
