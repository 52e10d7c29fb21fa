"""From a reported sweep of `sweeps/small/` to its per-seed CSV files in `results/`.

python experiments/collect.py runs/longer
"""

import argparse
import collections
import csv
from pathlib import Path

import numpy as np

from rgsc_jax import load_run
from rgsc_jax.studies.report import to_csv

RESULTS = Path(__file__).parent / "results"
MECHANISM = (
    "regret_by_ranking",
    "regret_by_value",
    "regret_by_chance",
    "prb_entry_priority",
    "prb_removal_priority",
    "prb_opening_length",
    "prb_candidates_played",
)


def identity(row):
    return {name: row[name] for name in ("game", "arm", "seed")}


def mechanism(run):
    """Means over the second half of the run. None where there is nothing, such as no eviction."""
    rows = run.metrics[run.config.iterations // 2 :]
    known = {name: [row[name] for row in rows if row[name] is not None] for name in MECHANISM}
    return {name: round(float(np.mean(x)), 4) if x else None for name, x in known.items()}


def against_the_solver(run):
    """The last network on its PRB's entries, and on self-play positions of the same plies."""
    from rgsc_jax.arena.audit import Audit
    from rgsc_jax.arena.positions import Positions, played_positions
    from rgsc_jax.games import make_game
    from rgsc_jax.players.network import NetworkPlayer
    from rgsc_jax.runs.buffers import read_buffer
    from rgsc_jax.runs.run import find_snapshot

    game, snapshot, seed = make_game(run.config.game), find_snapshot(run), run.config.seed
    player, by_ply = NetworkPlayer(game, snapshot, temperature=1.0), collections.defaultdict(list)
    for line in played_positions(game, player, 2000, seed).lines:
        by_ply[len(line)].append(line)
    entries = [tuple(x.moves) for x in read_buffer(run.path / "buffers", snapshot.iteration)]
    entries, rng = [line for line in entries if by_ply[len(line)]], np.random.default_rng(seed)
    matched = [by_ply[len(line)][rng.integers(len(by_ply[len(line)]))] for line in entries]

    audit, row = Audit(snapshot, 0, len(entries), seed), {"positions": len(entries)}
    for name, lines in (("prb", entries), ("played", matched)):
        report = audit.measure(player.weights, Positions(lines, lines))["network"]
        row |= {f"{name}_{x}": round(report[x], 4) for x in ("value_mse", "keeps_result")}
    return row


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sweep", type=Path)
    sweep = parser.parse_args().sweep

    def reported(name):
        return list(csv.DictReader((sweep / "report" / f"{name}.csv").read_text().splitlines()))

    ratings = reported("ratings")
    quantity, digits = ("elo", None) if "elo" in ratings[0] else ("return", 3)
    tables = {
        quantity: [
            identity(row)
            | {x: round(float(row[x])) for x in ("states", "seconds")}
            | {quantity: round(float(row[quantity]), digits), "games": row["games"]}
            for row in ratings
        ],
        "opponents": [
            identity(row) | {x: row[x] for x in ("opponent", "games", "score")}
            for row in reported("opponents")
        ],
    }
    runs = {load_run(row["run"]): identity(row) for row in ratings}
    runs = {run: who for run, who in runs.items() if run.config.method == "rgsc"}
    if sweep.name != "diagnose":
        tables["mechanism"] = [who | mechanism(run) for run, who in runs.items()]
    if sweep.name in ("replicate", "longer", "plateau"):
        solved = {
            run: x for run, x in runs.items() if (x["game"], x["arm"]) == ("connect4", "rgsc")
        }
        tables["solver"] = [who | against_the_solver(run) for run, who in solved.items()]
    RESULTS.mkdir(exist_ok=True)
    for name, rows in tables.items():
        if rows:
            (RESULTS / f"{sweep.name}-{name}.csv").write_text(to_csv(rows))


if __name__ == "__main__":
    main()
