"""GTP version 2 from an engine's side: lines in, replies out."""

import inspect
import math
import queue
import re
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping

from rgsc_jax.games.game import BLACK, WHITE

COLOURS = {"b": BLACK, "black": BLACK, "w": WHITE, "white": WHITE}

Reply = str | Iterator[str | None] | None
"""An iterator's lines are sent as they come, until the next command. None is a pause."""


class Failure(Exception):
    """A `?` reply. GTP fixes the words of many, so the cause is a second argument, for the log."""


def serve(
    commands: Mapping[str, Callable[..., Reply]], lines: Iterable[str], log: Callable[[str], None]
) -> Iterator[str]:
    """The reply to each command, until `quit`."""
    source = iter(lines)
    line = next(source, None)
    while line is not None:
        reply: Reply = None
        if words := re.sub(r"[\x00-\x08\x0b-\x1f\x7f\ufeff]", "", line).split("#")[0].split():
            number = words.pop(0) if re.fullmatch(r"[0-9]+", words[0]) else ""
            name, *arguments = words or [""]
            try:
                reply = _run(commands, name.lower(), arguments)
            except Failure as failure:
                if len(failure.args) > 1:
                    log(f"{' '.join(words)[:80]}: {failure.args[1]}")
                yield f"?{number} {failure.args[0]}\n\n"
            else:
                streams = isinstance(reply, Iterator)
                yield f"={number}\n" if streams else f"={number} {reply or ''}\n\n"
                if name.lower() == "quit":
                    return
        if isinstance(reply, Iterator):
            following = _in_the_background(source)
            for text in reply:
                if text is not None:
                    yield f"{text}\n"
                if not following.empty():
                    break
            line = following.get()
            yield "\n"
        else:
            line = next(source, None)


def colour_of(text: str) -> int:
    if text.lower() not in COLOURS:
        raise Failure("syntax error", "the colour must be b or w")
    return COLOURS[text.lower()]


def number_of(text: str, least: float = -math.inf) -> float:
    try:
        if math.isfinite(number := float(text)) and number >= least:
            return number
    except ValueError:
        pass
    raise Failure("syntax error", f"{text[:20]!r} is not a number that can stand there")


def _run(commands: Mapping[str, Callable[..., Reply]], name: str, arguments: list[str]) -> Reply:
    if name not in commands:
        raise Failure("unknown command")
    try:
        inspect.signature(commands[name]).bind(*arguments)
    except TypeError:
        raise Failure("syntax error", "wrong number of arguments") from None
    return commands[name](*arguments)


def _in_the_background(lines: Iterator[str]) -> queue.Queue[str | None]:
    following: queue.Queue[str | None] = queue.Queue()
    threading.Thread(target=lambda: following.put(next(lines, None)), daemon=True).start()
    return following
