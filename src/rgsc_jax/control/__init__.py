"""Search control: where games start. Axis letter: K the capacity of a buffer."""

import dataclasses

import jax

from rgsc_jax.base import plugins
from rgsc_jax.base.errors import UsageError
from rgsc_jax.control.go_exploit import VARIANTS, GoExploit
from rgsc_jax.control.interface import SearchControl
from rgsc_jax.control.katago import KataGoFork
from rgsc_jax.control.played import PlayedRgsc
from rgsc_jax.control.prb import buffer_in
from rgsc_jax.control.rgsc import Rgsc
from rgsc_jax.games import make_game
from rgsc_jax.settings.schema import Config

METHODS: dict[str, type[SearchControl]] = {
    "alphazero": SearchControl,
    "go-exploit": GoExploit,
    "katago-fork": KataGoFork,
    "rgsc": Rgsc,
}


def method_class(name: str) -> type[SearchControl]:
    return METHODS.get(name) or plugins.load_class(name, SearchControl)


def make_method(config: Config) -> SearchControl:
    kind, control = method_class(config.method), config.control
    if kind is GoExploit:
        kind = VARIANTS[control.variant]
    if config.agent == "muzero":
        if kind is Rgsc:
            kind = PlayedRgsc
        elif kind.look is not SearchControl.look:
            raise UsageError(
                f"{kind.__name__} looks at search trees, and MuZero's nodes are not positions. "
                "Leave out --agent muzero, or its `look`."
            )
    if config.archive_grows:  # a ring that the run cannot fill
        states = config.iterations * config.states_per_iteration // config.workers
        control = dataclasses.replace(control, archive_capacity=states + 1)
    return kind(make_game(config.game), control, config.search.simulations + 1)


def has_prb(config: Config) -> bool:
    """Whether `prb.buffer_in` finds one in the state of a run's method."""
    return buffer_in(jax.eval_shape(make_method(config).init)) is not None
