"""The RGSC paper's toy example: tabular Q-learning on a binary tree, with three rules for starts.

Node n has the children 2n and 2n + 1, and the root is 1. A leaf pays 1 with probability p. One leaf
has p = 1. The paper leaves these open, and they are ours: the other leaves' p is uniform in [0, 1);
the FIFO holds 100 nodes; a child's empirical value is the mean discounted return of its edge; and a
node's regret is that of its latest visit.
"""

import argparse
import functools
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import matplotlib
import numpy as np
from matplotlib.figure import Figure

from rgsc_jax.tools.figures import COLOURS, STYLE
from rgsc_jax.tools.studies.pooled import mean_over_seeds, sum_of_means

RATE, EPSILON, RESTART, FIFO, EVERY = 0.1, 0.1, 0.5, 100, 100
STARTS = ("root", "uniform", "regret")


class Learner(NamedTuple):
    q: jax.Array  # [nodes, 2]
    returns: jax.Array  # [nodes, 2] summed
    visits: jax.Array  # [nodes, 2]
    regret: jax.Array  # [nodes]
    fifo: jax.Array  # [FIFO] nodes
    pushed: jax.Array  # []


def choose_start(learner, rule, key):
    coin_key, key = jax.random.split(key)
    uniform = learner.fifo[jax.random.randint(key, (), 0, jnp.minimum(learner.pushed, FIFO))]
    by_regret = jax.random.categorical(key, jnp.log(learner.regret))
    possible = jnp.array([False, learner.pushed > 0, learner.regret.any()])[rule]
    restart = possible & jax.random.bernoulli(coin_key, RESTART)
    return jnp.where(restart, jnp.array([1, uniform, by_regret])[rule], 1)


def episode(learner, payoffs, rule, discount, key):
    leaves = len(payoffs)
    start_key, walk_key, pay_key = jax.random.split(key, 3)

    def step(carry):
        learner, node = carry
        explore, pick = jax.random.uniform(jax.random.fold_in(walk_key, node), (2,))
        q = learner.q[node]
        action = jnp.where((explore < EPSILON) | (q[0] == q[1]), pick < 0.5, q[1] > q[0]) * 1
        child = 2 * node + action
        reward = jax.random.bernoulli(pay_key, payoffs[child - leaves])
        target = jnp.where(child >= leaves, reward, discount * learner.q[child].max())
        return learner._replace(
            q=learner.q.at[node, action].add(RATE * (target - q[action])),
            fifo=learner.fifo.at[learner.pushed % FIFO].set(node),
            pushed=learner.pushed + 1,
        ), child

    def back_up(carry):
        learner, child, value = carry
        edge = node, _ = jnp.divmod(child, 2)
        returns, visits = learner.returns.at[edge].add(value), learner.visits.at[edge].add(1)
        best = (returns[node] / jnp.maximum(visits[node], 1)).max()
        regret = learner.regret.at[node].set(jnp.abs(best - learner.q[edge]))
        return (
            learner._replace(returns=returns, visits=visits, regret=regret),
            node,
            discount * value,
        )

    start = choose_start(learner, rule, start_key)
    learner, leaf = jax.lax.while_loop(lambda carry: carry[1] < leaves, step, (learner, start))
    reward = jnp.float32(jax.random.bernoulli(pay_key, payoffs[leaf - leaves]))
    return jax.lax.while_loop(lambda carry: carry[1] != start, back_up, (learner, leaf, reward))[0]


def greedy_reward(q, payoffs):
    """The exact expected reward of the greedy policy from the root, with ties split evenly."""
    values = payoffs
    while len(values) > 1:
        level = q[len(values) // 2 : len(values)]
        right = (jnp.sign(level[:, 1] - level[:, 0]) + 1) / 2
        values = (1 - right) * values[::2] + right * values[1::2]
    return values[0]


@functools.partial(jax.jit, static_argnums=(0, 1))
@functools.partial(jax.vmap, in_axes=(None, None, None, 0, None))
@functools.partial(jax.vmap, in_axes=(None, None, None, None, 0))
def learn(levels, episodes, discount, rule, key):
    """[rules, seeds, evaluations] the greedy reward, and the squared error of the root's best Q."""
    leaves, (tree_key, best_key, key) = 2**levels, jax.random.split(key, 3)
    payoffs = jax.random.uniform(tree_key, (leaves,))
    payoffs = payoffs.at[jax.random.randint(best_key, (), 0, leaves)].set(1)

    def block(learner, keys):
        learner, _ = jax.lax.scan(
            lambda x, key: (episode(x, payoffs, rule, discount, key), None), learner, keys
        )
        error = (learner.q[1].max() - discount ** (levels - 1)) ** 2
        return learner, (greedy_reward(learner.q, payoffs), error)

    edges = jnp.zeros((leaves, 2))
    first = Learner(edges, edges, edges, jnp.zeros(leaves), jnp.ones(FIFO, jnp.int32), jnp.int32(0))
    return jax.lax.scan(block, first, jax.random.split(key, (episodes // EVERY, EVERY)))[1]


def show(estimate):
    interval = "" if estimate.low is None else f" ({estimate.low:.3g} to {estimate.high:.3g})"
    return f"{estimate.mean:.3g}{interval}"


def main(seeds, episodes, discount, out):
    figure = Figure(figsize=(7, 5), layout="constrained")
    keys, x = jax.random.split(jax.random.key(0), seeds), np.arange(EVERY, episodes + 1, EVERY)
    for levels, column in zip((5, 6), figure.subplots(2, 2, sharex=True).T, strict=True):
        results = jax.device_get(learn(levels, episodes, discount, jnp.arange(3), keys))
        column[0].set_title(f"{levels} levels")
        column[1].set(xlabel="Episodes", yscale="log")
        labels = "Mean reward", "Squared error of the root's Q"
        for axes, label, result in zip(column, labels, results, strict=True):
            axes.set_ylabel(label)
            for name, colour, runs in zip(STARTS, COLOURS, result.astype(float), strict=False):
                mean, error = runs.mean(0), runs.std(0, ddof=1) / np.sqrt(seeds)
                axes.plot(x, mean, color=colour, label=name)
                axes.fill_between(x, mean - error, mean + error, color=colour, alpha=0.16, lw=0)
                print(f"{levels} levels, {label}, {name}: {show(mean_over_seeds(runs[:, -1]))}")
            for other in (0, 1):
                by_regret, rival = result[[2, other], :, -1].astype(float)
                difference = sum_of_means([(1, by_regret), (-1, rival)])
                print(f"  regret minus {STARTS[other]}: {show(difference)}")
    title = f"Starts (mean and standard error over {seeds} seeds)"
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=3, title=title
    )
    out.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(out, dpi=130)
    print(f"Plots: {out}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=25)
    parser.add_argument("--episodes", type=int, default=6000)
    parser.add_argument("--discount", type=float, default=0.1, help="0.1, as the paper prints it")
    parser.add_argument("--out", type=Path, default=Path("runs/toy_tree.png"))
    arguments = parser.parse_args()
    if arguments.seeds < 2 or arguments.episodes < EVERY or not 0 < arguments.discount <= 1:
        parser.error(f"it needs 2 seeds, {EVERY} episodes and a discount in (0, 1]")
    with matplotlib.rc_context(STYLE | {"text.parse_math": True}):
        main(**vars(arguments))
