"""The compiled step in a one-player game, against a plain account of whole episodes."""

import collections
import dataclasses
import functools
from types import SimpleNamespace

import jax
import numpy as np
import pytest

from rgsc_jax import configure
from rgsc_jax.base.pytrees import size_in_bytes, take, tile
from rgsc_jax.games import make_game
from rgsc_jax.training.build import make_method, make_reanalyse, make_selfplay
from rgsc_jax.training.replay import unpack
from tests.helpers import assert_trees_equal, keys, plain_search, random_weights, search
from tests.plain_prb import PlainPrb
from tests.plain_returns import plain_regrets, plain_returns

GAME = make_game("minatar-breakout")
LANES, STEPS, LIMIT, N, HORIZON, DISCOUNT = 6, 150, 21, 2, 2, 0.9
WINDOW, PART = 12, 8


def config_of(method="rgsc", limit=LIMIT):
    return configure(
        game=GAME.name, agent="muzero", method=method, preset="smoke", workers=1,
        selfplay={"lanes": LANES, "time_limit": limit, "states": 200},
        control={"capacity": 4, "temperature": 1.0, "branching": True, "archive_capacity": 1000},
        targets={"n_step": N, "regret_horizon": HORIZON, "discount": DISCOUNT},
        muzero={"reanalyse": 0.5, "support": 3},
    )  # fmt: skip


def selfplay_of(*given, **named):
    config = config_of(*given, **named)
    return make_selfplay(config, make_method(config))


@pytest.fixture(scope="module")
def played():
    """The workers at the end, and every episode and part in the order that it left its lane."""
    selfplay = selfplay_of()
    weights = random_weights(selfplay.agent.network)

    @jax.jit
    def step(workers, states):
        model, lane_keys = selfplay.agent.model(weights), selfplay.split_keys(workers.keys)[1]
        result = selfplay.search(model, lane_keys, states)
        nodes, after = result.tree.embeddings, GAME.step_batch(states, result.action)
        seen = states, result._replace(tree=None), nodes.heads["ranking"][:, 0], after
        positions = selfplay.live(workers.lanes, workers.control)._replace(states=states)
        workers, positions = selfplay.step(weights, workers, positions)
        return (workers, positions.states), seen

    workers = jax.jit(selfplay.init)(jax.random.PRNGKey(0))
    states, parts, ended = GAME.states_at(workers.lanes.line), [], []
    running = [SimpleNamespace(plies=[], sent=0, origin=None) for _ in range(LANES)]
    for _ in range(STEPS):
        (workers, states), seen = jax.device_get(step(workers, states))
        over = []
        for lane, episode in enumerate(running):
            state, result, ranking, after = take(seen, lane)
            episode.plies.append(
                SimpleNamespace(
                    state=state, result=result, ranking=ranking, reward=after.rewards[0]
                )
            )
            episode.terminated = bool(after.terminated)
            if episode.terminated or len(episode.plies) == LIMIT:
                over.append(lane)
            elif len(episode.plies) - episode.sent == WINDOW:
                parts.append((episode, range(episode.sent, episode.sent + PART), False))
                episode.sent += PART
        for lane in over:
            episode = running[lane]
            parts.append((episode, range(episode.sent, len(episode.plies)), episode.terminated))
            running[lane] = SimpleNamespace(plies=[], sent=0, origin=None)
            episode.next, episode.next_serial = running[lane], workers.lanes.memo.serial[lane]
            episode.next_start = take(states.observation, lane).tobytes()
            ended.append(episode)
    for episode in (*ended, *running):
        rewards = [float(x.reward) for x in episode.plies]
        values = [float(x.result.action_value) for x in episode.plies]
        terminated = getattr(episode, "terminated", False)
        episode.returns = plain_returns(rewards, values, terminated, N, DISCOUNT)
        episode.regrets = plain_regrets(values, episode.returns, HORIZON)
    return SimpleNamespace(
        selfplay=selfplay, weights=weights, workers=workers, parts=parts, ended=ended
    )


def stored(replay):
    return take(replay.samples, (0, slice(replay.rings.size[0])))


def test_parts_reach_replay_with_the_returns_and_regrets_of_the_whole_episode(played):
    assert {x.terminated for x in played.ended} == {True, False}
    assert max(x.sent for x in played.ended) > PART, "an episode of three parts"
    samples = stored(played.workers.replay)
    plies = [(episode, ply) for episode, part, _ in played.parts for ply in part]
    observations = jax.jit(jax.vmap(lambda x: unpack(GAME, x, 0).observation))(samples)
    np.testing.assert_array_equal(observations, [x.plies[i].state.observation for x, i in plies])
    np.testing.assert_allclose(samples.outcome, [x.returns[i] for x, i in plies], atol=1e-4)
    np.testing.assert_allclose(
        samples.targets["regret"], [x.regrets[i] for x, i in plies], atol=1e-4
    )
    link = samples.link
    assert link.action.tolist() == [x.plies[i].result.action for x, i in plies]
    assert link.reward.tolist() == [x.plies[i].reward for x, i in plies]
    assert link.reward.any()
    assert link.left.tolist() == [part[-1] - i for _, part, _ in played.parts for i in part]
    assert link.ends.tolist() == [ends for _, part, ends in played.parts for _ in part]


def test_the_prb_holds_played_states_with_their_regrets_and_restarts_there(played):
    model = PlainPrb(4, 0.5, True)
    for episode in played.ended:
        eligible = [i for i, x in enumerate(episode.plies) if x.state.saved.length]
        best = max(eligible, key=lambda i, plies=episode.plies: plies[i].ranking)
        position = episode.plies[best].state.observation.tobytes()
        model.finish(episode.origin, episode.regrets[0], position, episode.regrets[best])
        if episode.next_serial:
            episode.next.origin = model.entries[episode.next_start]
    buffer = take(played.workers.control.buffer, 0)
    boards = np.asarray(GAME.states_at(buffer.items.opening).observation)
    found = {x.tobytes(): priority for x, priority in zip(boards, buffer.priorities, strict=True)}
    assert found == pytest.approx(model.priorities(), abs=1e-4)
    assert model.events["evicted"]
    assert model.events["update"]


def test_every_episode_has_chance_of_its_own_and_restarts_stay_out_of_the_return(played):
    firsts = [x.plies[0].state for x in played.ended]
    assert len({x.saved.key.tobytes() for x in firsts}) == len(firsts)
    whole = [x for x in played.ended if x.plies[0].state.saved.length == 0]
    assert len({x.plies[0].state.observation.tobytes() for x in whole[LANES:]}) == 2  # ball's side
    assert 0 < len(whole) < len(played.ended)
    total = sum(ply.reward for x in whole for ply in x.plies)
    assert take(played.workers.tallies["return"], 0) == (total, len(whole))


def test_go_exploit_archives_every_part(played):
    method = selfplay_of("go-exploit").method
    lane = take(played.workers.lanes, 0)
    lane = lane._replace(account=lane.account._replace(held=np.int32(WINDOW)))

    @jax.jit
    def archive(lane):
        going = lane._replace(first_ply=lane.line.length - WINDOW)
        part = played.selfplay.writer.score(going, take(GAME.states_at(tile(lane.line, 1)), 0)).game
        return method.take_part(method.init(), part, None)[0]

    openings, ring = jax.device_get(archive(lane))
    oldest = (lane.line.length - WINDOW + np.arange(PART)) % WINDOW
    assert ring.size == PART
    assert_trees_equal(take(openings, slice(PART)), take(lane.plies.saved, oldest))


def test_memory_does_not_grow_with_the_length_of_episodes():
    def size(limit):
        return size_in_bytes(jax.eval_shape(selfplay_of(limit=limit).init, keys(1)[0]))

    assert size(LIMIT) == size(10**9)


def test_reanalyse_writes_a_new_searchs_targets_into_adjacent_slots(played):
    selfplay, replay = played.selfplay, played.workers.replay
    config = dataclasses.replace(config_of(), search=plain_search("gumbel", 4, temperature=0))
    weights = random_weights(selfplay.agent.network, seed=1)
    model, selfplay = selfplay.agent.model(weights), make_selfplay(config, make_method(config))
    renew = jax.jit(functools.partial(make_reanalyse(config, selfplay), weights))
    old, new = stored(replay), stored(jax.device_get(renew(replay, keys(1))))

    @jax.jit
    def search_all(samples):
        batch = jax.vmap(lambda x: unpack(GAME, x, 0))(samples)
        seen = SimpleNamespace(observation=batch.observation, legal_action_mask=batch.legal)
        return batch.policy, search(model, config.search, keys(len(batch.legal)), seen)

    policy, fresh = jax.device_get(search_all(new))
    changed = new.link.value != old.link.value
    assert changed.sum() == 17 * LANES, "half of 34 steps"
    assert (changed != np.roll(changed, 1)).sum() == 2
    np.testing.assert_allclose(new.link.value[changed], fresh.action_value[changed], atol=1e-3)
    np.testing.assert_allclose(policy[changed], fresh.policy[changed], atol=1e-2)
    assert_trees_equal(take(new, ~changed), take(old, ~changed))
    np.testing.assert_array_equal(new.targets["regret"], old.targets["regret"])

    returns, values = [], collections.deque(new.link.value.tolist())
    for episode, part, ends in played.parts:
        rewards = [episode.plies[i].reward for i in part]
        returns += plain_returns(rewards, [values.popleft() for _ in part], ends, N, DISCOUNT)
    np.testing.assert_allclose(new.outcome[changed], np.array(returns)[changed], atol=1e-4)
