import collections
import functools

import jax
import numpy as np

from rgsc_jax.base.pytrees import take, tile
from rgsc_jax.games import make_game
from rgsc_jax.training.agents import Agent
from rgsc_jax.training.replay import Sample, add_game, blank_position, draw, empty_replay, pack
from tests.helpers import keys, states_after

GAME = make_game("othello4")
BLANK = Sample(blank_position(GAME), np.float32(0), np.float32(0))
READ = Agent(GAME, None).read


def game_samples(regrets):
    """One position at every ply, told apart by its regret. The policy is all on d3."""
    state = take(states_after(GAME, ["b1 c1"]), 0)
    position = pack(GAME, state, np.float32(np.array(GAME.action_names) == "d3"))
    return Sample(tile(position, GAME.max_plies), np.ones(GAME.max_plies), np.float32(regrets))


def test_each_shard_keeps_its_latest_positions_and_draws_only_those():
    replay, rng, add = empty_replay(BLANK, 2, 30), np.random.default_rng(0), jax.jit(add_game)
    models, samples = [collections.deque(maxlen=30) for _ in range(2)], game_samples(0)
    draw_many = jax.jit(functools.partial(draw, GAME, READ, 1000))
    for index in range(12):
        names, played = (
            100 * (index + 1) + np.arange(GAME.max_plies),
            rng.random(GAME.max_plies) < 0.4,
        )
        replay = add(replay, index % 2, samples._replace(targets=np.float32(names)), played)
        models[index % 2].extend(names[played])
        if index:
            drawn = np.asarray(draw_many(replay, keys(2, index)).targets).reshape(2, -1)
            assert [set(shard) for shard in drawn] == [set(model) for model in models]


def test_augmentation_turns_board_policy_and_legal_moves_together():
    replay = add_game(empty_replay(BLANK, 1, 30), 0, game_samples(np.zeros(23)), np.arange(23) == 0)
    batch = jax.device_get(jax.jit(functools.partial(draw, GAME, READ, 200))(replay, keys(1)))

    def picture(observation, legal, policy):
        return np.dstack([observation, legal[:16].reshape(4, 4), policy[:16].reshape(4, 4) > 0.9])

    state = take(states_after(GAME, ["b1 c1"]), 0)
    plain = picture(state.observation, state.legal_action_mask, np.array(GAME.action_names) == "d3")
    expected = {
        np.rot90(side, turns).tobytes() for side in (plain, plain[::-1]) for turns in range(4)
    }
    assert len(expected) == 8
    assert {picture(*sample).tobytes() for sample in zip(*batch[:3], strict=True)} == expected
