"""Measures a run of one of the two examples with chance against the exact answer.

python experiments/exact_answers.py RUN [--games N] [--simulations N]

Pig is played against the optimal policy, found by value iteration. The sliding puzzle's solutions
are compared with the shortest, found by breadth-first search. Neither answer uses the package.
"""

import argparse
import collections

import jax
import jax.numpy as jnp
import numpy as np

import rgsc_jax


def optimal_pig(goal=100):
    """[own, other, stake] the mover's chance of winning, and whether holding is best."""
    own, other = np.indices((goal, goal))
    wins, holds = np.ones((goal, goal, goal + 6)), np.zeros((goal, goal, goal + 6), bool)
    for _ in range(10_000):
        before = wins[:, :, 0].copy()
        for stake in reversed(range(goal)):  # a roll only raises the stake, or ends the turn
            roll = (1 - before.T + wins[:, :, stake + 2 : stake + 7].sum(axis=2)) / 6
            hold = (1 - before[other, np.minimum(own + stake, goal - 1)]) * (stake > 0)
            wins[:, :, stake] = np.where(own + stake >= goal, 1, np.maximum(roll, hold))
            holds[:, :, stake] = hold > roll
        if np.abs(wins[:, :, 0] - before).max() < 1e-7:
            return wins, holds
    raise RuntimeError("value iteration has not converged")


def fewest_moves(size=3):
    """For each board that can be solved."""
    solved = tuple(range(size**2))
    distances, queue = {solved: 0}, collections.deque([solved])
    while queue:
        board = queue.popleft()
        gap = board.index(0)
        for tile in range(size**2):
            if abs(tile // size - gap // size) + abs(tile % size - gap % size) == 1:
                after = list(board)
                after[gap], after[tile] = board[tile], 0
                if distances.setdefault(tuple(after), -1) < 0:
                    distances[tuple(after)] = distances[board] + 1
                    queue.append(tuple(after))
    return distances


def play_out(env, choose, games, plies):
    """The first and the last states of that many games, and the sums of their rewards."""

    def move(carry):
        key, states, totals, ply = carry
        key, own_key, step_key = jax.random.split(key, 3)
        states = jax.vmap(env.step)(
            states, choose(own_key, states), jax.random.split(step_key, games)
        )
        return key, states, totals + states.rewards, ply + 1

    def going(carry):
        return ~carry[1].terminated.all() & (carry[3] < plies)

    first = jax.jit(jax.vmap(env.init))(jax.random.split(jax.random.key(0), games))
    _, last, totals, _ = jax.lax.while_loop(
        going, move, (jax.random.key(1), first, first.rewards, 0)
    )
    return first, last, np.asarray(totals)


def pig(agent, games, simulations):
    """The agent is Black in half of the games. Its score is not sampled game by game: the optimal
    values give what each of its moves cost, which has the same mean and far less noise."""
    wins, holds = map(jnp.asarray, optimal_pig())
    colours, env = jnp.arange(games) % 2, agent.env

    def move(carry):
        key, states, costs = carry
        key, own_key, step_key = jax.random.split(key, 3)
        own, other, stake = jnp.round(states.observation * 50).astype(int).T
        ours, best = states.current_player == colours, holds[own, other, stake]
        actions = jnp.where(ours, agent.act(own_key, states, simulations), best)
        rolled = wins[own[:, None], other[:, None], stake[:, None] + jnp.arange(2, 7)].sum(axis=1)
        worth = jnp.where(
            actions, 1 - wins[other, own + stake, 0], (1 - wins[other, own, 0] + rolled) / 6
        )
        costs += jnp.where(ours & ~states.terminated, wins[own, other, stake] - worth, 0)
        after = jax.vmap(env.step)(states, actions, jax.random.split(step_key, games))
        return key, after.replace(rewards=after.rewards + states.rewards), costs

    first = jax.vmap(env.init)(jax.random.split(jax.random.key(0), games))
    carry = jax.random.key(1), first, jnp.zeros(games)
    _, last, costs = jax.lax.while_loop(lambda x: ~x[1].terminated.all(), move, carry)
    won = np.asarray(last.rewards)[np.arange(games), colours] > 0
    for name, scores in ("games won", won), ("expected score", 0.5 - np.asarray(costs)):
        print(f"{name}: {scores.mean():.2%} ± {1.96 * scores.std() / games**0.5:.2%}")


def puzzle(agent, games, simulations):
    first, last, totals = play_out(
        agent.env, lambda *x: agent.act(*x, simulations), games, plies=60
    )
    distances, solved = fewest_moves(), np.asarray(last.terminated)
    fewest, moves = np.array([distances[tuple(x)] for x in first.board.tolist()]), -totals[:, 0]
    print(f"solved: {solved.mean():.1%}, of starts that need {fewest.mean():.1f} moves on average")
    print(f"their moves over the fewest: {moves[solved].sum() / fewest[solved].sum():.3f}")
    print(f"solved within 1.1 times the fewest: {(solved & (moves <= 1.1 * fewest)).mean():.1%}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run")
    parser.add_argument("--games", type=int, default=1000)
    parser.add_argument("--simulations", type=int, help="by default as in training")
    arguments = parser.parse_args()
    config = rgsc_jax.load_run(arguments.run).config
    simulations = (
        config.search.simulations if arguments.simulations is None else arguments.simulations
    )
    (puzzle if config.solo else pig)(
        rgsc_jax.load_agent(arguments.run), arguments.games, simulations
    )
