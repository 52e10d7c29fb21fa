"""What a run is configured with. Free of JAX, so that help and bad input are answered at once."""

from rgsc_jax.settings.growth import at_iteration, check_plays, on_board_of
from rgsc_jax.settings.rule import Rule
from rgsc_jax.settings.schema import MAX_SIMULATIONS, RULES, Config, flag, to_values
