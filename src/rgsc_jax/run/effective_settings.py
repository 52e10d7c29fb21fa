"""The settings that a request means, given the runs on disk. Nothing is written."""

import dataclasses

from rgsc_jax.base import plugins
from rgsc_jax.base.errors import UsageError
from rgsc_jax.base.files import check_writable
from rgsc_jax.games.registry import parse_game
from rgsc_jax.settings.own import OWN
from rgsc_jax.settings.request import Request, Stored
from rgsc_jax.settings.schema import flag, from_values, to_values
from rgsc_jax.settings.toml_file import read_stored
from rgsc_jax.store.directory import RunDirectory
from rgsc_jax.store.run import parse_snapshot

_SHAPE = (
    "network.blocks",
    "network.channels",
    "network.hidden",
    "network.pooling",
    "network.features",
    "network.owners",
    "network.trunk_pooling",
    "network.trunk",
    "muzero.support",
)


def effective_settings(request: Request, directory: RunDirectory, devices: int) -> Stored:
    check_writable(directory.path, "--out")
    if directory.config.exists():  # it no longer needs the run that it began from
        return request.resumed(read_stored(directory.config))
    return new_run(request, devices)


def new_run(request: Request, devices: int) -> Stored:
    """A run that fine-tunes another has that one's network."""
    config = request.config
    if not config.init_from:
        return request.new_run(devices)
    source = parse_snapshot(config.init_from, config.game).run
    if parse_game(source.config.game_name).board != parse_game(config.game_name).board:
        raise UsageError(
            f"{source.path} was trained on {source.config.game_name}, so it cannot start a run of "
            f"{config.game_name}. Leave out --game."
        )
    if source.config.agent != config.agent:
        raise UsageError(
            f"{source.path} has the network of {source.config.agent}, which fine-tuning keeps. "
            f"Use --agent {source.config.agent}."
        )
    asked, stored = to_values(config), to_values(source.config)
    trunk = source.config.network.trunk
    own = plugins.own_fields(trunk) if plugins.is_reference(trunk) else {}
    shape = [*_SHAPE, *(OWN + name for name in own if name in source.config.own)]
    for name in shape:
        if name in request.given and asked[name] != stored[name]:
            raise UsageError(
                f"{source.path} has {name} {stored[name]}, which fine-tuning keeps. "
                f"Leave out {flag(name)}."
            )
    config = from_values(asked | {name: stored[name] for name in shape})
    return dataclasses.replace(request, config=config).new_run(devices)
