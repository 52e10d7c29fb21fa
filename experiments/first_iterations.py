"""Whether every seed starts to learn: the first iterations of many runs, as CSV.

python experiments/first_iterations.py --seeds 30 --game connect4 --method rgsc [FLAG ...]

The other flags are those of `rgsc train`. The seeds share their compiled programs, and nothing is
saved. A start is dead if a head was stalled in most updates of the last iteration, or if the
value's squared error was then above 1, which a head that always says 0 would beat.
"""

import argparse
import sys

from rgsc_jax.cli import train
from rgsc_jax.cli.shared import Parser
from rgsc_jax.settings.growth import settled
from rgsc_jax.settings.request import resolve
from rgsc_jax.store.config_file import given_values
from rgsc_jax.training.trainer import Trainer, rate_share


def last_metrics(config, iterations):
    trainer = Trainer(settled(config), iteration=1)
    state = trainer.init()
    live = trainer.live(state.workers)
    for iteration in range(1, iterations + 1):
        state, live, metrics = trainer.iterate(
            state, live, rate_share(settled(config), iteration), iteration
        )
    return metrics


if __name__ == "__main__":
    parser = Parser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, default=10, help="how many, from --seed")
    parser.add_argument("--first", type=int, default=3, help="iterations of each run")
    train.add_setting_flags(parser)
    arguments = parser.parse_args()
    values, deaths = given_values(None, train.flagged_settings(arguments)), 0
    print("game,agent,seed,loss_value,stalled,dead")
    for seed in range(values.get("seed", 0), values.get("seed", 0) + arguments.seeds):
        config = resolve(values | {"seed": seed})[0].config
        metrics = last_metrics(config, arguments.first)
        if not metrics["updates"]:
            sys.exit("Some worker has not finished a game yet. Raise --first.")
        stalled = max(x for name, x in metrics.items() if name.startswith("stalled_"))
        dead = stalled > 0.5 or (metrics["loss_value"] > 1 and not config.solo)
        deaths += dead
        row = config.game, config.agent, seed, f"{metrics['loss_value']:.3f}", f"{stalled:.2f}"
        print(*row, dead, sep=",", flush=True)
    sys.exit(deaths > 0)
