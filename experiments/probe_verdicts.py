"""How often a probe's verdicts are right, by the solver of Connect Four or small Hex.

python experiments/probe_verdicts.py SET
"""

import collections
import sys
from pathlib import Path

import numpy as np

from rgsc_jax.games import make_game
from rgsc_jax.play.probe import BAD_MOVE, BAD_VALUE
from rgsc_jax.store.position_set import read_set

VERDICTS = {1: "right", 0: "the same result either way", -1: "wrong"}

found = read_set(Path(sys.argv[1]))
solve, counts = make_game(found.game).solver(), collections.defaultdict(collections.Counter)
for x in found.positions:
    results = {move: np.sign(score) for move, score in solve(x.moves).items()}
    for least in (least for least in (BAD_MOVE, 1) if x.cost >= least):
        verdict = np.sign(results[x.better] - results[x.played])
        counts[f"moves that cost {least} or more"][VERDICTS[verdict]] += 1
    if abs(x.value - x.best_value) >= BAD_VALUE:
        truth = max(results.values())
        verdict = np.sign(abs(x.value - truth) - abs(x.best_value - truth))
        counts["values said to be wrong"][VERDICTS[verdict]] += 1
for kind, own in counts.items():
    shares = ", ".join(f"{name} {own[name] / own.total():.1%}" for name in VERDICTS.values())
    print(f"{own.total()} {kind}: {shares}")
