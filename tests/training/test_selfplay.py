"""The compiled step against a plain Python account of the same games."""

import collections
import dataclasses
import functools
import operator
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from scipy.special import softmax
from scipy.stats import entropy

from rgsc_jax import Head, configure
from rgsc_jax.base.pytrees import take
from rgsc_jax.games import make_game
from rgsc_jax.methods.rgsc import Rgsc
from rgsc_jax.search.model import TrueRules
from rgsc_jax.training.agents import Agent
from rgsc_jax.training.build import make_method, make_selfplay, make_writer
from rgsc_jax.training.log import summarise_endings
from rgsc_jax.training.replay import unpack
from tests.helpers import assert_trees_equal, hashed_network, keys, random_games, search
from tests.plain_prb import PlainPrb

LANES, STEPS = 6, 60


def position_of(state):
    """Written from the Othello board itself, not from the hash under test."""
    return np.asarray(state.board).tobytes(), int(state.current_player)


@pytest.fixture(scope="module")
def steps():
    """For each step: the workers before and after, the lanes' states, and their searches."""
    config = configure(
        game="othello4", method="rgsc", preset="smoke", workers=2,
        selfplay={"lanes": LANES},
        control={"capacity": 3, "temperature": 1.0, "branching": True, "top_states": 20},
    )  # fmt: skip
    game = make_game(config.game)
    evaluate = hashed_network(game)
    network = SimpleNamespace(evaluator=lambda weights: evaluate)
    selfplay = dataclasses.replace(
        make_selfplay(config, make_method(config)), agent=Agent(game, network)
    )
    step = jax.jit(functools.partial(selfplay.step, None))
    search_again = jax.jit(
        lambda w, s: search(
            TrueRules(game, evaluate), config.search, selfplay.split_keys(w.keys)[1], s
        )
    )
    workers = jax.device_get(jax.jit(selfplay.init)(jax.random.PRNGKey(0)))
    step_batch = jax.jit(game.step_batch)
    positions, record = (
        jax.device_get(jax.jit(selfplay.live)(workers.lanes, workers.control)),
        [],
    )
    for _ in range(STEPS):
        states = positions.states
        result = jax.device_get(search_again(workers, states))
        after, positions = jax.device_get(step(workers, positions))
        ends = jax.device_get(step_batch(states, result.action))
        record.append(
            SimpleNamespace(
                before=workers,
                after=after,
                states=states,
                result=result,
                ends=ends,
                endings=take(positions.endings, (slice(None), 0)),
            )
        )
        workers = after
    return record


def finished_games(steps):
    """Yields each game in the order that it must be handled, with outcomes and regrets."""
    running = collections.defaultdict(list)
    for step in steps:
        for lane in range(2 * LANES):
            running[lane].append((take(step.states, lane), take(step.result, lane)))
            if step.ends.terminated[lane]:
                states, results = zip(*running.pop(lane), strict=True)
                outcomes = [step.ends.rewards[lane, state.current_player] for state in states]
                errors = [(r.action_value - z) ** 2 for r, z in zip(results, outcomes, strict=True)]
                regrets = [np.mean(errors[ply:]) for ply in range(len(errors))]
                yield SimpleNamespace(
                    step=step,
                    lane=lane,
                    states=states,
                    results=results,
                    outcomes=outcomes,
                    regrets=regrets,
                )


def test_every_position_reaches_replay_once_with_its_outcome_and_regret(steps):
    game, final, games = make_game("othello4"), steps[-1].after, list(finished_games(steps))
    assert {z for g in games for z in g.outcomes} == {-1, 0, 1}
    assert any(r.action == game.cells for g in games for r in g.results), "a pass"
    assert any(g.states[0].current_player == 1 for g in games), "a restart at an odd ply"
    for worker in range(2):
        own = [g for g in games if g.lane // LANES == worker]
        size = final.replay.rings.size[worker]
        assert (final.games[worker], size) == (len(own), sum(len(g.states) for g in own))
        samples = take(final.replay.samples, (worker, slice(size)))
        stored = jax.jit(jax.vmap(lambda sample: unpack(game, sample, 0)))(samples)
        np.testing.assert_array_equal(
            stored.observation, [s.observation for g in own for s in g.states]
        )
        np.testing.assert_array_equal(
            stored.legal, [s.legal_action_mask for g in own for s in g.states]
        )
        np.testing.assert_array_equal(stored.outcome, [z for g in own for z in g.outcomes])
        np.testing.assert_allclose(
            stored.targets["regret"], [r for g in own for r in g.regrets], atol=1e-5
        )
        np.testing.assert_allclose(
            stored.policy, [r.policy for g in own for r in g.results], atol=1e-4
        )


def test_a_method_sees_each_ply_as_its_mover_did_and_the_prior_without_its_noise():
    class Seeing(Rgsc):
        heads = (
            *Rgsc.heads,
            *(
                Head(f"x_{x}", operator.attrgetter(x))
                for x in ("network_value", "action_value", "outcome")
            ),
        )

    config = configure(
        game="othello4", method=Seeing, preset="smoke", control={"regret": "policy"},
        search={"algorithm": "puct", "dirichlet_fraction": 0.5},
    )  # fmt: skip
    game, (moves, states) = make_game("othello4"), random_games("othello4")[0]
    before = jax.tree.map(lambda *x: np.stack(x), *states[:-1])

    def evaluate(observation):
        found = hashed_network(game)(observation)
        return found._replace(heads={x.name: found.value for x in Seeing.heads})

    found = jax.jit(functools.partial(search, TrueRules(game, evaluate), config.search))(
        keys(len(moves)), before
    )
    found = jax.device_get(found._replace(action=np.int32(moves)))
    writer = make_writer(config, make_method(config))
    lane, record = writer.new(None, None), jax.jit(writer.record)
    for ply, state in enumerate(states[:-1]):
        lane = record(lane, state, take(found, ply), None)
    finished, samples, _ = jax.device_get(jax.jit(writer.score)(lane, states[-1]))

    raw = jax.device_get(evaluate(before.observation))
    prior = softmax(np.where(before.legal_action_mask, np.float64(raw.logits), -np.inf), axis=1)
    expected = {
        "regret": entropy(np.float64(found.policy), prior, axis=1) / 4,
        "x_network_value": raw.value,
        "x_action_value": found.action_value,
        "x_outcome": states[-1].rewards[before.current_player],
    }
    assert expected["regret"].max() > 0.02
    np.testing.assert_allclose(finished.regret[finished.played], expected["regret"], atol=1e-5)
    for name, values in expected.items():
        np.testing.assert_allclose(samples.targets[name][finished.played], values, atol=1e-5)


def test_the_prb_is_as_if_games_ended_one_by_one_in_lane_order(steps):
    game, games = make_game("othello4"), list(finished_games(steps))
    models, sources = [PlainPrb(3, 0.5, True) for _ in range(2)], {}
    reach_all, kinds = jax.jit(game.states_at), set()
    for index, ended in enumerate(games):
        worker, after = ended.lane // LANES, ended.step.after
        model = models[worker]
        nodes = [
            take(r.tree.embeddings, n) for r in ended.results for n in range(len(r.tree.parents))
        ]
        eligible = (x for x in nodes if x.state._step_count and not x.state.terminated)
        best = max(eligible, key=lambda node: node.heads["ranking"])
        played = dict(zip(map(position_of, ended.states), ended.regrets, strict=True))
        candidate = position_of(best.state)
        kinds.add(candidate in played)
        model.finish(
            sources.pop(ended.lane, None),
            ended.regrets[0],
            candidate,
            played.get(candidate, best.heads["regret"]),
        )
        if after.lanes.memo.serial[ended.lane]:
            start = take(jax.device_get(reach_all(after.lanes.line)), ended.lane)
            sources[ended.lane] = model.entries[position_of(start)]

        following = games[index + 1 : index + 2]
        if not any(g.step is ended.step and g.lane // LANES == worker for g in following):
            buffer = take(after.control.buffer, worker)
            openings = jax.device_get(reach_all(buffer.items.opening))
            stored = {
                position_of(take(openings, k)): buffer.priorities[k]
                for k in np.flatnonzero(buffer.filled)
            }
            assert stored == pytest.approx(model.priorities(), abs=1e-5)
    assert kinds == {True, False}, "candidates that were played, and ones only searched"
    assert max(collections.Counter((id(g.step), g.lane // LANES) for g in games).values()) > 2
    assert all(model.events["evicted"] and model.events["update"] for model in models)


def test_the_picks_regrets_are_those_of_the_top_played_states(steps):
    totals = collections.Counter()
    for ended in finished_games(steps):
        if not ended.step.before.lanes.memo.serial[ended.lane]:
            roots = [take(result.tree.embeddings, 0) for result in ended.results]
            totals["regret_by_ranking"] += ended.regrets[
                np.argmax([x.heads["ranking"] for x in roots])
            ]
            totals["regret_by_value"] += ended.regrets[
                np.argmax([x.heads["regret"] for x in roots])
            ]
            totals["regret_by_chance"] += np.mean(ended.regrets)
    tallies = steps[-1].after.control.watch.tallies
    assert len(set(totals.values())) == 3
    assert {name: tallies[name].total.sum() for name in totals} == pytest.approx(totals, abs=1e-3)


def test_the_pooled_top_states_are_those_of_all_a_workers_games(steps):
    played = [
        (take(result.tree.embeddings, 0), regret)
        for ended in finished_games(steps)
        for result, regret in zip(ended.results, ended.regrets, strict=True)
        if ended.lane < LANES
    ]
    tallies = take(steps[-1].after.control.watch.tops, 0).tallies("top_")
    for name, head in ("top_regret_by_ranking", "ranking"), ("top_regret_by_value", "regret"):
        top = sorted(played, key=lambda x, head=head: -x[0].heads[head])[:20]
        assert tallies[name] == pytest.approx((sum(regret for _, regret in top), 20), abs=1e-3)


def test_repeats_and_opening_lengths_are_those_of_the_games(steps):
    lines, openings = [], []
    for ended in finished_games(steps):
        lane = take(ended.step.before.lanes, ended.lane)
        lines.append((*lane.line.moves[: lane.line.length], ended.results[-1].action))
        openings += [lane.first_ply] * int(lane.first_ply > 0)
    metrics = summarise_endings(jax.tree.map(lambda *x: np.stack(x), *(x.endings for x in steps)))
    assert 0 < metrics["repeated_games"] == pytest.approx(1 - len(set(lines)) / len(lines))
    assert metrics["opening_length_p50"] == np.median(openings)


def test_lanes_never_idle_and_stand_where_their_moves_lead(steps):
    reach_all = jax.jit(make_game("othello4").states_at)
    for step in steps:
        assert not step.states.terminated.any()
        assert_trees_equal(step.states, reach_all(step.before.lanes.line))


def test_noise_differs_across_moves_lanes_and_workers(steps):
    noise = np.concatenate([step.result.tree.extra_data.root_gumbel for step in steps])
    assert len(np.unique(noise, axis=0)) == STEPS * 2 * LANES
