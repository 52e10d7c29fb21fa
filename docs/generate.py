"""Writes the two reference pages that follow from the source: `python docs/generate.py`."""

import inspect
import re
import textwrap
from pathlib import Path

import rgsc_jax
from rgsc_jax import core
from rgsc_jax.play.players.trained_agent import TrainedAgent
from rgsc_jax.settings.remarks import EXAMPLE_GAME, grouped_settings
from rgsc_jax.settings.schema import flag

API = """# Python API

This page is made from the docstrings by `python docs/generate.py`. It lists all that is public.
Letters in brackets are the axes of an array: B is a batch, T the plies of a game, A the actions,
K a buffer's capacity, and H, W and C the rows, columns and planes of a board.
The examples run in order, after these lines:

```python
import jax
import jax.numpy as jnp

from rgsc_jax import *
from rgsc_jax.core import losses, prb, regret, returns, selection

config = configure(game="hex3-noswap", method="rgsc", preset="smoke")
run = train(config, "runs/demo")
agent, key = load_agent(run), jax.random.key(0)
```
"""
SETTINGS = f"""# Settings

This page is made from the schema by `python docs/generate.py`. The values are those of each
[preset](training.md#presets) for `--game {EXAMPLE_GAME} --method rgsc`.
`rgsc plan` prints them for any other run. In a settings file `--search.value-scale` is
`value_scale` under `[search]`, and in Python it is `search={{"value_scale": ...}}`.
The [glossary](glossary.md) defines the words.
"""
GROUPS = {
    "Training": "configure Config train iterate load_run Run",
    "Playing": "match MatchResult load_agent",
    "Your own method": "Rgsc Head SearchControl Opening",
    "Your own game": "Game BoardEnv Turn",
    "Errors": "UsageError RunError",
}
_UNCALLED = (rgsc_jax.Config, rgsc_jax.Run, rgsc_jax.MatchResult, TrainedAgent, rgsc_jax.Rgsc)
_UNCALLED += (rgsc_jax.SearchControl, rgsc_jax.UsageError, rgsc_jax.RunError)


def functions_in(owner):
    home = getattr(owner, "__module__", owner.__name__)
    for name, item in vars(owner).items():
        if inspect.isfunction(item) and item.__module__ == home and not name.startswith("_"):
            yield name, item


def sections():
    """Each heading, with its public names and what they stand for."""
    for title, names in GROUPS.items():
        yield title, {name: getattr(rgsc_jax, name) for name in names.split()}
        if title == "Training":
            yield "A run's hard positions", {"run.buffer": rgsc_jax.Run.buffer}
        if title == "Your own game":
            yield "A position as text", {"game.describe": rgsc_jax.Game.describe}
        if title == "Playing":
            methods = {f"agent.{name}": x for name, x in functions_in(TrainedAgent)}
            yield "A trained agent", {"agent": TrainedAgent} | methods
    for name in sorted(core.__all__, key=["prb", "regret", "losses", "returns", "selection"].index):
        functions = functions_in(getattr(core, name))
        yield f"rgsc_jax.core.{name}", {f"{name}.{x}": item for x, item in functions}


def signature(item):
    if item in _UNCALLED:
        return ""
    whole = inspect.signature(item)
    plain = [x.replace(annotation=x.empty) for x in whole.parameters.values() if x.name != "self"]
    text = str(whole.replace(parameters=plain, return_annotation=whole.empty))
    return re.sub(r"<function (\w+) at \w+>", r"\1", text)


def entry(name, item):
    text, *parts = re.split(
        r"(?m)^(Args|Attributes|Returns|Yields|Example):\n", inspect.getdoc(item)
    )
    yield f"### {name}\n"
    if arguments := signature(item):
        yield f"`{name}{arguments}`\n"
    yield f"{text.strip()}\n"
    for title, indented in zip(parts[::2], parts[1::2], strict=True):
        body = textwrap.dedent(indented).strip()
        if title == "Example":
            yield f"```python\n{body}\n```\n"
        elif title in ("Args", "Attributes"):
            items = (" ".join(x.split()).partition(": ") for x in re.split(r"\n(?=\S)", body))
            yield "".join(f"- `{names}`: {meaning}\n" for names, _, meaning in items)
        else:
            yield f"**{title}:** {body}\n"


def api():
    yield API
    for title, items in sections():
        yield f"## {title}\n"
        for name, item in items.items():
            yield from entry(name, item)


def settings():
    yield SETTINGS
    presets = "smoke", "cpu", "fast", "paper"
    for title, listed in grouped_settings(*presets):
        rows = [["Flag", "Meaning", *(f"`{x}`" for x in presets)], ["---"] * 6]
        for name, rule, values in listed:
            choices = f". One of {', '.join(f'`{x}`' for x in rule.choices)}" * (
                len(rule.choices) > 1
            )
            rows.append(
                [f"`{flag(name)}`", rule.help + choices, *(values.get(x, "") for x in presets)]
            )
        yield f"## {title}\n\n" + "".join(f"| {' | '.join(row)} |\n" for row in rows)


def pages():
    return {"api.md": "\n".join(api()), "settings.md": "\n".join(settings())}


if __name__ == "__main__":
    for name, text in pages().items():
        (Path(__file__).parent / name).write_text(text, encoding="utf-8")
