"""Search control: where games start. Axis letter: K the capacity of a buffer."""

from rgsc_jax.control.go_exploit import GoExploit
from rgsc_jax.control.interface import SearchControl
from rgsc_jax.control.rgsc import Rgsc

METHODS: dict[str, type[SearchControl]] = {
    "alphazero": SearchControl,
    "go-exploit": GoExploit,
    "rgsc": Rgsc,
}
