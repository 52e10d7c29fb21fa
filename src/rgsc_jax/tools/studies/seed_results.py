"""The job that measures one seed of one game, once its arms have been trained.

Its one argument is a JSON object: `runs` (each arm's directory and digest of settings, the
baseline first), `report` (the sweep's [report]) and `out` (the table to write).
"""

import dataclasses
import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from rgsc_jax.base import plugins
from rgsc_jax.base.errors import RunError, UsageError
from rgsc_jax.games import make_game
from rgsc_jax.play.blind_spots.scoring import Examiner
from rgsc_jax.play.match_settings import MatchSettings
from rgsc_jax.play.named_players import mean_return, open_players, play_recorded
from rgsc_jax.play.pairings import MatchStore
from rgsc_jax.play.players.names import Named, Spec, parse_players
from rgsc_jax.play.players.network import NetworkPlayer
from rgsc_jax.play.ratings import training_seconds
from rgsc_jax.play.scores import MatchResult, summarise
from rgsc_jax.store.directory import RunDirectory
from rgsc_jax.store.run import Snapshot, find_snapshot, load_run
from rgsc_jax.tools.studies.evaluation import Evaluation, pairs_of
from rgsc_jax.tools.studies.results import Result, write_results

Measured = tuple[str, str, float, int]
"""A measure, what it is against, its value, and its samples."""

_LEARNT_GAMES = 32


def measure_seed(runs: dict[str, tuple[str, str]], evaluation: Evaluation) -> Iterator[Result]:
    last = {arm: find_snapshot(load_run(path)) for arm, (path, _) in runs.items()}
    config = next(iter(last.values())).run.config
    settings = evaluation.match_settings(config.preset)
    # Openings of its own for each seed, or their luck would not show in the spread.
    simulations = settings.simulations_for(list(last.values()))
    settings = dataclasses.replace(settings, seed=config.seed, simulations=simulations)
    limit = max(x.run.config.selfplay.time_limit for x in last.values())
    found = {arm: list(_alone(x, settings, evaluation, limit)) for arm, x in last.items()}
    store = MatchStore(make_game(config.game_name), settings, simulations)
    for other, arm in [] if config.solo else pairs_of(list(last)):
        score = float(np.mean(store.pairs(last[arm], last[other])))
        found[arm].append(("score", other, score, settings.games))
    game, match = plugins.short_name(config.game_name), evaluation.digest()
    for arm, measured in found.items():
        code = "+".join(RunDirectory(last[arm].run.path).codes())
        for name, against, value, samples in measured:
            facts = name, against, round(value, 6), samples, runs[arm][1], code, match
            yield Result(game, config.seed, arm, *facts)


def against(snapshot: Snapshot, opponent: Spec, settings: MatchSettings) -> MatchResult:
    game = make_game(snapshot.run.config.game_name)
    with open_players(game, [snapshot, opponent], settings) as players:
        return summarise(list(play_recorded(game, players, settings, sgf=None)))


def examine(snapshot: Snapshot, evaluation: Evaluation) -> Iterator[Measured]:
    """Whether it has learnt, and its network's errors on the held-out part of each set."""
    yield "learnt", "", int(_has_learnt(snapshot)), _LEARNT_GAMES
    name = snapshot.run.config.game_name
    for path, found in evaluation.sets_in(name).items():
        examiner = Examiner(make_game(name), [x for x in found.positions if x.held_out], path)
        answers = examiner.ask(NetworkPlayer(make_game(name), snapshot, simulations=0))
        for measure, errors in examiner.errors(answers).items():
            yield f"set_{measure}", path.name, float(errors.mean()), len(errors)


def _has_learnt(snapshot: Snapshot) -> bool:
    """Whether no head ended stalled, and it plays clearly better than a network that knows nothing.

    Search beats random play with any network. So either its raw policy beats random play, or with
    search it beats its own first snapshot, as when the value has learnt and the policy has not.
    """
    run, ending = snapshot.run, snapshot.run.metrics[-2:]
    heads = {name for row in ending for name in row if name.startswith("stalled_")}
    if any(all((row.get(name) or 0) >= 0.9 for row in ending) for name in heads):
        return False
    first = Snapshot(run, run.snapshots[0])
    return _is_better(snapshot, Named("random"), 0) or _is_better(snapshot, first, None)


def _is_better(snapshot: Snapshot, other: Spec, simulations: int | None) -> bool:
    config = snapshot.run.config
    settings = MatchSettings(_LEARNT_GAMES, simulations, seed=config.seed)
    if not config.solo:
        return against(snapshot, other, settings).score_low > 0.5
    own, theirs = (
        mean_return(config.game_name, x, settings, _LEARNT_GAMES, config.selfplay.time_limit)
        for x in (snapshot, other)
    )
    return own.return_low > theirs.return_high


def _alone(
    snapshot: Snapshot, settings: MatchSettings, evaluation: Evaluation, time_limit: int
) -> Iterator[Measured]:
    game = snapshot.run.config.game_name
    yield "states", "", snapshot.states, 1
    yield "seconds", "", round(training_seconds(snapshot.run.metrics, snapshot.iteration), 1), 1
    yield from examine(snapshot, evaluation)
    if snapshot.run.config.solo:
        result = mean_return(game, snapshot, settings, settings.games, time_limit)
        yield "return", "", result.mean_return, result.episodes
        return
    for opponent in parse_players(evaluation.opponents_in(game), game)[0]:
        score = against(snapshot, opponent, settings).score
        yield "opponent_score", str(opponent), score, settings.games


def _main(job: dict[str, Any]) -> None:
    try:
        rows = list(measure_seed(job["runs"], Evaluation.of(job["report"])))
        write_results(Path(job["out"]), rows)
    except (UsageError, RunError, OSError) as error:
        sys.exit(f"rgsc: error: {error}")


if __name__ == "__main__":
    _main(json.loads(sys.argv[1]))
