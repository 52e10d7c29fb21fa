"""From runs to rows of results, one seed of one game at a time.

As a sweep's job, its one argument is a JSON object: `runs` (each arm's directory and digest of
settings, the baseline first), `report` (the sweep's [report]), `code` and `out` (the table).
"""

import dataclasses
import json
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rgsc_jax.base import RunError, UsageError, plugins, trust
from rgsc_jax.games import make_game
from rgsc_jax.play.audit import exact_measures
from rgsc_jax.play.examiner import Examiner
from rgsc_jax.play.named_players import mean_return, open_players, play_recorded
from rgsc_jax.play.players.names import MatchSettings, Named, Spec, parse_players
from rgsc_jax.play.players.network import NetworkPlayer
from rgsc_jax.play.ratings import MatchStore, default_anchor, rate, schedule
from rgsc_jax.play.scores import MatchResult, summarise
from rgsc_jax.run.failures import stalled_heads
from rgsc_jax.store import RunDirectory, Snapshot, find_snapshot, load_run
from rgsc_jax.store.metrics import training_seconds
from rgsc_jax.tools.studies.arms import Entrant, nearest, regret_definition
from rgsc_jax.tools.studies.evaluation import Evaluation, pairs_of
from rgsc_jax.tools.studies.pooled import LATE
from rgsc_jax.tools.studies.results import Result, add_results

Measured = tuple[str, str, float, int]  # a measure, what it is against, its value, and its samples

_LEARNT_GAMES, _ANCHOR_ELO = 32, 1000


def measure_seed(
    entrants: Sequence[Entrant], evaluation: Evaluation, curves: bool = False
) -> Iterator[Result]:
    """Of one run of each arm, the baseline first."""
    last = {x.arm: x.snapshot for x in entrants}
    config = entrants[0].snapshot.run.config
    settings = evaluation.match_settings(config.preset)
    simulations = settings.simulations_for(list(last.values()))
    # Openings of its own for each seed, or their luck would not show in the spread.
    settings = dataclasses.replace(settings, seed=config.seed, simulations=simulations)
    limit = max(x.run.config.selfplay.time_limit for x in last.values())
    store = MatchStore(make_game(config.game_name), settings, simulations)
    found = [(x, y) for x in last.values() for y in _alone(x, settings, evaluation, limit)]
    for other, arm in [] if config.solo else pairs_of(list(last)):
        pair = last[arm], last[other]
        if not all(x.whole for x in entrants if x.arm in (arm, other)):
            pair = tuple(nearest(x.run, min(y.states for y in pair)) for x in pair)  # type: ignore[assignment]
        found.append((pair[0], ("score", other, store.pairs(*pair).score, settings.games)))
    runs = [[Snapshot(x.run, n) for n in x.run.snapshots] for x in last.values() if curves]
    for snapshot, value in _strengths(runs, store, settings, limit) if runs else ():
        seconds = training_seconds(snapshot.run.metrics, snapshot.iteration)
        point = {"states": snapshot.states, "seconds": seconds}
        point["return" if config.solo else "elo"] = value
        point |= {name: x for name, _, x, _ in exact_measures(snapshot)}
        found += [(snapshot, (f"curve_{name}", "", x, 1)) for name, x in point.items()]

    game, by_run = plugins.short_name(config.game_name), {x.snapshot.run: x for x in entrants}
    for (run, iteration), (name, against, value, samples) in found:
        facts = name, against, float(f"{value:.9g}"), samples, by_run[run].settings
        digests = RunDirectory(run.path).trained_by(), evaluation.digest()
        yield Result(game, run.config.seed, by_run[run].arm, *facts, *digests, iteration)


def _strengths(
    runs: list[list[Snapshot]], store: MatchStore, settings: MatchSettings, limit: int
) -> Iterator[tuple[Snapshot, float]]:
    """Each snapshot's mean return, or its Elo in one fit of them all."""
    every = [x for run in runs for x in run]
    if every[0].run.config.solo:
        return ((x, _returns(x, x, settings, limit).mean_return) for x in every)
    matches = {x: store.pairs(*x) for x in schedule(runs, keep_order=True)}
    ratings = rate(every, matches, default_anchor(runs[:1]), _ANCHOR_ELO)
    return zip(every, (x.elo for x in ratings), strict=True)


def _alone(
    snapshot: Snapshot, settings: MatchSettings, evaluation: Evaluation, time_limit: int
) -> Iterator[Measured]:
    config = snapshot.run.config
    name, game = config.game_name, make_game(config.game_name)
    rows = [x for x in snapshot.run.metrics if x["iteration"] <= snapshot.iteration]
    yield "states", "", snapshot.states, 1
    yield "seconds", "", round(training_seconds(rows, snapshot.iteration), 1), 1
    yield "learnt", "", not stalled_heads(rows) and _has_learnt(snapshot), _LEARNT_GAMES
    for metric in LATE:
        if late := [x[metric] for x in rows[len(rows) // 2 :] if x.get(metric) is not None]:
            yield f"late_{metric}", regret_definition(config), float(np.mean(late)), len(late)
    yield from exact_measures(snapshot)
    for path, found in evaluation.sets_in(name).items():
        examiner = Examiner(game, [x for x in found.positions if x.held_out], path)
        answers = examiner.ask(NetworkPlayer(game, snapshot, simulations=0))
        for measure, errors in examiner.errors(answers).items():
            yield f"set_{measure}", path.name, float(errors.mean()), len(errors)
    if config.solo:
        episodes = _returns(snapshot, snapshot, settings, time_limit)
        yield "return", "", episodes.mean_return, settings.games
        return
    for opponent in parse_players(evaluation.opponents_in(name), name)[0]:
        result = _against(snapshot, opponent, settings)
        yield "opponent_score", str(opponent), result.score, result.games


def _has_learnt(snapshot: Snapshot) -> bool:
    """Whether it plays clearly better than a network that knows nothing.

    Search beats random play with any network. So either its raw policy beats random play, or with
    search it beats its own first snapshot, as when the value has learnt and the policy has not.
    """
    first = Snapshot(snapshot.run, snapshot.run.snapshots[0])
    return _is_better(snapshot, Named("random"), 0) or _is_better(snapshot, first, None)


def _is_better(snapshot: Snapshot, other: Spec, simulations: int | None) -> bool:
    config = snapshot.run.config
    settings = MatchSettings(_LEARNT_GAMES, simulations, seed=config.seed)
    if not config.solo:
        return _against(snapshot, other, settings).score_low > 0.5
    limit = config.selfplay.time_limit
    own, theirs = (_returns(snapshot, x, settings, limit) for x in (snapshot, other))
    return own.mean_return - own.margin > theirs.mean_return + theirs.margin


def _against(snapshot: Snapshot, opponent: Spec, settings: MatchSettings) -> MatchResult:
    game = make_game(snapshot.run.config.game_name)
    with open_players(game, [snapshot, opponent], settings) as players:
        return summarise(list(play_recorded(game, players, settings)))


def _returns(snapshot: Snapshot, player: Spec, settings: MatchSettings, limit: int) -> Any:
    return mean_return(snapshot.run.config.game_name, player, settings, settings.games, limit)


def _main(job: dict[str, Any]) -> None:
    trust.named.update(job["code"])
    try:
        runs = job["runs"].items()
        entrants = [Entrant(arm, find_snapshot(load_run(path)), x) for arm, (path, x) in runs]
        add_results(Path(job["out"]), list(measure_seed(entrants, Evaluation.of(job["report"]))))
    except (UsageError, RunError, OSError) as error:
        sys.exit(f"rgsc: error: {error}")


if __name__ == "__main__":
    _main(json.loads(sys.argv[1]))
