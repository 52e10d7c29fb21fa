"""The settings that a request means, given the runs on disk. Nothing is written."""

import dataclasses

from rgsc_jax.errors import UsageError
from rgsc_jax.files import check_writable
from rgsc_jax.runs.directory import RunDirectory
from rgsc_jax.runs.run import parse_snapshot
from rgsc_jax.settings.request import Request, Stored
from rgsc_jax.settings.schema import flag
from rgsc_jax.settings.toml_file import read_stored

_SHAPE = ("blocks", "channels", "hidden", "pooling")


def settle(request: Request, directory: RunDirectory, devices: int) -> Stored:
    check_writable(directory.path, "--out")
    if directory.config.exists():  # it no longer needs the run that it began from
        return request.resumed(read_stored(directory.config))
    return new_run(request, devices)


def new_run(request: Request, devices: int) -> Stored:
    """A run that fine-tunes another has that one's network."""
    config = request.config
    if not config.init_from:
        return request.new_run(devices)
    source = parse_snapshot(config.init_from).run
    if source.config.game != config.game:
        raise UsageError(
            f"{source.path} was trained on {source.config.game}, so it cannot start a run of "
            f"{config.game}. Leave out --game."
        )
    shape = {name: getattr(source.config.network, name) for name in _SHAPE}
    for name, size in shape.items():
        if f"network.{name}" in request.given and getattr(config.network, name) != size:
            raise UsageError(
                f"{source.path} has network.{name} {size}, which fine-tuning keeps. "
                f"Leave out {flag(f'network.{name}')}."
            )
    config = dataclasses.replace(config, network=dataclasses.replace(config.network, **shape))
    return dataclasses.replace(request, config=config).new_run(devices)
