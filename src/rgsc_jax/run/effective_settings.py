"""The settings that a request means, given the runs on disk. Nothing is written."""

import dataclasses
from collections.abc import Iterator
from typing import TYPE_CHECKING

from rgsc_jax.base import UsageError, plugins
from rgsc_jax.base.files import check_writable
from rgsc_jax.games import make_game
from rgsc_jax.settings import RULES, Config, flag, growth, to_values
from rgsc_jax.settings.remarks import idle_warnings
from rgsc_jax.settings.request import SHAPE, Request, Stored
from rgsc_jax.settings.rule import OWN
from rgsc_jax.settings.values import from_values
from rgsc_jax.store import Run, RunDirectory, parse_snapshot
from rgsc_jax.store.config_file import read_stored
from rgsc_jax.store.identity import check_unchanged
from rgsc_jax.store.metrics import read_metrics, training_seconds

if TYPE_CHECKING:
    from rgsc_jax.run.minutes import TimeBudget


def effective_settings(request: Request, directory: RunDirectory, devices: int) -> Stored:
    check_writable(directory.path, "--out")
    if directory.config.exists():  # it no longer needs the run that it began from
        return request.resumed(read_stored(directory.config))
    return new_run(request, devices)


def new_run(request: Request, devices: int) -> Stored:
    """A run that fine-tunes another has that one's network."""
    config = request.config
    draws = config.agent != "muzero" and config.search.loop == "mctx"
    if draws and make_game(config.game_name).random_steps:
        raise UsageError("mctx's loop cannot draw the chance in a move. Leave out --search.loop.")
    if plugins.is_reference(config.game):
        from rgsc_jax.games.contract import check_cell_actions

        check_cell_actions(make_game(config.game_name))
    if not config.init_from:
        return request.new_run(devices)
    source = parse_snapshot(config.init_from, config.game).run
    growth.check_plays(source.config, config.game_name, source.path)
    if source.config.agent != config.agent:
        raise UsageError(
            f"{source.path} has the network of {source.config.agent}, which fine-tuning keeps. "
            f"Use --agent {source.config.agent}."
        )
    asked, stored = to_values(config), to_values(source.config)
    trunk = source.config.network.trunk
    own = plugins.own_fields(trunk) if plugins.is_reference(trunk) else {}
    shape = [*SHAPE, *(OWN + name for name in own if name in source.config.own)]
    for name in shape:
        if name in request.given and asked[name] != stored[name]:
            raise UsageError(
                f"{source.path} has {name} {stored[name]}, which fine-tuning keeps. "
                f"Leave out {flag(name)}."
            )
    config = from_values(asked | {name: stored[name] for name in shape})
    return dataclasses.replace(request, config=config).new_run(devices)


def check_same_network(config: Config, source: Run) -> None:
    """A run that was stopped in its warm-up reads its source again, which may have changed."""
    own, theirs = to_values(config), to_values(source.config)
    for name in (x for x in SHAPE if own[x] != theirs[x]):
        raise UsageError(
            f"{config.init_from} now has {name} {theirs[name]}, and this run began from one with "
            f"{own[name]}. It has no iteration yet, so start it again with another --out."
        )


def settle(
    request: Request, directory: RunDirectory, budget: "TimeBudget | None"
) -> tuple[Stored, "TimeBudget | None"]:
    """The run's settings here, and the budget if its iterations are still to be found."""
    from rgsc_jax.base import runtime
    from rgsc_jax.run.minutes import TimeBudget

    settings = effective_settings(request, directory, runtime.device_multiple())
    stored = directory.read_config() if directory.config.exists() else None
    as_long = stored and settings.config.iterations == stored.iterations
    if budget is None and not (as_long and settings.untimed):
        return settings if as_long else settings._replace(minutes=None, untimed=""), None
    budget = budget or TimeBudget(settings.minutes or 0)
    if settings.config.archive_grows:
        raise UsageError("geve sizes its archive by the iterations. Give those, and not --minutes.")
    saved = directory.saved_iterations() if stored else 0
    has_time = budget.spend(training_seconds(read_metrics(directory), saved) if saved else 0)
    timed = stored.iterations if stored and saved and not settings.untimed else 0
    if timed and (settings.minutes == budget.minutes or not has_time):
        iterations, budget = timed, None
    else:
        if settings.minutes != budget.minutes:  # if not, it was stopped before it had timed itself
            untimed = "last" if growth.grown_after(request.config) else "all"
            settings = settings._replace(minutes=budget.minutes, untimed=untimed)
        budget.keeps_boards = settings.untimed == "last"
        # Until its speed is known, a run that has cooled down stays cool.
        iterations = max(timed, saved + 1) if timed else budget.for_now(settings.config, saved)
    config = dataclasses.replace(settings.config, iterations=iterations)
    return settings._replace(config=config), budget


def check_finished(config: Config, directory: RunDirectory, named: bool) -> None:
    """A finished run must not stand for another. It is changed only if `named` by --out."""
    saved = directory.saved_iterations() if directory.config.exists() else 0
    if not saved or saved < (stored := directory.read_config()).iterations:
        return
    if not named:
        directory.check(config, changeable={"strength.opponent", "strength.games", "keep_games"})
    if not named or config.iterations <= stored.iterations:
        check_unchanged(directory, config)


def settings_warnings(request: Request, settled: Config, planned: bool) -> Iterator[str]:
    """Where the run is not what was asked for. Its iterations may have been `planned` by time."""
    old, new = to_values(request.config), to_values(settled)
    old |= {name: new[name] for name in SHAPE if settled.init_from}  # as fine-tuning must have it
    if growth.parse_boards(old["grow"]).keys() == growth.parse_boards(new["grow"]).keys():
        del old["grow"]
    changes = [f"{k} is {x}, not {old[k]}" for k, x in new.items() if x != old.get(k, x)]
    if changes and not planned:
        reason = "to fit the devices, or the run that is resumed"
        yield f"the preset is changed {reason}: {'; '.join(changes)}."
    is_a_runs_file = request.given >= RULES.keys() - {"workers", "selfplay.lanes", *SHAPE}
    yield from idle_warnings(settled, () if is_a_runs_file else request.given)
